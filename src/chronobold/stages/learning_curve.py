"""Learning curves: each method trained on less and less of a fold (Chu et al. 2011)."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
from annotated_types import Le, MaxLen

from chronobold.core.arrays import Array, Row
from chronobold.core.errors import DataWarning
from chronobold.core.folds import Fold
from chronobold.core.options import Count, Natural, option
from chronobold.core.runs import Run
from chronobold.evaluation.engine import CrossValidation, PreparedFold, held_out
from chronobold.evaluation.questions.decode import Decode, scored
from chronobold.evaluation.steps import StoredKernel
from chronobold.evaluation.study import Method, Study
from chronobold.io.matrices import read_kernel
from chronobold.stages.stage import Plan, Stage


@dataclass(frozen=True, kw_only=True)
class CurveOptions:
    """Each method is trained again on random parts of every fold's training side."""

    n_repeats: Annotated[Natural, Le(1000)] = option(
        0, "Training sets drawn for each fold and size. 0 is no curves."
    )
    sizes: Annotated[list[Annotated[Count, Le(100_000)]], MaxLen(100)] | None = option(
        None,
        "How much to train on: subjects under `cv.scheme: subject`, trials of each class under "
        "`block` and `trial`, and otherwise runs. Default: up to six sizes, from one to all.",
    )

    def __post_init__(self) -> None:
        if self.sizes and not self.n_repeats:
            raise ValueError("sizes needs n_repeats, such as 5")


_DEFAULT_SIZES = 6


def measure_of(scheme: str, has_classes: bool = True) -> str:
    """What a training set's size counts under a cross-validation scheme."""
    within_run = "trials per class" if has_classes else "trials"
    return {"subject": "subjects", "block": within_run, "trial": within_run}.get(scheme, "runs")


def default_sizes(largest: int) -> list[int]:
    if largest <= _DEFAULT_SIZES:
        return list(range(1, largest + 1))
    return sorted({round(size) for size in np.geomspace(1, largest, _DEFAULT_SIZES)})


@dataclass(frozen=True, eq=False)
class Pool:
    """A fold's training trials. A draw takes the same number of `units` from each of the `strata`.

    Both have shape (trials,), over the trials of all runs in order; -1 marks a unit not to draw.
    """

    fold: Fold
    units: Array
    strata: Array

    @classmethod
    def of(cls, fold: Fold, runs: Sequence[Run], labels: Sequence[Array], measure: str) -> "Pool":
        counts, train = [len(mask) for mask in fold.train], np.concatenate(fold.train)
        strata = np.zeros(len(train), int)
        if measure == "subjects":
            units = np.repeat(np.unique([r.subject for r in runs], return_inverse=True)[1], counts)
        elif measure == "runs":
            units = np.repeat(np.arange(len(runs)), counts)
        else:
            units = np.arange(len(train))
            strata[train] = np.unique(np.concatenate(labels)[train], return_inverse=True)[1]
        return cls(fold, np.where(train, units, -1), strata)

    def _choices(self) -> list[Array]:
        usable = self.units >= 0
        strata = np.unique(self.strata[usable])
        return [np.unique(self.units[usable & (self.strata == each)]) for each in strata]

    @property
    def largest(self) -> int:
        return min(map(len, self._choices()))

    def draw(self, size: int, rng: np.random.Generator) -> list[Array]:
        """A boolean mask over each run's trials."""
        drawn = np.concatenate([rng.choice(each, size, replace=False) for each in self._choices()])
        edges = np.cumsum([len(mask) for mask in self.fold.train])[:-1]
        return np.split(np.isin(self.units, drawn), edges)


def training_part(
    fold: Fold, runs: Sequence[Run], labels: Sequence[Array]
) -> tuple[list[Run], list[Array]]:
    """The fold's training side. Inside a run, that is only the scans which its trials own."""
    training, known = fold.training(runs, labels)
    if fold.gap_s is None:
        return training, known
    parts = []
    for run in training:
        times = run.frame_times[:, None]
        owned = (times >= run.trials.onsets) & (times <= run.trials.ends + fold.gap_s)
        parts.append(run.restrict(np.ones(len(run.trials), bool), np.any(owned, axis=1)))
    return parts, known


logger = logging.getLogger(__name__)

COLUMNS = (
    "subject", "roi", "method", "measure", "size", "repeat", "n_training_trials", "n_trials",
)  # fmt: skip


def learner(study: Study, method: Method, kernel: str | None, n_jobs: int = 1) -> CrossValidation:
    """Inside a run, it trains only on the scans that its training trials own."""
    stored = StoredKernel(read_kernel(kernel, 0))
    return CrossValidation(study, method, stored, n_jobs, training_part)


def learning_curve(
    validation: CrossValidation, roi: str, options: CurveOptions, measure: str
) -> Iterator[Row]:
    """A row for each subject, size and repeat, over all folds. Every method gets the same draws."""
    study, method = validation.study, validation.method
    strata = [np.zeros(len(own)) if study.target.is_continuous else own for own in study.labels]
    pools = [Pool.of(fold, study.runs, strata, measure) for fold in study.folds]
    largest = min(pool.largest for pool in pools)
    sizes = sorted(set(options.sizes or default_sizes(largest)))
    if sizes[-1] > largest:
        message = f"The learning curves end at {largest} {measure}, all that some fold has."
        warnings.warn(message, DataWarning, stacklevel=2)
    question = _Remembering()
    for size in (size for size in sizes if size <= largest):
        logger.info("Training on %d %s", size, measure)
        for repeat in range(options.n_repeats):
            drawn = []
            for pool in pools:
                rng = np.random.default_rng([method.seed, size, repeat, pool.fold.index])
                drawn.append(replace(pool.fold, train=pool.draw(size, rng)))
            n_training = np.mean([np.concatenate(fold.train).sum() for fold in drawn])
            ((found,),) = held_out(question, [validation], [study.labels], drawn)
            for subject, own in found.by_subject().items():
                about = (
                    subject,
                    roi,
                    method.name,
                    measure,
                    size,
                    repeat,
                    n_training,
                    len(own.true),
                )
                yield dict(zip(COLUMNS, about, strict=True)) | scored(own).metrics()


@dataclass(frozen=True)
class _Remembering(Decode):
    """Small pools give the same draw again."""

    known: dict[tuple[int, bytes], Array] = field(default_factory=dict)

    def on_fold(self, fold: PreparedFold) -> Array:
        key = fold.fold.index, np.concatenate(fold.fold.train).tobytes()
        if key not in self.known:
            self.known[key] = super().on_fold(fold)
        return self.known[key]


@dataclass(frozen=True)
class Curve:
    method: Method
    options: CurveOptions
    measure: str


def _curve(plan: Plan, method: str) -> Curve:
    measure = measure_of(plan.config.cv.scheme, not plan.config.events.target)
    return Curve(plan.method(method), plan.config.learning_curve, measure)


def kernel(plan: Plan, unit: str, roi: str, method: str) -> list[str]:
    """Only the kernel of all voxels outlives a change of the training set."""
    selector = plan.features(method).method
    if selector == "pca" or (selector == "none" and plan.decoders[method].uses_kernel):
        return [plan.layout.of_selector("kernel.nii", unit, roi, "none")]
    return []


def _files(plan: Plan, suffix: str) -> list[str]:
    asked = plan.config.learning_curve.n_repeats
    return plan.method_files("learning_curve", suffix) if asked else []


STAGE = Stage(
    options={"learning_curve": option(CurveOptions(), "Accuracy against training data.")},
    settings={"learning_curve": _curve},
    unit_targets=lambda plan: _files(plan, "curve.csv"),
    study_targets=lambda plan: [plan.layout.top("learning_curve.csv")] * bool(_files(plan, "")),
    notes=lambda plan: _files(plan, "notes.csv"),
    sections={400: "chronobold.report.scores:learning_curves_section"},
)
