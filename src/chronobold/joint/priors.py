"""What the training labels say before any scan is seen, and how far to trust the posterior."""

from collections.abc import Sequence

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Events, Run
from chronobold.signal.spans import REST_GAP_S

_LEAST_PERSISTENCE = 0.5
_LEAST_STANDARD_ERRORS = 4.0
_TEMPERATURES = np.geomspace(1 / 4, 64, 97)
_LOG_TEMPERATURE_SD = 0.5


def contrast_codes(shares: Array) -> Array:
    """Codes (classes, classes - 1) of zero mean and unit covariance for classes this frequent."""
    root = np.sqrt(shares)
    return np.linalg.svd(root[:, None])[0][:, 1:] / root[:, None]


def in_sequence(events: Events) -> tuple[Array, Array]:
    """The events' order in time, and whether each but the last has no rest before the next."""
    order = np.argsort(events.onsets, kind="stable")
    return order, events.onsets[order[1:]] - events.ends[order[:-1]] <= REST_GAP_S


def persistence(runs: Sequence[Run], codes: Sequence[Array], shares: Array) -> float:
    """How often a trial keeps its forerunner's class beyond chance, if trials come in blocks.

    Otherwise it is 0. It treats all classes alike, so it can pool evidence and never supply any.
    """
    repeats = []
    for run, own in zip(runs, codes, strict=True):
        order, close = in_sequence(run.trials + run.context)
        labels = np.r_[own, np.full(len(run.context), -1)][order]
        known = close & (labels[1:] >= 0) & (labels[:-1] >= 0)
        repeats += list((labels[1:] == labels[:-1])[known])
    chance, count = shares @ shares, len(repeats) + 1  # one more change keeps it below certainty
    excess = (sum(repeats) / count - chance) / (1 - chance)
    error = np.sqrt(chance / (1 - chance) / count)
    return (
        float(excess) if excess >= max(_LEAST_PERSISTENCE, _LEAST_STANDARD_ERRORS * error) else 0.0
    )


def likeness(kept: Array) -> Array:
    """The correlations (trials, trials) of a chain with the persistences in `kept`."""
    distances = np.r_[0, np.cumsum(-np.log(np.maximum(kept, 1e-30)))]
    return np.asarray(np.exp(-np.minimum(np.abs(distances[:, None] - distances), 60)))


def fit_temperature(scores: Array, codes: Array) -> float:
    """What to divide `scores` (trials, classes) by, for the least log loss with equal classes.

    A prior around 1 keeps it finite when every trial is right.
    """
    counts = np.bincount(codes)
    weights = len(codes) / np.count_nonzero(counts) / counts[codes]
    scaled = (scores - scores.max(axis=1, keepdims=True)) / _TEMPERATURES[:, None, None]
    losses = np.log(np.exp(scaled).sum(axis=2)) - scaled[:, np.arange(len(codes)), codes]
    prior = (np.log(_TEMPERATURES) / _LOG_TEMPERATURE_SD) ** 2 / 2
    return float(_TEMPERATURES[(losses @ weights + prior).argmin()])
