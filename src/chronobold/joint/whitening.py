"""AR(1) whitening of a run's usable scans."""

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Run


def whiten(run: Run, rows: Array, correlation: float) -> Array:
    """Whiten (usable scans, columns), for noise with this correlation at a lag of one second."""
    carried = (correlation ** np.diff(run.frame_times[run.scans]))[:, None]
    white = np.array(rows, float)
    white[1:] = (white[1:] - carried * white[:-1]) / np.sqrt(1 - carried**2)
    return white


def noise_correlation(run: Run, design: Array) -> float:
    """The correlation at a lag of one second in what `design` (usable scans, columns) leaves."""
    residual = np.eye(len(design)) - design @ np.linalg.pinv(design)
    products = residual @ run.products(run)[np.ix_(run.scans, run.scans)] @ residual
    adjacent = np.diff(np.flatnonzero(run.scans)) == 1
    if not adjacent.any() or products.trace() <= 0:
        return 0.0
    ratio = products.diagonal(1)[adjacent].mean() / products.diagonal().mean()
    return float(np.clip(ratio, 0, 0.95) ** (1 / run.tr_s))
