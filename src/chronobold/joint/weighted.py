"""Ridge regression in which relevant voxels are penalised less."""

import numpy as np

from chronobold.arrays import Array
from chronobold.joint.training import Training

_MAX_WEIGHTED = 2000  # voxels with a variance of their own; the others go through the kernel


class WeightedRidge:
    """A fit without one `group`, or to all rows, whose relevances come from `first` weights.

    `prior` (features,) holds the weights' prior variances. The penalty is the mean eigenvalue:
    choosing among others gained nothing in simulations.
    """

    def __init__(self, training: Training, first: Array, group: int | None = None) -> None:
        self._training, self._used = training, training.groups != group
        # Both sides are put in units of each voxel's spread, so that noisy voxels gain nothing.
        energy = np.einsum("ij,ij->i", first, first) * training.precisions
        self.relevance = training.relevance(energy, first.shape[1])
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
            solution = _solve(self._kernel[self._used], training.path.scale, targets[self._used])
            return solution, self._kernel @ solution
        root = np.sqrt(self.prior)[:, None]
        moments = training.features.T @ (targets * self._used[:, None]).astype(np.float32)
        solution = root * _solve(root * self._gram * root.T, training.path.scale, root * moments)
        return solution, training.features @ solution.astype(np.float32)


def _solve(system: Array, penalty: float, right: Array) -> Array:
    """It overwrites `system`."""
    from scipy.linalg import cho_factor, cho_solve

    system.flat[:: len(system) + 1] += penalty
    factor = cho_factor(system.T, lower=True, overwrite_a=True, check_finite=False)
    return np.asarray(cho_solve(factor, right, check_finite=False))
