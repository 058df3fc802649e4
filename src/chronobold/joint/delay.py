"""Judging candidate response delays by how well left-out predictions follow their courses."""

import numpy as np

from chronobold.arrays import Array
from chronobold.signal.hrf import CANONICAL_DELAY_S

DELAYS_S = np.arange(3.0, 10.1, 0.5)
_DELAY_SD_S = 1.5  # of the prior, which decides only where the data say little


def agreement(targets: Array, predictions: Array) -> Array:
    """For each delay, the correlation of two arrays (rows, delays, contrasts)."""
    predictions = np.broadcast_to(predictions, targets.shape)
    pairs = (targets, predictions), (targets, targets), (predictions, predictions)
    both, left, right = (np.einsum("ijk,ijk->j", *pair) for pair in pairs)
    return np.asarray(both / np.maximum(np.sqrt(left * right), np.finfo(float).tiny))


def merits(correlations: Array, n_values: int, delays_s: Array) -> Array:
    """Twice the log posterior of `correlations` (..., delays), each taken over `n_values`."""
    evidence = -n_values * np.log1p(-(np.clip(correlations, 0, 1 - 1e-9) ** 2))
    return np.asarray(evidence - ((delays_s - CANONICAL_DELAY_S) / _DELAY_SD_S) ** 2)


def best_delay(correlations: Array, n_values: int, delays_s: Array) -> float:
    """The most probable delay, placed between the candidates by a parabola through three."""
    merit = merits(correlations, n_values, delays_s)
    best = int(merit.argmax())
    if not 0 < best < len(merit) - 1:
        return float(delays_s[best])
    before, peak, after = merit[best - 1 : best + 2]
    offset = (after - before) / (2 * (2 * peak - before - after))
    return round(float(delays_s[best] + offset * (delays_s[1] - delays_s[0])), 1)
