"""Ridge regression without intercept, for many penalties, with left-out groups in closed form."""

from collections.abc import Iterator

import numpy as np

from chronobold.arrays import Array

_RELATIVE_PENALTIES = np.logspace(-3, 3, 13)


class RidgePath:
    """One eigendecomposition that serves every penalty, target and left-out group.

    Give `kernel` (samples, samples) for the dual form or `features` (samples, features) for the
    primal. `groups` (samples,) says which samples are left out together.
    """

    def __init__(
        self, groups: Array, *, kernel: Array | None = None, features: Array | None = None
    ) -> None:
        self._groups = [np.flatnonzero(groups == group) for group in np.unique(groups)]
        self.is_dual = kernel is not None
        if kernel is not None:
            values, self._vectors = np.linalg.eigh(kernel)
        elif features is not None:
            features = np.asarray(features, float)
            values, self._vectors = np.linalg.eigh(features.T @ features)
            self._rotated = features @ self._vectors
        else:
            raise ValueError("RidgePath needs a kernel or features.")
        self._values = np.maximum(values, 0)
        # The grid follows the mean non-zero eigenvalue, so that the data's units do not matter.
        self.penalties = (float(self._values.mean()) or 1.0) * _RELATIVE_PENALTIES

    def solve(self, targets: Array, penalty: float) -> Array:
        """Dual coefficients (samples, targets), or primal weights (features, targets)."""
        loadings = (self._vectors if self.is_dual else self._rotated).T @ targets
        return self._vectors @ (loadings / (self._values + penalty)[:, None])

    def fitted(self, targets: Array, penalty: float) -> Array:
        """In-sample predictions, shape (samples, targets)."""
        if self.is_dual:
            return targets - penalty * self.solve(targets, penalty)
        return self._rotated @ (self._rotated.T @ targets / (self._values + penalty)[:, None])

    def left_out(self, targets: Array, penalty: float) -> Array:
        """Each group's predictions from a fit to the other groups, shape (samples, targets)."""
        predictions = np.empty_like(targets, dtype=float)
        for rows, residuals in self._left_out_residuals(targets, penalty):
            predictions[rows] = targets[rows] - residuals
        return predictions

    def _left_out_residuals(self, targets: Array, penalty: float) -> Iterator[tuple[Array, Array]]:
        # With H the hat matrix, a group's left-out residual is (I - H_gg)⁻¹ times its own.
        residuals = targets - self.fitted(targets, penalty)
        for rows in self._groups:
            if self.is_dual:
                root = self._vectors[rows] * np.sqrt(penalty / (self._values + penalty))
                yield rows, np.linalg.solve(root @ root.T, residuals[rows])
                continue
            root = self._rotated[rows] / np.sqrt(self._values + penalty)
            if len(rows) <= root.shape[1]:
                yield rows, np.linalg.solve(np.eye(len(rows)) - root @ root.T, residuals[rows])
            else:  # Woodbury's identity, for a group of more scans than there are features
                inner = np.eye(root.shape[1]) - root.T @ root
                correction = root @ np.linalg.solve(inner, root.T @ residuals[rows])
                yield rows, residuals[rows] + correction

    def best_penalty(self, targets: Array) -> float:
        """The penalty on the grid with the least squared error on left-out groups."""
        errors = [((targets - self.left_out(targets, each)) ** 2).sum() for each in self.penalties]
        return float(self.penalties[np.argmin(errors)])
