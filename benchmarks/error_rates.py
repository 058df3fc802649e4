"""How often the permutation test rejects, and the intervals miss, in simulated studies."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks._common import REAL_DATA, print_table
from benchmarks._engine import scores_under
from chronobold.core.errors import DataWarning
from chronobold.core.folds import inner_folds
from chronobold.core.runs import Events, Run
from chronobold.datasets.bids.events import read_events
from chronobold.datasets.options import DatasetOptions, EventOptions
from chronobold.datasets.simulate.from_events import RealRun, read_designs
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.subject import simulate_subject
from chronobold.evaluation.api import cross_validated, study_of
from chronobold.evaluation.engine import CrossValidation
from chronobold.evaluation.relabelling import Relabelling
from chronobold.evaluation.scores import Scored, accuracy_interval, class_weights
from chronobold.evaluation.significance import ALPHA, p_value
from chronobold.evaluation.study import Method, Study
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS

Subject = tuple[list[Run], list[np.ndarray]]

N_VOXELS = 24
N_FOLDS = 4
LSS = Method("lss", METHODS["lss"], {"classifier": "lda"}, FeatureOptions(method="none"))
JOINT = replace(LSS, name="joint", decoder=METHODS["joint"], params={})
# The task still activates the voxels, and the noise is autocorrelated. Only the classes are alike.
NULL = SimulationOptions(signal=0)

_MIRROR = {"plain": ["pl_ns", "pl_sw"], "mirror": ["mr_ns", "mr_sw"]}
REAL = {
    "Haxby, merged": ("haxby", EventOptions(merge_gap_s=2)),
    "Haxby, not merged": ("haxby", EventOptions()),
    "ds006": ("designs/ds006", EventOptions(classes=_MIRROR)),
    "ds000117": ("designs/ds000117", EventOptions(label_column="stim_type")),
}


@dataclass(frozen=True)
class Template:
    """A subject's real runs, with the events of each as the workflow would decode them."""

    runs: Sequence[RealRun]
    events: Sequence[tuple[Events, Events]]


def real_templates(name: str) -> list[Template]:
    folder, options = REAL[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        runs = read_designs(NULL, DatasetOptions(bids_dir=str(REAL_DATA / folder)), options)
        read = {run.name: read_events(run.events, options) for run in runs}

    def events(run: RealRun, role: str) -> Events:
        rows = [(e.onset, e.duration, e.label) for e in read[run.name] if e.role == role]
        return Events(*(np.array([row[k] for row in rows]) for k in range(3)))

    subjects = [[r for r in runs if r.subject == s] for s in sorted({r.subject for r in runs})]
    return [
        Template(own, [(events(run, "trial"), events(run, "nuisance")) for run in own])
        for own in subjects
    ]


def simulate(
    options: SimulationOptions,
    seed: int,
    template: Template | None = None,
    n_voxels: int = N_VOXELS,
) -> Subject:
    """One subject's cleaned runs, and their labels."""
    designs = template and [run.design for run in template.runs]
    runs, labels = [], []
    for index, each in enumerate(simulate_subject(options, seed, 0, designs, n_voxels).runs):
        design = each.design
        generated = Events(design.onsets, design.durations, design.labels), Events()
        trials, nuisance = template.events[index] if template else generated
        kept = np.arange(design.n_scans) >= options.n_non_steady_scans
        runs.append(
            Run.from_arrays(
                each.series, design.tr_s, trials.onsets, trials.durations,
                start_time_s=design.start_time_s, kept=kept, nuisance=nuisance,
            )
        )  # fmt: skip
        labels.append(trials.kinds)
    return runs, labels


def as_study(runs: Sequence[Run], labels: Sequence[np.ndarray]) -> Study:
    """With `N_FOLDS` folds of consecutive runs."""
    return study_of(runs, labels, np.arange(len(runs)) * N_FOLDS // len(runs))


def rejects(
    study: Study, observed: float, relabelling: Relabelling, count: int, method: Method = LSS
) -> bool:
    """Whether p ≤ 0.05 with `count` relabellings. It stops once those left could not make it so."""
    validation, null = CrossValidation(study, method), np.full(count, -np.inf)
    start = 0
    while start < count and p_value(observed, null) <= ALPHA:
        stop = min(count, start + max(1, start // 2))
        null[start:stop] = scores_under(
            validation, [relabelling.draw(n + 1) for n in range(start, stop)]
        )[""]
        start = stop
    return p_value(observed, null) <= ALPHA


def null_rates(
    studies: Iterator[Study], count: int, method: Method = LSS
) -> tuple[str, float, float, float, float]:
    """The commonest relabelling; the shares that it and shuffling reject; coverage; mean score."""
    names, outcomes = [], []
    for seed, study in enumerate(studies):
        scored = cross_validated(CrossValidation(study, method))
        auto, plain = (
            Relabelling.for_design(study.runs, study.labels, scheme, seed)
            for scheme in ("auto", "shuffle")
        )
        alike = len(auto.groups) < len(plain.groups)
        names.append(auto.name + (", equal orders alike" if alike else ""))
        score, (low, high) = scored.balanced_accuracy, accuracy_interval(scored)
        shuffled = rejects(study, score, plain, count, method)
        same = names[-1] == plain.name
        chosen = shuffled if same else rejects(study, score, auto, count, method)
        outcomes.append((chosen, shuffled, low <= scored.score_chance <= high, score))
    return max(sorted(set(names)), key=names.count), *np.mean(outcomes, axis=0)


def with_signal(options: SimulationOptions, seed: int, n_runs: int = 4) -> tuple[Scored, float]:
    """A study of `n_runs`, and the accuracy of its folds' models on the subject's further runs."""
    runs, labels = simulate(options, seed)
    validation = CrossValidation(as_study(runs[:n_runs], labels[:n_runs]), LSS)
    true, scores = np.concatenate(labels[n_runs:]), []
    for fold in validation.study.folds:
        decoder = validation.prepare(fold).fit()
        predicted = np.concatenate([decoder.predict(run) for run in runs[n_runs:]])
        scores.append(class_weights(true) @ (predicted == true))
    return cross_validated(validation), float(np.mean(scores))


def _signal_rows(n_studies: int) -> Iterator[Sequence[object]]:
    for signal in (1.5, 4.0):
        outcomes = []
        for seed in range(n_studies):
            scored, truth = with_signal(SimulationOptions(signal=signal, n_runs=16), seed)
            low, high = accuracy_interval(scored)
            outcomes.append((truth, low <= truth <= high, high - low))
        yield signal, *(f"{mean:.1%}" for mean in np.mean(outcomes, axis=0))


def _within_one_run(seed: int) -> Study:
    study = as_study(*simulate(replace(NULL, n_runs=1, n_trials=96), seed))
    return replace(study, folds=inner_folds(study.runs, N_FOLDS))


def _real(name: str) -> Callable[[int], Study]:
    found = real_templates(name)
    return lambda seed: as_study(*simulate(NULL, seed, found[seed % len(found)]))


def _cases() -> Iterator[tuple[str, Callable[[int], Study], Method]]:
    yield "Random order", lambda seed: as_study(*simulate(NULL, seed)), LSS
    two = replace(NULL, classes=["a", "b"])
    yield "Random, 2 classes, 240 voxels", lambda s: as_study(*simulate(two, s, None, 240)), LSS
    yield "Random, folds inside one run", _within_one_run, LSS
    yield "Random order, with `joint`", lambda seed: as_study(*simulate(NULL, seed)), JOINT
    if REAL_DATA.is_dir():
        yield from ((name, _real(name), LSS) for name in REAL)


def _null_rows(n_studies: int, count: int) -> Iterator[Sequence[object]]:
    for name, source, method in _cases():
        start = time.process_time()
        scheme, *rates = null_rates(map(source, range(n_studies)), count, method)
        yield name, scheme, *(f"{r:.1%}" for r in rates), round(time.process_time() - start)


def main(quick: bool) -> None:
    n_studies, count = (2 if quick else 300), 19
    with threadpool_limits(1):
        print(f"{n_studies} simulated studies without class information, {count} relabellings.\n")
        header = ["Events", "Relabelling", "Rejects", "Shuffling rejects", "Covers", "Mean score"]
        print_table([*header, "CPU s"], _null_rows(n_studies, count))
        print(f"{n_studies} simulated studies of 4 runs, against the score on 12 further runs.\n")
        print_table(["Signal", "True accuracy", "Covers", "Width"], _signal_rows(n_studies))
