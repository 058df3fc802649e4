"""The mean of each region's active voxels (Chang)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Run, Space, share_kernel
from chronobold.errors import DataWarning


def group_active_voxels(
    p_values: Array, threshold: float, regions: Array | None, preferred: Array
) -> Array:
    """Each voxel's supervoxel, counted from 1, or 0. All arrays have shape (voxels,).

    Chang pools the voxels that respond more to the task than to its control. No class is the
    control here, and opposite effects would cancel, so a region has a supervoxel for each class
    that its voxels respond to most (`preferred`).
    """
    if regions is None or (regions < 0).all():
        raise ValueError("Supervoxels need runs whose Space has regions.")
    active = (p_values < threshold) & (regions >= 0)
    if not active.any():
        warnings.warn(
            f"In a fold no voxel was active at p < {threshold:g}, so the most active one stands in "
            "for the supervoxels.",
            DataWarning,
            stacklevel=2,
        )
        active[np.where(regions >= 0, p_values, np.inf).argmin()] = True
    groups = regions * (preferred.max() + 1) + preferred
    return np.where(active, groups + 1, 0).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Supervoxels:
    """`groups` (voxels,) is as `group_active_voxels` gives it."""

    groups: Array

    def _members(self) -> list[Array]:
        return [np.flatnonzero(self.groups == n) for n in np.unique(self.groups[self.groups > 0])]

    def apply(self, runs: Sequence[Run]) -> list[Run]:
        members, voxels = self._members(), runs[0].space
        firsts = [each[0] for each in members]
        regions = None if voxels.regions is None else voxels.regions[firsts]
        space = Space(regions=regions, region_names=voxels.region_names)

        def means(series: Array) -> Array:
            return np.column_stack([series.take(each, axis=1).mean(axis=1) for each in members])

        return share_kernel([run.with_series(means(run.data), space) for run in runs])

    def to_voxels(self, kind: str, values: Array) -> Array:
        voxels = np.zeros((len(values), len(self.groups)))
        for members, column in zip(self._members(), values.T, strict=True):
            voxels[:, members] = column[:, None] / (len(members) if kind == "weights" else 1)
        return voxels
