"""Reading a run's voxels a volume at a time: brain masks, smoothing and downsampling."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.space import Grid
from chronobold.datasets.masks import resample
from chronobold.io.files import PathLike
from chronobold.io.nifti import iter_volumes, read_grid, storage_order


def smooth(volume: Array, grid: Grid, fwhm_mm: float) -> Array:
    from scipy.ndimage import gaussian_filter

    sigma = fwhm_mm / np.sqrt(8 * np.log(2)) / grid.voxel_mm
    return gaussian_filter(volume.astype(np.float32), sigma)


def coarser(grid: Grid, factor: int) -> Grid:
    """The grid whose voxels are cubes of `factor` voxels a side."""
    step = np.diag([factor, factor, factor, 1.0])
    step[:3, 3] = (factor - 1) / 2
    # A single slice stays where it is.
    thin = np.flatnonzero(np.array(grid.shape) < factor)
    step[thin, 3] = (np.array(grid.shape)[thin] - 1) / 2
    return Grid(tuple(-(-size // factor) for size in grid.shape), grid.affine @ step)


def downsample(series: Array, mask: Array, factor: int) -> tuple[Array, Array]:
    """Average the voxels of `series` (scans, voxels in `mask`) by cubes; also the coarse mask."""
    shape = tuple(-(-size // factor) for size in mask.shape)
    if not mask.any():
        return series, np.zeros(shape, bool)
    cubes = np.ravel_multi_index(tuple(axis // factor for axis in np.nonzero(mask)), shape)
    used, cube_of, counts = np.unique(cubes, return_inverse=True, return_counts=True)
    coarse_mask = np.zeros(shape, bool)
    coarse_mask.flat[used] = True
    return np.array(
        [np.bincount(cube_of, scan) / counts for scan in series], np.float32
    ), coarse_mask


_BRIGHT = 0.6  # air and skull are darker than this share of the brain


def compute_brain_mask(mean: Array, varies: Array, grid: Grid) -> Array:
    """The head in a run with this `mean` image, of whose voxels only `varies` change over time."""
    inner = tuple(slice(1, -1) if size > 2 else slice(None) for size in grid.shape)
    border = np.ones(grid.shape, bool)
    border[inner] = False
    already_masked = border.any() and varies[border].mean() < 0.1
    demeaned = varies.any() and (mean[varies] <= 0).mean() > 0.2
    if already_masked or demeaned or not varies.any():
        return varies
    import nibabel
    from nilearn.masking import compute_epi_mask

    # Morphological opening would erase a thin slab or a very coarse grid.
    roomy = min(grid.shape) >= 20
    image = nibabel.Nifti1Image(np.where(varies, mean, 0), grid.affine)
    mask = compute_epi_mask(image, opening=2 if roomy else 0, connected=roomy, exclude_zeros=True)
    head = varies & (mask.get_fdata() > 0)
    # A cropped image is all brain, and the threshold then splits brain from brain.
    rest = mean[varies & ~head]
    if not head.any() or (rest.size and np.median(rest) > _BRIGHT * np.median(mean[head])):
        return varies
    return head


@dataclass(frozen=True, eq=False)
class LoadedImage:
    """A run in memory, for reading it in several ways."""

    grid: Grid
    volumes: Sequence[Array]

    @classmethod
    def of(cls, bold: PathLike) -> "LoadedImage":
        return cls(read_grid(bold), [volume.copy(order="K") for volume in iter_volumes(bold)])


def _volumes(
    bold: PathLike | LoadedImage, grid: Grid, fwhm_mm: float | None = None
) -> Iterator[Array]:
    source, volumes = (
        (bold.grid, bold.volumes)
        if isinstance(bold, LoadedImage)
        else (read_grid(bold), iter_volumes(bold))
    )
    if source.matches(grid) and not fwhm_mm:
        yield from volumes
        return
    for raw in volumes:
        # A NaN must stay where it is, and not spread to its neighbours.
        broken = ~np.isfinite(raw)
        volume = resample(np.where(broken, 0, raw), source, grid, "linear")
        if fwhm_mm:
            volume = smooth(volume, grid, fwhm_mm)
        if broken.any():
            volume = np.where(resample(broken, source, grid, "linear") > 0, np.nan, volume)
        yield volume


def mask_from_run(bold: PathLike | LoadedImage, grid: Grid, kept: Array) -> tuple[Array, Array]:
    """A brain mask on `grid` from the run's kept scans, and the voxels outside it that vary."""
    total, varies = np.zeros(grid.shape, order="F"), np.zeros(grid.shape, bool, order="F")
    first, count = None, 0
    for raw, is_kept in zip(_volumes(bold, grid), kept, strict=True):
        volume = raw if np.isfinite(raw).all() else np.nan_to_num(raw, posinf=0, neginf=0)
        if is_kept and volume.any():
            first = volume if first is None else first
            total += volume
            varies |= volume != first
            count += 1
    brain = compute_brain_mask(total / max(count, 1), varies, grid)
    return brain, varies & ~brain


def read_series(
    bold: PathLike | LoadedImage,
    grid: Grid,
    masks: Sequence[Array],
    n_scans: int,
    fwhm_mm: float | None,
) -> list[Array]:
    """The voxels in each of `masks`, shape (scans, voxels), in float32."""
    places = [storage_order(mask) for mask in masks]
    parts = [np.empty((n_scans, len(each)), np.float32) for each in places]
    for scan, volume in zip(range(n_scans), _volumes(bold, grid, fwhm_mm), strict=True):
        values = volume.ravel(order="F")
        for series, own in zip(parts, places, strict=True):
            series[scan] = values.take(own)
    return parts
