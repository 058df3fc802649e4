"""Principal components of the training scans (Chang)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Run, Space, share_kernel
from chronobold.learn.scan_regression import scan_sums, unstack_scans, usable_kernel

# Directions this much weaker than the strongest are the rounding error of float32 products.
_RANK_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Components:
    """Orthonormal axes: `axes` (voxels, components), or `dual` sums of the `training` scans.

    Cleaning has removed each run's mean, so the scans are not centred again. With every component
    kept, all that is estimated from the training scans then lies in their span, and a linear
    classifier finds the same weights as on the voxels.
    """

    training: Sequence[Run]
    is_complete: bool
    axes: Array | None = None
    dual: Sequence[Array] = ()

    @classmethod
    def fit(cls, training: Sequence[Run], n_components: int | None = None) -> "Components":
        is_dual = training[0].n_features > sum(run.scans.sum() for run in training)
        if is_dual:
            products = usable_kernel(training)
        else:
            parts = (run.series[run.scans].astype(float) for run in training)
            products = sum((part.T @ part for part in parts), np.zeros((1, 1)))
        values, vectors = np.linalg.eigh(products)
        every = np.flatnonzero(values > _RANK_TOLERANCE * values[-1])[::-1]
        keep = every[:n_components]
        vectors = vectors[:, keep]
        vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(keep))])
        if not is_dual:
            return cls(training, len(keep) == len(every), axes=vectors)
        dual = unstack_scans(training, vectors / np.sqrt(values[keep]))
        return cls(training, len(keep) == len(every), dual=dual)

    def apply(self, runs: Sequence[Run]) -> list[Run]:
        space = Space(n_dims=runs[0].n_features if self.is_complete else None)
        return share_kernel([run.with_series(self._scores(run), space) for run in runs])

    def _scores(self, run: Run) -> Array:
        if self.axes is not None:
            return run.data @ self.axes.astype(np.float32)
        pairs = zip(self.training, self.dual, strict=True)
        return np.asarray(sum(run.products(each) @ dual for each, dual in pairs), np.float32)

    def to_voxels(self, kind: str, values: Array) -> Array:
        if self.axes is not None:
            return values @ self.axes.T
        return scan_sums(self.training, [dual @ values.T for dual in self.dual]).T
