"""The masks that users give, and moving an image to another grid."""

import os
import warnings

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import DataWarning, InputError
from chronobold.core.space import Geometry, Grid
from chronobold.datasets.atlases import read_values
from chronobold.io.files import PathLike
from chronobold.io.nifti import read_labels


def resample(volume: Array, source: Grid, target: Grid, interpolation: str) -> Array:
    """`volume` on the `target` grid, by "nearest" or "linear" interpolation; zero outside."""
    if source.matches(target):
        return volume
    from scipy.ndimage import affine_transform

    transform = np.linalg.solve(source.affine, target.affine)
    # A flip or a whole-voxel shift must move values exactly, whatever the header's rounding.
    exact = np.allclose(transform, transform.round(), rtol=0, atol=1e-4)
    return affine_transform(
        np.asarray(volume, np.float64),
        transform.round() if exact else transform,
        output_shape=target.shape,
        order=0 if exact or interpolation == "nearest" else 1,
        mode="grid-constant" if exact or interpolation == "nearest" else "constant",
    )


def read_own_mask(path: PathLike, threshold: float | None = None) -> tuple[Array, Grid]:
    """The voxels above `threshold`, and their grid. A probabilistic mask's default is 0.5."""
    volume, source = read_labels(path)
    volume = np.nan_to_num(volume.astype(float), nan=0, posinf=0, neginf=0)
    if threshold is None:
        threshold = _default_threshold(path, volume)
    return volume > threshold, source


def read_mask(path: PathLike, grid: Geometry, threshold: float | None = None) -> Array:
    """`read_own_mask`, on `grid`."""
    if isinstance(grid, Grid):
        return resample(*read_own_mask(path, threshold), grid, "nearest") > 0
    values = read_values(os.fspath(path), grid)
    return values > (_default_threshold(path, values) if threshold is None else threshold)


def _default_threshold(path: PathLike, volume: Array) -> float:
    levels = np.unique(volume[np.abs(volume) > 1e-6])
    if not len(levels) or (levels[0] > 0 and levels[-1] - levels[0] < 1e-3):
        return 1e-6
    if levels[0] > 0 and levels[-1] < 1.001:
        message, threshold = "is probabilistic, and was cut at 0.5", 0.5
    elif levels[0] > 0 and np.allclose(levels, levels.round(), atol=1e-3):
        message, threshold = f"has {len(levels)} different values, all of which were used", 0.5
    else:
        raise InputError(
            path,
            f"This is not a mask: its values run from {levels[0]:.3g} to {levels[-1]:.3g}.",
            "Give the ROI a `threshold`, or use the file as its `map`.",
        )
    warnings.warn(
        f"The mask {path} {message}. An ROI's `threshold` changes that.", DataWarning, stacklevel=2
    )
    return threshold
