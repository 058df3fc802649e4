"""The tests in the study's tables, where the labels mean nothing.

A pool of simulated subjects is decoded once, by two methods in two ROIs. The groups are drawn from
it, so they overlap.
"""

import warnings
from dataclasses import replace

import numpy as np

from benchmarks import _confounded_studies as studies
from benchmarks._common import print_table
from benchmarks._null_groups import LSS, rapid_subject
from benchmarks._null_studies import Cell, null_study
from chronobold.core.errors import DataWarning
from chronobold.core.runs import share_kernel
from chronobold.core.target import CLASSES
from chronobold.evaluation.clusters import edges_in_time
from chronobold.evaluation.controls.beyond import ConditionalTest
from chronobold.evaluation.engine import CrossValidation, null_scores, scores
from chronobold.evaluation.flips import Tester
from chronobold.evaluation.inference import Inference
from chronobold.evaluation.over_subjects import bayes_factor, holm, mean_estimate, p_of_mean
from chronobold.evaluation.over_time import DecodeOverTime, TimecourseOptions
from chronobold.evaluation.questions.decode import Decode
from chronobold.evaluation.relabelling import Relabelling
from chronobold.evaluation.scores import paired_difference
from chronobold.evaluation.significance import ALPHA, group_null, p_value, prevalence
from chronobold.stages.controls import control_scores

GROUP, N_RELABELLINGS = 10, 19


def _subject(seed):
    study = rapid_subject(seed)
    halves = [
        replace(study, runs=share_kernel([run.with_series(run.data[:, own]) for run in study.runs]))
        for own in (slice(6), slice(6, None))
    ]
    found = [studies.decoded(roi, studies.method(m)) for roi in halves for m in ("lss", "average")]
    variables = {"time_in_run": study.trials.onset}
    mean = list(control_scores(studies.mean_signal(halves[1]), variables, ["roi"]))[-1]
    patterns = CrossValidation(study, LSS).prepare(study.folds[0]).fit().maps()["patterns"].values
    margins = found[2].evidence[:, 0] - found[2].evidence[:, 1]
    return {
        "excess": [each.score - 0.5 for each in found],
        "descriptive": paired_difference(*found[2:]).p_value,
        "mean": mean["score"] - 0.5,
        "mean p": mean["p_value"],
        "pattern": patterns[0],
        "evidence": (margins[::2].mean() - margins[1::2].mean()) / margins.std(),
    }


def _group(drawn):
    excess = drawn["excess"]
    plain = np.array([p_of_mean(column) for column in excess.T])
    flips = Tester(edges_in_time((1, drawn["pattern"].shape[1])), n_draws=199)
    return {
        "group.csv: p_value by the t-test": plain[0] <= ALPHA,
        "group.csv: the interval misses": mean_estimate(excess[:, 0]).p_value <= ALPHA,
        "group.csv: p_holm, of four tests": holm(plain).min() <= ALPHA,
        "group.csv: p_study, of four tests": Inference().over_study(excess, plain).min() <= ALPHA,
        "group.csv: bf10 above 3": bayes_factor(excess[:, 0]) > 3,
        "group.csv: p_beyond_mean": p_of_mean(excess[:, 2] - drawn["mean"]) <= ALPHA,
        "group_differences.csv": mean_estimate(excess[:, 0] - excess[:, 1]).p_value <= ALPHA,
        "evidence for untrained classes": mean_estimate(drawn["evidence"]).p_value <= ALPHA,
        "a group's pattern map": flips.against_zero(drawn["pattern"], True).p.min() <= ALPHA,
        "a map between groups": flips.between(*np.split(drawn["pattern"], [4])).p.min() <= ALPHA,
    }


def _relabelled(seed):
    """Scores over time, shape (labellings, times)."""
    study = rapid_subject(seed)
    study = replace(study, folds=study.folds[:2])
    timing = TimecourseOptions(classifier="lda", range_s=(2, 6))
    question = DecodeOverTime(Decode(), timing)
    validation = CrossValidation(study, timing.scan_method(CLASSES, LSS.features))
    ways = [Relabelling.for_design(study.runs, study.labels, seed=seed)]
    null = null_scores(question, [validation], ways, range(1, N_RELABELLINGS + 1))[0][""]
    true = scores(question, [validation], [study.labels])[0][0][""].value
    return np.vstack([true.T, null[..., 0]])


def _by_relabelling(pool, groups):
    def any_place(tester):
        return np.mean([tester.against_relabellings(each).p.min() <= ALPHA for each in pool])

    yield "timecourse.csv: p_fwe", len(pool), any_place(Tester.of_regions())
    yield "A subject's clusters over time", len(pool), any_place(Tester.over_time((1, 3)))
    true, null = pool[:, 0, 0], pool[:, 1:, 0]
    p = np.array(list(map(p_value, true, null)))
    means = [p_value(true[own].mean(), group_null(true[own], null[own], True)) for own in groups]
    yield "group.csv: p_value by relabellings", len(groups), np.mean(np.array(means) <= ALPHA)
    bounds = [prevalence((p[own] <= ALPHA).sum(), len(own), N_RELABELLINGS)[1] for own in groups]
    yield "group.csv: prevalence_low above 0", len(groups), np.mean(np.array(bounds) > 0)


def beyond_on_noise(count):
    """`p_beyond_controls` under every scheme, design and noise of the null benchmark."""
    cells = [cell for cell in Cell.every() if cell.classes in ("equal", "unequal")]
    rng, found = np.random.default_rng(0), []
    for seed in range(count):
        if study := null_study(cells[rng.integers(len(cells))], seed):
            scored = studies.decoded(study, studies.method("lss"))
            tested = np.concatenate([np.flatnonzero(np.concatenate(f.test)) for f in study.folds])
            previous = np.concatenate([["n/a", *own[:-1]] for own in study.labels])[tested]
            variables = {"time_in_run": scored.onset, "previous_class": previous}
            found.append(ConditionalTest(variables, scored).of(scored).p_value)
    p = np.array(found)[np.isfinite(found)]
    return "summary.csv: p_beyond_controls", len(p), np.mean(p <= ALPHA)


def _rows(n_pool, n_groups):
    subjects = [_subject(seed) for seed in range(n_pool)]
    pool = {name: np.array([each[name] for each in subjects]) for name in subjects[0]}
    yield "differences.csv: p_descriptive", n_pool, np.mean(pool["descriptive"] <= ALPHA)
    yield "controls.csv: the mean signal", n_pool, np.mean(pool["mean p"] <= ALPHA)
    rng = np.random.default_rng(0)
    groups = [rng.choice(n_pool, GROUP, replace=False) for _ in range(n_groups)]
    found = [_group({name: values[own] for name, values in pool.items()}) for own in groups]
    yield from ((test, n_groups, np.mean([each[test] for each in found])) for test in found[0])
    relabelled = np.array([_relabelled(seed) for seed in range(max(n_pool // 3, GROUP))])
    groups = [rng.choice(len(relabelled), GROUP, replace=False) for _ in range(n_groups // 2)]
    yield from _by_relabelling(relabelled, groups)
    yield beyond_on_noise(n_pool)


def main(quick):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        print_table(["Test", "Draws", "Rate"], _rows(*((12, 4) if quick else (1200, 2000))))
