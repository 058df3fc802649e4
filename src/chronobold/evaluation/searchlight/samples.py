"""What a searchlight trains and tests on, as matrices that all spheres share. None reads a label.

Training rows are explained by `design @ labels`. They are a run's scans for `joint`, and its
trials' estimates otherwise, whose design is the identity.
"""

from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.estimators import (
    apart_from,
    basis_of,
    lsa_operator,
    lss_operator,
    sampling_operator,
    separable_nuisance,
    trial_design,
)
from chronobold.core.filters import Refiltered
from chronobold.core.runs import Run


@dataclass(frozen=True, eq=False)
class TrialEstimator:
    """`operator` (scans, trials) estimates each trial from the run's whole series.

    `common` (trials,) is how much each estimate holds of a response that all trials share.
    """

    operator: Array
    common: Array

    @property
    def design(self) -> Array:
        return np.eye(len(self.common), dtype=np.float32)

    def read(self, series: Array) -> tuple[Array, Array]:
        """Of `series` (places, scans): the rows, and their products with the design."""
        rows = series @ self.operator
        return rows, rows


@dataclass(frozen=True, eq=False)
class Scans:
    """The `scans` (indices) without the `axes` (rows, removed), and `design` (rows, trials)."""

    scans: Array
    axes: Array
    design: Array

    def read(self, series: Array) -> tuple[Array, Array]:
        """Of `series` (places, scans): the rows, and their products with the design."""
        rows = series.take(self.scans, axis=1)
        rows -= rows @ self.axes @ self.axes.T
        return rows, rows @ self.design


def deconvolution(run: Run) -> tuple[Array, Array]:
    """The ridge (trials, scans) from a course to its trials, and `TrialEstimator.common`.

    Its penalty is a trial's mean energy. It is scaled to keep the size of a trial's own response.
    """
    trials, nuisance = trial_design(run)
    axes = separable_nuisance(trials, nuisance)
    free, count = apart_from(trials, axes), len(run.trials)
    products = free.T @ free
    penalty = max(products.diagonal()[:count].mean(), 1e-12)
    operator = np.linalg.solve(products + penalty * np.eye(len(products)), free.T)[:count]
    gains = operator @ free
    gain = max(gains.diagonal().mean(), 1e-12)
    return operator / gain, gains.sum(axis=1) / gain


def estimates(run: Run, method: str, lags_s: Array) -> TrialEstimator:
    """Of one side of a fold. `lags_s` is the window of `average`."""
    common = np.ones(len(run.trials))
    if method == "joint":
        operator, common = deconvolution(run)
    elif method == "average":
        operator = sampling_operator(run, lags_s).mean(axis=0)
    else:
        operator = {"lss": lss_operator, "lsa": lsa_operator}[method](run)
    # A filter is symmetric, so cleaning the operator again is cleaning the series again.
    columns = run.filter.apply(operator.T) if isinstance(run.series, Refiltered) else operator.T
    return TrialEstimator(np.ascontiguousarray(columns, np.float32), common.astype(np.float32))


def training_rows(run: Run, method: str, lags_s: Array) -> TrialEstimator | Scans:
    """Of a fold's training side. Trials whose labels are withheld share a nuisance regressor."""
    if method != "joint":
        return estimates(run, method, lags_s)
    every, nuisance = trial_design(run)
    trials, context = np.hsplit(every, [len(run.trials)])
    others = separable_nuisance(trials, np.column_stack([nuisance, context.sum(axis=1)]))
    axes = basis_of(np.hstack([run.filter.basis, others])[run.scans])
    design = apart_from(trials[run.scans], axes)
    return Scans(np.flatnonzero(run.scans), axes.astype(np.float32), design.astype(np.float32))
