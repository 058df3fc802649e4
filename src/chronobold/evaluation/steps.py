"""What is learnt from a fold's training side before the method: features, and the response's time.

A step's `fit` sees only training trials, and returns what to do to every run of the study.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from chronobold.core.arrays import Array, Rows
from chronobold.core.design import delayed
from chronobold.core.errors import InputError
from chronobold.core.folds import Fold
from chronobold.core.runs import Run
from chronobold.core.target import Target
from chronobold.evaluation.controls.removal import without_controls
from chronobold.evaluation.study import Labels
from chronobold.methods.delay import learn_delay
from chronobold.methods.features.projections import Projection, fold_projection
from chronobold.methods.features.selection import EstimateCache, FeatureOptions, Selection, select
from chronobold.methods.hooks import Prior
from chronobold.methods.scans.search import ShiftOptions, Shifts, fit_shifts

#: Cuts a fold's training side, and its labels, from all runs.
Cut = Callable[[Fold, Sequence[Run], Labels], tuple[list[Run], list[Array]]]

_MIN_DEGREES_OF_FREEDOM = 5
_DELAY_STEP_S = 0.5


@dataclass(frozen=True, eq=False)
class Training:
    """A fold's training `runs` with their `labels`. `whole` are the runs they were cut from."""

    fold: Fold
    whole: Sequence[Run]
    runs: list[Run]
    labels: list[Array]
    target: Target

    @classmethod
    def of(
        cls,
        fold: Fold,
        runs: Sequence[Run],
        labels: Labels,
        target: Target,
        cut: Cut = Fold.training,
    ) -> "Training":
        """Removes any controls. Refuses a side of which its own cleaning leaves next to nothing."""
        runs = without_controls(fold, runs)
        training, known = cut(fold, runs, labels)
        n_free = sum(run.filter.degrees_of_freedom for run in training)
        if n_free < _MIN_DEGREES_OF_FREEDOM and not runs[0].is_estimated:
            raise InputError(
                "cv",
                f"Cleaned on their own, the training scans of fold {fold.index} have next to no "
                "degrees of freedom left.",
                "Use fewer confounds, no low-pass filter, or more `cv.n_blocks`; or leave out "
                "runs.",
            )
        return cls(fold, runs, training, known, target)


class Transform(Protocol):
    def apply(self, runs: Sequence[Run]) -> list[Run]: ...


class Step(Protocol):
    def fit(self, training: Training) -> Transform: ...


class Stored:
    """What earlier jobs learnt for each fold under the true labels. This class knows nothing."""

    def chosen(self, fold: Fold) -> Array | None:
        """The selector's choice, shape (voxels,)."""
        return None

    def kernel(self, fold: Fold) -> Array | None:
        """The products between scans, of the `chosen` voxels or else of all."""
        return None

    def shifts(self, fold: Fold) -> Mapping[str, float] | None:
        """Each subject's label shift."""
        return None

    def prior(self, fold: Fold, labels: Labels) -> Prior | None:
        """What the other subjects lend. It also holds under the relabelling that gave `labels`."""
        return None

    def searched(self, fold: Fold) -> Rows:
        """The method's own search of windows."""
        return []


@dataclass(frozen=True, eq=False)
class StoredKernel(Stored):
    """The kernel of all voxels, which holds under any labels and any training set."""

    matrix: Array | None

    def kernel(self, fold: Fold) -> Array | None:
        return self.matrix


class SelectFeatures:
    """Chooses voxels, or combines them into components or supervoxels."""

    def __init__(
        self,
        options: FeatureOptions,
        seed: int = 0,
        n_jobs: int = 1,
        stored: Stored | None = None,
        has_controls: bool = False,
        estimates: EstimateCache | None = None,
    ) -> None:
        """A stored kernel is of no use if each fold first removes the runs' controls."""
        self._options, self._seed, self._n_jobs = options, seed, n_jobs
        self._has_controls = has_controls
        self._stored = stored or Stored()
        self._estimates = estimates or EstimateCache()

    def reads_labels(self, n_voxels: int) -> bool:
        """A selector that keeps every voxel does not, so its kernel serves every labelling."""
        return self._options.learns_from_labels and not self._options.keeps_all(n_voxels)

    def select(self, training: Training) -> Selection:
        how = self._estimates, self._seed, self._n_jobs, training.target
        return select(self._options, training.runs, training.labels, *how)

    def fit(self, training: Training) -> Projection:
        chosen, kernel = self._stored.chosen(training.fold), None
        if chosen is None and self.reads_labels(training.runs[0].n_features):
            chosen = self.select(training).chosen
        elif not self._has_controls:
            kernel = self._stored.kernel(training.fold)
        return fold_projection(self._options, training.whole, training.runs, chosen, kernel)

    def for_inner_folds(self) -> "SelectFeatures":
        """The same step, without what is known of the outer folds."""
        return SelectFeatures(self._options, self._seed, self._n_jobs)


@dataclass(frozen=True)
class ShiftLabels:
    """Finds which scans show which trial, for the methods that classify single scans."""

    options: ShiftOptions
    stored: Stored

    def fit(self, training: Training) -> Shifts:
        if known := self.stored.shifts(training.fold):
            return Shifts(known)
        return fit_shifts(self.options, training.runs, training.labels)


@dataclass(frozen=True)
class Delayed:
    """Puts the runs on a clock by which a response of this delay comes at the canonical time."""

    delay_s: float

    def apply(self, runs: Sequence[Run]) -> list[Run]:
        return [delayed(run, self.delay_s) for run in runs]


class LearnDelay:
    """To the nearest half second, so that most folds agree and can share their work."""

    def fit(self, training: Training) -> Delayed:
        target, labels = training.target, training.labels
        if target.is_continuous:
            coded = target.centred(labels)
        else:
            classes = target.outputs(np.concatenate(labels))
            coded = [target.encode(each, classes) for each in labels]
        delay_s = learn_delay(training.runs, coded)
        return Delayed(round(delay_s / _DELAY_STEP_S) * _DELAY_STEP_S)


def with_shifts_of(runs: Sequence[Run], others: Sequence[Run]) -> list[Run]:
    pairs = zip(runs, others, strict=True)
    return [replace(run, shift_s=other.shift_s) for run, other in pairs]
