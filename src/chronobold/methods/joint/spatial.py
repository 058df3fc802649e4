"""Spatial filters: ridge regression from whitened scans to the contrasts' time courses.

A second ridge lets relevant voxels count for more. Each part that is left out gets relevances from
the other parts alone; otherwise its predictions would look better than a test run's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array
from chronobold.methods.delay import agreement, merits
from chronobold.methods.joint.training import WhitenedRuns
from chronobold.methods.learn.ridge import solve_penalised

_SHARPNESS = 3
_MAX_WEIGHTED = 2000  # voxels with a variance of their own; the others go through the kernel


class WeightedRidge:
    """A fit without one `group`, or to all rows, whose relevances come from `first` weights.

    `prior` (features,) holds the weights' prior variances. The penalty is the mean eigenvalue:
    choosing among others gained nothing in simulations.
    """

    def __init__(self, training: WhitenedRuns, first: Array, group: int | None = None) -> None:
        self._training, self._used = training, training.groups != group
        # Both sides are put in units of each voxel's spread, so that noisy voxels gain nothing.
        energy = np.einsum("ij,ij->i", first, first) * training.precisions
        self.relevance = training.relevance(energy, first.shape[1])
        if len(energy) > _MAX_WEIGHTED:
            # In a large region a few voxels may hold all there is, and thousands of small
            # variances would outweigh them. So half of the variance goes to the very best.
            sharp = self.relevance**_SHARPNESS
            self.relevance = (self.relevance + sharp / sharp.mean()) / 2
        self.prior = self.relevance * training.precisions
        if training.is_dual:
            self._kernel = self._weighted_kernel()
        else:
            self._gram = sum(each for index, each in enumerate(training.grams) if index != group)

    def _weighted_kernel(self) -> Array:
        """Between all rows and the used ones. It sets `prior` to what the kernel stands for."""
        training, prior = self._training, self.prior
        if len(prior) <= _MAX_WEIGHTED:
            scaled = training.features * np.sqrt(prior, dtype=np.float32)
            return (scaled @ scaled.T).compress(self._used, axis=1).astype(float)
        top = np.sort(np.argpartition(self.relevance, -_MAX_WEIGHTED)[-_MAX_WEIGHTED:])
        rest = training.variances.copy()
        rest[top] = 0
        floor = prior @ rest / rest.sum() if rest.any() else 0.0
        extra = np.maximum(prior[top] - floor, 0)
        prior[:] = floor
        prior[top] += extra
        scaled = training.columns(top)
        scaled *= np.sqrt(extra, dtype=np.float32)
        kernel = training.kernel.compress(self._used, axis=1)
        kernel *= floor
        kernel += (scaled @ scaled.T).compress(self._used, axis=1)
        return kernel

    def fit(self, targets: Array) -> tuple[Array, Array]:
        """The solution, and its predictions for all rows, given `targets` (rows, columns).

        In the primal form the solution is the weights. In the dual form it has a coefficient for
        each used row, and the weights are `prior` times the rows' sums.
        """
        training = self._training
        if training.is_dual:
            solution = solve_penalised(
                self._kernel[self._used], training.path.scale, targets[self._used]
            )
            return solution, self._kernel @ solution
        root = np.sqrt(self.prior)[:, None]
        moments = training.features.T @ (targets * self._used[:, None]).astype(np.float32)
        solution = root * solve_penalised(
            root * self._gram * root.T, training.path.scale, root * moments
        )
        return solution, training.features @ solution.astype(np.float32)


# In units of the mean eigenvalue. A tie goes to the first.
_PENALTIES = (1.0, 0.3, 3.0, 0.1, 10.0, 0.03, 0.003)
# A lightly penalised ridge also weighs the voxels that only cancel noise, and does so unsteadily.
_RELEVANCE_PENALTY = 10.0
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
    training: WhitenedRuns, values: Sequence[Array], delays_s: Array, weigh_voxels: bool
) -> SpatialFit:
    """`values` holds each run's contrast codes, shape (trials, contrasts)."""
    path, groups = training.path, training.groups
    targets = training.courses(values, delays_s)
    taught = [targets] * training.n_groups  # what the fit without each group may know
    if len(training.runs) == 1:
        taught = [training.courses_without(g, values[0], delays_s) for g in range(len(taught))]

    def best_of(candidates: Sequence[Array]) -> tuple[int, int]:
        fits = np.array([agreement(targets, candidate) for candidate in candidates])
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
    rough = candidates[_PENALTIES.index(_RELEVANCE_PENALTY)]
    filled = [
        np.where((groups == group)[:, None], rough[:, delay], each[:, delay])
        for group, each in enumerate(taught)
    ]
    first = weights_of(path.solve(np.hstack([*filled, wanted]), path.scale * _RELEVANCE_PENALTY))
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


def _left_out(training: WhitenedRuns, taught: Sequence[Array], penalty: float) -> Array:
    """Each group's predictions from a fit to its own entry of `taught` (rows, ...)."""
    rows = np.arange(len(training.groups))
    distinct = np.stack(taught if len(training.runs) == 1 else taught[:1], axis=1)
    every = training.path.left_out(distinct.reshape(len(rows), -1), penalty)
    return every.reshape(distinct.shape)[rows, training.groups % distinct.shape[1]]
