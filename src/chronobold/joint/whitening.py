"""Whitening of a run's usable scans, for AR(1) noise that went through the run's filter."""

from dataclasses import replace

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Run
from chronobold.signal.design import nuisance_regressors, regressors, within_reach
from chronobold.signal.hrf import CANONICAL_DELAY_S

_SCANS_FOR_A_FREE_DELAY = 15


def whitener(run: Run, correlation: float) -> Array:
    """Shape (usable scans, scans), for noise with this correlation at a lag of one second.

    Of all whiteners it is the one that moves a scan least, so that a row still has a time. What the
    filter removed stays zero, and the mean response to each kind of nuisance event goes too.
    """
    values, vectors = np.linalg.eigh(_filtered_covariance(run, correlation**run.tr_s))
    kept = values > 1e-4
    matrix = np.zeros((len(values), len(run.scans)))
    matrix[:, run.scans] = vectors[:, kept] / np.sqrt(values[kept]) @ vectors[:, kept].T
    nuisance = orthonormal(matrix @ _nuisance_means(run))[0]
    return matrix - nuisance @ (nuisance.T @ matrix)


def orthonormal(columns: Array) -> tuple[Array, Array]:
    """An orthonormal basis of the columns, and their energy along each of its axes."""
    axes, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    kept = sizes > 1e-6 * sizes.max(initial=0)
    return axes[:, kept], sizes[kept] ** 2


def _nuisance_means(run: Run) -> Array:
    """An early and a late response for each kind if the scans can spare it, else the canonical."""
    run = replace(run, nuisance=within_reach(run, run.nuisance))
    canonical = nuisance_regressors(run)
    if canonical.shape[1] * _SCANS_FOR_A_FREE_DELAY > run.scans.sum():
        return canonical
    return np.hstack([nuisance_regressors(run, CANONICAL_DELAY_S + each) for each in (-0.5, 0.5)])


def noise_correlation(run: Run) -> float:
    """The correlation at a lag of one second, beside the mean response. No label is read."""
    events = run.trials + run.context + run.nuisance
    response = regressors(run, events).sum(axis=1, keepdims=True)[run.scans]
    direction = response / max(float(np.linalg.norm(response)), 1e-12)
    products = run.products(run)[np.ix_(run.scans, run.scans)]
    adjacent = np.diff(np.flatnonzero(run.scans)) == 1
    if not adjacent.any() or products.trace() <= 0:
        return 0.0

    def ratio(matrix: Array) -> float:
        matrix = matrix - direction @ (direction.T @ matrix)
        matrix -= matrix @ direction @ direction.T
        return float(matrix.diagonal(1)[adjacent].mean() / max(matrix.diagonal().mean(), 1e-100))

    # The filter changes the correlation: find the one that it would turn into what is seen.
    seen, coefficient = ratio(products), 0.0
    for _ in range(12):
        before, expected = coefficient, ratio(_filtered_covariance(run, coefficient))
        coefficient = float(np.clip(coefficient + seen - expected, 0, 0.95))
        if abs(coefficient - before) < 0.002:
            break
    return float(coefficient ** (1 / run.tr_s))


def _filtered_covariance(run: Run, coefficient: float) -> Array:
    """Of the usable scans, for noise with this correlation from one scan to the next."""
    index = np.arange(len(run.scans))
    covariance = (coefficient**index)[np.abs(index[:, None] - index)]
    return run.filter.apply(run.filter.apply(covariance).T)[np.ix_(run.scans, run.scans)]
