"""Regressing controls from the series, as fitted on a fold's training side (Snoek et al. 2019).

A fit to all trials would leave the test trials' residuals opposed to the training trials', and the
score below chance. Each control scales a response of any shape, so every method gets series without
it, whatever response the method assumes. No label is read.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chronobold.core.arrays import IN_MEMORY_VALUES, Array
from chronobold.core.deconvolution import tents
from chronobold.core.design import nuisance_regressors, responses
from chronobold.core.errors import InputError
from chronobold.core.estimators import apart_from, basis_of
from chronobold.core.folds import Fold
from chronobold.core.runs import Events, Run, Series, share_kernel

_KNOT_S, _FIRST_S, _RESPONSE_S, _LONGEST_TRIAL_S = 2.0, -2.0, 22.0, 60.0
_MOST_SPENT = 0.5  # of the training side's degrees of freedom


def with_controls(
    runs: Sequence[Run], events: Sequence[Events], values: Sequence[Array]
) -> list[Run]:
    """Give each run the regressors of its `events`, whose `values` are (events, columns)."""
    longest_s = min(np.concatenate([own.durations for own in events]).max(), _LONGEST_TRIAL_S)
    knots_s = np.arange(_FIRST_S, longest_s + _RESPONSE_S, _KNOT_S)
    found = []
    for run, own, columns in zip(runs, events, values, strict=True):
        scales = np.column_stack([np.ones(len(own)), columns])
        found.append(replace(run, controls=_shapes(run, own, knots_s) @ scales))
    return found


def _shapes(run: Run, events: Events, knots_s: Array) -> Array:
    """Shape (scans, lags, events). A beta has no lags."""
    if run.is_estimated:
        return responses(run, events)[:, None]
    single, owners = events.unpooled()
    shapes = tents(run, single, knots_s).transpose(2, 0, 1)
    return shapes if events.members is None else shapes @ owners


def control_regressors(run: Run) -> tuple[Array, Array]:
    """Filtered, shape (scans, regressors): those of all trials alike, and those of the controls."""
    assert run.controls is not None
    shared, own = run.controls[..., 0], run.controls[..., 1:].reshape(len(run.scans), -1)
    usable = run.scans[:, None]
    return run.filter.apply(shared) * usable, run.filter.apply(own) * usable


def _beside_nuisance(run: Run) -> list[Array]:
    nuisance = basis_of(nuisance_regressors(run))
    return [apart_from(columns, nuisance) for columns in control_regressors(run)]


@dataclass(frozen=True, eq=False)
class _Residual:
    """`source` less `regressors @ weights`, for a series that is too large to copy."""

    source: Series
    regressors: Array
    weights: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    def __getitem__(self, scans: Any, /) -> Array:
        return np.asarray(self.source[scans] - self.regressors[scans] @ self.weights)


@dataclass(frozen=True, eq=False)
class Removal:
    """Every run's `regressors` (scans, regressors), and by training run what gives their weights.

    `estimators` (regressors, scans) are applied to whole runs, and read only their training scans.
    """

    regressors: Sequence[Array]
    estimators: dict[int, Array]

    @classmethod
    def fit(cls, fold: Fold, runs: Sequence[Run]) -> "Removal":
        used = [index for index, mask in enumerate(fold.train) if mask.any()]
        training, _ = fold.training(runs, fold.train)
        parts = [_beside_nuisance(run) for run in training]
        shared, design = (np.vstack(each) for each in zip(*parts, strict=True))
        design = apart_from(design, basis_of(shared))  # what all trials evoke stays
        edges = np.cumsum([len(run.scans) for run in training])[:-1]
        n_free = sum(run.filter.degrees_of_freedom for run in training)
        if design.shape[1] > _MOST_SPENT * n_free:
            raise InputError(
                "controls.remove",
                f"The controls need {design.shape[1]} regressors, and the training scans of fold "
                f"{fold.index} have only {n_free} degrees of freedom.",
                "Name fewer `controls.variables`, or use `controls.balance`.",
            )
        whole = np.linalg.pinv(design, rcond=1e-3).astype(np.float32)
        estimators = dict(zip(used, np.split(whole, edges, axis=1), strict=True))
        return cls([control_regressors(run)[1].astype(np.float32) for run in runs], estimators)

    def weights(self, series: Sequence[Series]) -> Array:
        """Shape (regressors, features), from every run's series."""
        return np.asarray(sum(own @ series[index][:] for index, own in self.estimators.items()))

    def residuals(self, series: Sequence[Series]) -> list[Series]:
        weights, pairs = self.weights(series), zip(series, self.regressors, strict=True)
        found: list[Series] = [_Residual(own, regressors, weights) for own, regressors in pairs]
        fits = sum(np.prod(own.shape) for own in series) <= IN_MEMORY_VALUES
        return [own[:] for own in found] if fits else found


def without_controls(fold: Fold, runs: Sequence[Run]) -> Sequence[Run]:
    """The `runs` as this fold sees them. Those that have no controls stay as they are."""
    if runs[0].controls is None:
        return runs
    pairs = zip(runs, Removal.fit(fold, runs).residuals([run.series for run in runs]), strict=True)
    return share_kernel([replace(run, series=series, controls=None) for run, series in pairs])
