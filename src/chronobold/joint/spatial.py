"""Spatial filters: ridge regression from whitened scans to the contrasts' time courses.

A second ridge lets relevant voxels count for more. Each part that is left out gets relevances from
the other parts alone; otherwise its predictions would look better than a test run's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.arrays import Array
from chronobold.joint.delay import agreement, merits
from chronobold.joint.training import Training
from chronobold.joint.weighted import WeightedRidge

# In units of the mean eigenvalue. A tie goes to the first.
_PENALTIES = (1.0, 0.3, 3.0, 0.1, 10.0, 0.03, 0.003)
_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)


@dataclass(frozen=True, eq=False)
class SpatialFit:
    """`weights` (features, contrasts), and their `fitted` and `left_out` rows (rows, contrasts).

    `share` is the weighted ridge's part in all three, and `relevance` (features,) what it used.
    """

    weights: Array
    fitted: Array
    left_out: Array
    penalty: float
    share: float = 0.0
    relevance: Array | None = None


def fit_filters(
    training: Training, values: Sequence[Array], delays_s: Array, weigh_voxels: bool
) -> SpatialFit:
    """`values` holds each run's contrast codes, shape (trials, contrasts)."""
    path, groups = training.path, training.groups
    targets = training.courses(values, delays_s)
    taught = [targets] * training.n_groups  # what the fit without each group may know
    if len(training.runs) == 1:
        taught = [training.courses_without(g, values[0], delays_s) for g in range(len(taught))]

    def best_of(candidates: Sequence[Array]) -> tuple[int, int]:
        fits = np.array([agreement(targets, each) for each in candidates])
        return divmod(int(merits(fits, targets[:, 0].size, delays_s).argmax()), len(delays_s))

    def weights_of(solution: Array) -> Array:
        return training.sums(solution) if path.is_dual else solution

    candidates = [_left_out(training, taught, path.scale * each) for each in _PENALTIES]
    best, delay = best_of(candidates)
    penalty, plain, wanted = path.scale * _PENALTIES[best], candidates[best], targets[:, delay]
    if not weigh_voxels:
        weights = weights_of(path.solve(wanted, penalty))
        return SpatialFit(weights, path.fitted(wanted, penalty), plain[:, delay], penalty)

    # Fitting to a group's own left-out predictions is the same as fitting without the group.
    filled = [
        np.where((groups == group)[:, None], plain[:, delay], each[:, delay])
        for group, each in enumerate(taught)
    ]
    first = weights_of(path.solve(np.hstack([*filled, wanted]), penalty))
    *partial, whole = np.hsplit(first, training.n_groups + 1)
    weighted = np.empty_like(targets)
    for group, (weights, known) in enumerate(zip(partial, taught, strict=True)):
        predicted = WeightedRidge(training, weights, group).fit(known.reshape(len(known), -1))[1]
        weighted[groups == group] = predicted.reshape(targets.shape)[groups == group]
    mixtures = [(1 - share) * plain + share * weighted for share in _SHARES]
    best, delay = best_of(mixtures)

    share, wanted, ridge = _SHARES[best], targets[:, delay], WeightedRidge(training, whole)
    solution, fitted = ridge.fit(wanted)
    ordinary, special = np.hsplit(weights_of(np.hstack([path.solve(wanted, penalty), solution])), 2)
    if path.is_dual:
        special = ridge.prior[:, None] * special
    return SpatialFit(
        (1 - share) * ordinary + share * special,
        (1 - share) * path.fitted(wanted, penalty) + share * fitted,
        mixtures[best][:, delay],
        penalty,
        share,
        ridge.relevance,
    )


def _left_out(training: Training, taught: Sequence[Array], penalty: float) -> Array:
    """Each group's predictions from a fit to its own entry of `taught` (rows, ...)."""
    rows = np.arange(len(training.groups))
    distinct = np.stack(taught if len(training.runs) == 1 else taught[:1], axis=1)
    every = training.path.left_out(distinct.reshape(len(rows), -1), penalty)
    return every.reshape(distinct.shape)[rows, training.groups % distinct.shape[1]]
