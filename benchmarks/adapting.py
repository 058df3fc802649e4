"""What `borrow` and `adaptive` gain, on simulated studies and on the league's real tasks."""

import time
import warnings
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

import chronobold as cb
from benchmarks._borrowing import borrowing, joint
from benchmarks._common import REAL_DATA, print_table
from benchmarks._real_tasks import TASKS, as_study, recordings
from chronobold.core.errors import DataWarning
from chronobold.core.hrf import event_regressors
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.subject import simulate_subject
from chronobold.evaluation.api import cross_validated, study_of
from chronobold.evaluation.crossed_null import Relabeller
from chronobold.evaluation.engine import POOLED, CrossValidation, scores
from chronobold.evaluation.over_subjects import p_of_mean
from chronobold.evaluation.questions.decode import Decode
from chronobold.evaluation.significance import ALPHA, p_value
from chronobold.methods.registry import METHODS


def simulated(seed, subject=0, n_voxels=216, **given):
    options = SimulationOptions(n_subjects=subject + 1, **given)
    runs, labels = [], []
    for run in simulate_subject(options, seed, subject, None, n_voxels).runs:
        design = run.design
        kept = np.arange(design.n_scans) >= options.n_non_steady_scans
        timing = design.tr_s, design.onsets, design.durations
        runs.append(
            cb.Run.from_arrays(
                run.series,
                *timing,
                start_time_s=design.start_time_s,
                kept=kept,
                subject=str(subject),
            )
        )
        labels.append(np.asarray(design.labels))
    return study_of(runs, labels, np.arange(len(runs)))


def accuracies(studies, kind="joint", **params):
    method = replace(joint(**params), decoder=METHODS[kind])
    return np.array(
        [100 * cross_validated(CrossValidation(each, method)).score for each in studies]
    )


def borrowed(studies, labellings=None, **params):
    labellings = labellings or [study.labels for study in studies]
    pairs = zip(borrowing(studies, labellings, **params), labellings, strict=True)
    return np.array(
        [
            100 * scores(Decode(), [each], [own], is_pooled=True)[0][0][POOLED].value
            for each, own in pairs
        ]
    )


def gain(after, before):
    error = np.std(after - before, ddof=1) / np.sqrt(len(after)) if len(after) > 1 else np.nan
    return f"{after.mean():.1f} ({(after - before).mean():+.1f} ± {error:.1f})".replace(
        " ± nan", ""
    )


def simulated_borrowing(seeds, n_subjects):
    for share in (0.6, 0.0):
        design = {"shared_pattern_share": share, "signal": 0.7}
        groups = [[simulated(seed, n, **design) for n in range(n_subjects)] for seed in seeds]
        alone, helped = (np.concatenate(list(map(way, groups))) for way in (accuracies, borrowed))
        yield share, len(alone), alone.mean(), gain(helped, alone)


def borrowing_level(count, n_relabellings=19):
    """Of groups of five on noise: the mean score, and how often each of two tests rejects."""
    found, quick = [], {"weigh_voxels": False, "delay_s": 6.0}
    for seed in range(count):
        design = {"signal": 0, "n_runs": 2, "n_trials": 24, "classes": ["a", "b"]}
        studies = [simulated(1000 + seed, subject, 24, **design) for subject in range(5)]
        drawn = [Relabeller(seed=seed).of(study)[0] for study in studies]
        true, *null = (
            borrowed(studies, [each.draw(n) for each in drawn], **quick)
            for n in range(1 + n_relabellings)
        )
        tests = p_value(true.mean(), np.mean(null, axis=1)), p_of_mean(true - 50)
        found.append((true.mean(), *(p <= ALPHA for p in tests)))
    return np.mean(found, axis=0)


def reliability(study, decoder):
    """The mean over voxels of the correlation between the class means of odd and of even runs.

    What the decoder learns comes from the odd runs alone.
    """
    decoder.fit(study.runs[::2], study.labels[::2])
    halves = []
    for start in (0, 1):
        betas = np.vstack([decoder.transform(run) for run in study.runs[start::2]])
        labels = np.concatenate(study.labels[start::2])
        means = np.array([betas[labels == name].mean(axis=0) for name in study.classes])
        halves.append((means - means.mean(axis=0)) / np.maximum(means.std(axis=0), 1e-12))
    return float((halves[0] * halves[1]).mean())


def estimators(studies):
    for kind, params in (("lss", {"centre": True}), ("lsa", {"centre": True}), ("adaptive", {})):
        started = time.process_time()
        score = accuracies(studies, kind, **params).mean()
        seconds = (time.process_time() - started) / len(studies)
        decoder = replace(joint(), decoder=METHODS[kind]).build()
        yield kind, score, float(np.mean([reliability(each, decoder) for each in studies])), seconds


def _timed_classes(seed, gap_s, pattern, alternation):
    """Two classes whose responses lie `gap_s` apart, and that switch with this probability."""
    rng, runs, labels = np.random.default_rng(seed), [], []
    patterns = 1 + rng.normal(size=40) + pattern * rng.normal(size=(2, 40))
    for _ in range(4):
        onsets = 6 + np.cumsum(rng.uniform(4, 8, 40))
        labels.append(np.cumsum(rng.random(40) < alternation) % 2)
        moved = onsets + gap_s * (labels[-1] - 0.5)
        series = event_regressors(2.0 * np.arange(145), moved, np.ones(40)) @ patterns[labels[-1]]
        runs.append(
            cb.Run.from_arrays(series + 0.6 * rng.normal(size=series.shape), 2.0, onsets, 1.0)
        )
    return study_of(runs, labels, np.arange(4))


def against_time_domain(count):
    cases = {
        "in their pattern": (0, 0.4, 0.5),
        "in their latency, by 1.5 s": (1.5, 0, 0.5),
        "in both": (1.5, 0.4, 0.5),
        "in their pattern, and mostly take turns": (0, 0.4, 0.85),
    }
    for name, design in cases.items():
        studies = [_timed_classes(seed, *design) for seed in range(count)]
        plain = accuracies(studies)
        yield name, plain.mean(), gain(accuracies(studies, "time_domain", delay_s="learnt"), plain)


def real_rows(tasks):
    for task in tasks:
        studies = [as_study(runs) for runs in recordings(task)]
        plain = accuracies(studies)
        helped = gain(borrowed(studies), plain) if studies[1:] else ""
        yield task, plain.mean(), helped, gain(accuracies(studies, "adaptive"), plain)


def main(quick: bool) -> None:
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", DataWarning)
        rows = simulated_borrowing(*(([1], 2) if quick else ([1, 2, 3], 10)))
        print_table(["Patterns correlate", "Subjects", "`joint`", "With `borrow`"], rows)
        header = ["Method", "Accuracy", "Split-half r", "Seconds"]
        varied = {"model": "realistic", "voxel_delay_sd_s": 1.5, "signal": 0.8}
        seeds = range(100, 101 if quick else 110)
        print_table(header, estimators([simulated(seed, 0, 343, **varied) for seed in seeds]))
        print_table(
            ["The classes differ", "`joint`", "`time_domain`"],
            against_time_domain(2 if quick else 20),
        )
        if REAL_DATA.is_dir() and not quick:
            print_table(header, estimators([as_study(recordings("haxby")[0])]))
            print_table(["Task", "`joint`", "With `borrow`", "`adaptive`"], real_rows(TASKS))
        rates = borrowing_level(*((1, 1) if quick else (200, 19)))
        print_table(["Score on noise", "By relabelling the study", "By a t-test"], [rates])
