"""Whitening of a run's usable scans, for AR(1) noise that went through the run's filter."""

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Run
from chronobold.signal.design import regressors


def whitener(run: Run, correlation: float) -> Array:
    """Shape (usable scans, scans), for noise with this correlation at a lag of one second.

    Of all whiteners it is the one that moves a scan least, so that a row still has a time. What the
    filter removed stays zero.
    """
    values, vectors = np.linalg.eigh(_filtered_covariance(run, correlation**run.tr_s))
    kept = values > 1e-4
    matrix = np.zeros((len(values), len(run.scans)))
    matrix[:, run.scans] = vectors[:, kept] / np.sqrt(values[kept]) @ vectors[:, kept].T
    return matrix


def noise_correlation(run: Run) -> float:
    """The correlation at a lag of one second, beside the mean response. No label is read."""
    events = run.trials + run.context + run.nuisance
    response = regressors(run, events).sum(axis=1, keepdims=True)[run.scans]
    direction = response / max(float(np.linalg.norm(response)), 1e-12)
    products = run.products(run)[np.ix_(run.scans, run.scans)]
    products = products - direction @ (direction.T @ products)
    products -= products @ direction @ direction.T
    adjacent = np.diff(np.flatnonzero(run.scans)) == 1
    if not adjacent.any() or products.trace() <= 0:
        return 0.0

    def ratio(matrix: Array) -> float:
        return float(matrix.diagonal(1)[adjacent].mean() / matrix.diagonal().mean())

    # The filter changes the correlation: find the one that it would turn into what is seen.
    seen, coefficient = ratio(products), 0.0
    for _ in range(4):
        expected = ratio(_filtered_covariance(run, coefficient))
        coefficient = float(np.clip(coefficient + seen - expected, 0, 0.95))
    return float(coefficient ** (1 / run.tr_s))


def _filtered_covariance(run: Run, coefficient: float) -> Array:
    """Of the usable scans, for noise with this correlation from one scan to the next."""
    index = np.arange(len(run.scans))
    covariance = (coefficient**index)[np.abs(index[:, None] - index)]
    return run.filter.apply(run.filter.apply(covariance).T)[np.ix_(run.scans, run.scans)]
