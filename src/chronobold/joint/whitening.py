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
    covariance = correlation ** np.abs(np.subtract.outer(run.frame_times, run.frame_times))
    filtered = run.filter.apply(run.filter.apply(covariance).T)
    values, vectors = np.linalg.eigh(filtered[np.ix_(run.scans, run.scans)])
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
    ratio = products.diagonal(1)[adjacent].mean() / products.diagonal().mean()
    return float(np.clip(ratio, 0, 0.95) ** (1 / run.tr_s))
