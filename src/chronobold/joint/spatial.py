"""Spatial filters: ridge regression from whitened scans to the contrasts' time courses.

A second ridge lets relevant voxels count for more. Each part that is left out gets relevances from
the other parts alone; otherwise its predictions would look better than a test run's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.arrays import Array
from chronobold.joint.relevance import relevance
from chronobold.joint.training import Training
from chronobold.signal.hrf import CANONICAL_DELAY_S

DELAYS_S = np.arange(3.0, 10.1, 1.0)
_DELAY_SD_S = 1.5  # of the prior, which decides only where the data say little
# Penalties are in units of the mean eigenvalue. A tie goes to the first.
_PLAIN_PENALTIES = (1.0, 0.3, 3.0, 0.1, 10.0, 0.03, 0.003)
_WEIGHTED_PENALTIES = (1.0, 0.25, 4.0)
_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
_MAX_WEIGHTED = 2000  # voxels with a variance of their own; the others go through the kernel


@dataclass(frozen=True, eq=False)
class SpatialFit:
    """`weights` (features, contrasts), and the whitened `left_out` predictions (rows, contrasts).

    `share` is the weighted ridge's part in both, and `relevance` (features,) what it used.
    """

    weights: Array
    left_out: Array
    delay_s: float
    penalty: float
    share: float = 0.0
    relevance: Array | None = None


def agreement(targets: Array, predictions: Array) -> Array:
    """The correlation of arrays (..., rows, delays, contrasts), over rows and contrasts."""

    def product(left: Array, right: Array) -> Array:
        return np.asarray((left * right).sum(axis=-3).sum(axis=-1))

    size = np.sqrt(product(targets, targets) * product(predictions, predictions))
    return product(targets, predictions) / np.maximum(size, np.finfo(float).tiny)


def best_fit(correlations: Array, n_values: int, delays_s: Array) -> tuple[int, ...]:
    """The index of the most probable of `correlations` (..., delays), each over `n_values`."""
    evidence = -n_values * np.log1p(-(np.clip(correlations, 0, 1 - 1e-9) ** 2))
    merit = evidence - ((delays_s - CANONICAL_DELAY_S) / _DELAY_SD_S) ** 2
    return tuple(map(int, np.unravel_index(merit.argmax(), merit.shape)))


def fit_filters(
    training: Training, values: Sequence[Array], delays_s: Array, weigh_voxels: bool
) -> SpatialFit:
    """`values` holds each run's contrast codes, shape (trials, contrasts)."""
    path, groups, unit = training.path, training.groups, training.path.scale

    def courses(codes: Sequence[Array]) -> Array:
        return np.stack([training.courses(codes, float(each)) for each in delays_s], axis=1)

    targets = courses(values)
    flat, n_values = targets.reshape(len(targets), -1), targets[:, 0].size
    # What the fit without each group may know. Within a run, the filter spreads a trial's
    # regressor over all scans, so the left-out trials must go from the targets too.
    taught = [targets] * training.n_groups
    if len(training.runs) == 1:
        shown = map(training.shown_in, range(training.n_groups))
        taught = [courses([values[0] * ~each[:, None]]) for each in shown]

    plain = np.empty((len(_PLAIN_PENALTIES), *targets.shape))
    for predictions, relative in zip(plain, _PLAIN_PENALTIES, strict=True):
        if len(training.runs) > 1:
            predictions[:] = path.left_out(flat, unit * relative).reshape(targets.shape)
            continue
        every = path.left_out(np.stack(taught, axis=1).reshape(len(flat), -1), unit * relative)
        every = every.reshape(len(flat), len(taught), *targets.shape[1:])
        predictions[:] = every[np.arange(len(flat)), groups]
    best, delay = best_fit(agreement(targets, plain), n_values, delays_s)
    penalty, left_out = unit * _PLAIN_PENALTIES[best], plain[best]

    def weights_for(wanted: Array) -> Array:
        solution = path.solve(wanted, penalty)
        return training.sums(solution) if path.is_dual else solution

    if not weigh_voxels:
        weights = weights_for(targets[:, delay])
        return SpatialFit(weights, left_out[:, delay], float(delays_s[delay]), penalty)

    # Fitting to a group's own left-out predictions is the same as fitting without the group.
    filled = [
        np.where((groups == group)[:, None], left_out[:, delay], each[:, delay])
        for group, each in enumerate(taught)
    ]
    *first, whole = np.hsplit(weights_for(np.hstack([*filled, targets[:, delay]])), len(filled) + 1)
    weighted = np.empty((len(_WEIGHTED_PENALTIES), *targets.shape))
    for group, (weights, known) in enumerate(zip(first, taught, strict=True)):
        ridge = _WeightedRidge(training, weights, group)
        for predictions, relative in zip(weighted, _WEIGHTED_PENALTIES, strict=True):
            predicted = ridge.left_out(known.reshape(flat.shape), unit * relative)
            predictions[groups == group] = predicted.reshape(-1, *targets.shape[1:])
    fits = [agreement(targets, (1 - share) * left_out + share * weighted) for share in _SHARES]
    mixture, best, delay = best_fit(np.array(fits), n_values, delays_s)
    share, ridge = _SHARES[mixture], _WeightedRidge(training, whole)
    second = ridge.weights(targets[:, delay], unit * _WEIGHTED_PENALTIES[best])
    return SpatialFit(
        (1 - share) * weights_for(targets[:, delay]) + share * second,
        (1 - share) * left_out[:, delay] + share * weighted[best, :, delay],
        float(delays_s[delay]),
        penalty,
        share,
        ridge.relevance,
    )


class _WeightedRidge:
    """Ridge without one group, or on all rows, with prior variances from `first` weights."""

    def __init__(self, training: Training, first: Array, group: int | None = None) -> None:
        self._training, self._used = training, training.groups != group
        # Both sides are put in units of each voxel's spread, so that noisy voxels gain nothing.
        variances = training.variances
        live = variances > 1e-12 * variances.max()
        inverse = np.divide(variances.mean(), variances, np.zeros(len(live)), where=live)
        energy = np.einsum("ij,ij->i", first, first, dtype=float) * inverse
        self.relevance = relevance(energy, first.shape[1], training.runs[0].space.mask)
        self._prior = self.relevance * inverse
        if not training.is_dual:
            gram = sum(each for index, each in enumerate(training.grams) if index != group)
            self._root = np.sqrt(self._prior)[:, None]
            self._system = self._root * gram * self._root.T
            return
        if len(live) <= _MAX_WEIGHTED:
            scaled = training.features * np.sqrt(self._prior, dtype=np.float32)
            self._kernel = (scaled @ scaled.T).astype(float)
        else:
            order = np.argpartition(self.relevance, -_MAX_WEIGHTED)
            rest, top = order[:-_MAX_WEIGHTED], np.sort(order[-_MAX_WEIGHTED:])
            total = variances[rest].sum()
            floor = self._prior[rest] @ variances[rest] / total if total else 0.0
            self._prior[rest], self._prior[top] = floor, np.maximum(self._prior[top], floor)
            scaled = training.columns(top) * np.sqrt(self._prior[top] - floor, dtype=np.float32)
            self._kernel = floor * training.kernel + scaled @ scaled.T
        self._system = self._kernel[self._used][:, self._used]

    def _solve(self, targets: Array, penalty: float) -> Array:
        """Dual coefficients (used rows, targets), or primal weights (features, targets)."""
        from scipy.linalg import cho_factor, cho_solve

        system = self._system.copy()
        system.flat[:: len(system) + 1] += penalty
        factor = cho_factor(system.T, lower=True, overwrite_a=True, check_finite=False)
        if self._training.is_dual:
            return np.asarray(cho_solve(factor, targets[self._used], check_finite=False))
        moments = self._training.features.T @ (targets * self._used[:, None]).astype(np.float32)
        return np.asarray(self._root * cho_solve(factor, self._root * moments, check_finite=False))

    def left_out(self, targets: Array, penalty: float) -> Array:
        """Predictions for the rows that it does not use."""
        if self._training.is_dual:
            return self._kernel[~self._used][:, self._used] @ self._solve(targets, penalty)
        return self._training.features[~self._used] @ self._solve(targets, penalty)

    def weights(self, targets: Array, penalty: float) -> Array:
        """Shape (features, targets), from all rows."""
        solution = self._solve(targets, penalty)
        if self._training.is_dual:
            return self._prior[:, None] * self._training.sums(solution)
        return solution
