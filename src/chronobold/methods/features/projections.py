"""From a run's voxels to a fold's features, and from maps over features back to voxels."""

import gc
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from chronobold.core.arrays import IN_MEMORY_VALUES, Array
from chronobold.core.runs import Run, Space, share_kernel
from chronobold.methods.features.selection import FeatureOptions, Supervoxels
from chronobold.methods.learn.ridge import scan_sums, unstack_scans, usable_kernel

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


_WORTH_COLLECTING_VALUES = 2**23


class Projection(Protocol):
    def apply(self, runs: Sequence[Run]) -> list[Run]: ...

    def to_voxels(self, kind: str, values: Array) -> Array:
        """A map of this `kind` ("weights", "patterns", ...) from (volumes, features) to voxels."""
        ...


@dataclass(frozen=True, eq=False)
class Subset:
    """The voxels that `kept` (voxels,) marks, whose scan kernel may be known."""

    kept: Array
    kernel: Array | None = None

    def apply(self, runs: Sequence[Run]) -> list[Run]:
        if self.kept.all():
            return list(runs) if self.kernel is None else share_kernel(runs, self.kernel)
        columns = np.flatnonzero(self.kept)
        space = runs[0].space.select(self.kept)
        fits = sum(len(run.scans) for run in runs) * len(columns) <= IN_MEMORY_VALUES
        selected = [
            run.series.select(columns)
            if hasattr(run.series, "select") and not fits
            else run.data.take(columns, axis=1)
            for run in runs
        ]
        pairs = zip(runs, selected, strict=True)
        return share_kernel([run.with_series(series, space) for run, series in pairs], self.kernel)

    def to_voxels(self, kind: str, values: Array) -> Array:
        voxels = np.zeros((len(values), len(self.kept)))
        voxels[:, self.kept] = values
        return voxels


def fold_projection(
    options: FeatureOptions,
    runs: Sequence[Run],
    training: Sequence[Run],
    chosen: Array | None,
    kernel: Array | None,
) -> Projection:
    """For the study's `runs`, of which `training` is the fold's side.

    `chosen` (voxels,) comes from the selector, and `kernel` from the kernel job.
    """
    if sum(len(run.scans) * run.n_features for run in runs) > _WORTH_COLLECTING_VALUES:
        # A kernel and the decompositions that it remembers refer to each other, so earlier folds'
        # arrays would stay until Python happens to look for cycles.
        gc.collect()
    if options.method == "pca":
        if kernel is not None and runs[0].kernel is not None:
            runs[0].kernel.adopt(kernel)
        return Components.fit(training, options.n_components)
    if options.method == "supervoxel" and chosen is not None:
        return Supervoxels(chosen)
    return Subset(np.ones(training[0].n_features, bool) if chosen is None else chosen > 0, kernel)
