"""Reading a run's voxels, a volume at a time."""

from collections.abc import Iterator

import numpy as np

from chronobold.arrays import Array
from chronobold.io.files import PathLike
from chronobold.io.nifti import Grid, iter_volumes, read_grid, storage_order
from chronobold.preprocess.masks import compute_brain_mask
from chronobold.preprocess.spatial import resample, smooth


def _volumes(bold: PathLike, grid: Grid, fwhm_mm: float | None = None) -> Iterator[Array]:
    source = read_grid(bold)
    if source.matches(grid) and not fwhm_mm:
        yield from iter_volumes(bold)
        return
    for raw in iter_volumes(bold):
        # A NaN must stay where it is, and not spread to its neighbours.
        broken = ~np.isfinite(raw)
        volume = resample(np.where(broken, 0, raw), source, grid, "linear")
        if fwhm_mm:
            volume = smooth(volume, grid, fwhm_mm)
        if broken.any():
            volume = np.where(resample(broken, source, grid, "linear") > 0, np.nan, volume)
        yield volume


def mask_from_run(bold: PathLike, grid: Grid, kept: Array) -> Array:
    """A brain mask on `grid`, from the run's kept scans."""
    total, varies = np.zeros(grid.shape, order="F"), np.zeros(grid.shape, bool, order="F")
    first = None
    with np.errstate(invalid="ignore"):
        for volume, is_kept in zip(_volumes(bold, grid), kept, strict=True):
            if is_kept:
                first = volume if first is None else first
                total += volume
                varies |= volume != first
    return compute_brain_mask(total / kept.sum(), varies & np.isfinite(total), grid)


def read_series(
    bold: PathLike, grid: Grid, mask: Array, n_scans: int, fwhm_mm: float | None
) -> Array:
    """The voxels in `mask`, shape (scans, voxels), in float32."""
    places = storage_order(mask)
    series = np.empty((n_scans, len(places)), np.float32)
    for row, volume in zip(series, _volumes(bold, grid, fwhm_mm), strict=True):
        row[:] = volume.ravel(order="F").take(places)
    return series
