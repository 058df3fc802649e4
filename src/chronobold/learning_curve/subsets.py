"""Random parts of a fold's training side (Chu et al. 2011)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Run
from chronobold.folds.split import Fold

_DEFAULT_SIZES = 6


def measure_of(scheme: str) -> str:
    """What a training set's size counts under a cross-validation scheme."""
    within_run = "trials per class"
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
