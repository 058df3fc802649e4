"""Runs that are no volumes: surfaces, grayordinates and regions, with the scans that they lack."""

import hashlib
import math
import os
from dataclasses import dataclass, field

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import InputError
from chronobold.core.space import Geometry, Regions
from chronobold.datasets.bids.xcpd import outliers
from chronobold.datasets.options import MAX_IMAGE_VALUES, MAX_SCANS
from chronobold.io.cifti import SeriesAxis, open_cifti
from chronobold.io.files import PathLike
from chronobold.io.formats import kind_of
from chronobold.io.maps import read_places
from chronobold.io.nifti import read_grid
from chronobold.io.regions import geometry_without_hash
from chronobold.io.surfaces import surface_size


@dataclass(frozen=True, eq=False)
class Outline:
    """`missing` marks the scans without data, of all that were taken. CIFTI has an `axis`."""

    geometry: Geometry
    missing: Array
    axis: SeriesAxis = field(default_factory=SeriesAxis)


def _on_the_clock(path: PathLike, stored: Array) -> Array:
    """A row for every scan that was taken, with NaN for the censored ones."""
    flags = outliers(path, len(stored))
    if not flags.any():
        return np.ascontiguousarray(stored, np.float32)
    series = np.full((len(flags), stored.shape[1]), np.nan, np.float32)
    series[~flags] = stored[~flags] if len(stored) == len(flags) else stored
    return series


def check_size(path: PathLike, shape: tuple[int, ...]) -> None:
    """`shape` ends with the scans."""
    if shape[-1] > MAX_SCANS or math.prod(shape) > MAX_IMAGE_VALUES:
        raise InputError(
            path,
            f"Its header claims the shape {shape}. The limits are {MAX_SCANS:,} scans and "
            f"{MAX_IMAGE_VALUES:,} values.",
            "If the header is right, crop or downsample the image, or split the run.",
        )


def read_outline(path: PathLike) -> Outline:
    """What can be told without loading a large file."""
    if kind_of(path) == "surface":
        n_stored, surface = surface_size(path)
        check_size(path, (*surface.shape, n_stored))
        return Outline(surface, outliers(path, n_stored))
    axis = SeriesAxis()
    if os.fspath(path).endswith(".nii"):
        opened = open_cifti(path)
        axis, n_stored = opened.series, opened.values.shape[0]
        check_size(path, (*opened.geometry.shape, n_stored))
        if axis.unit != "SECOND":
            problem = f"Its series runs over the unit {axis.unit}, not over time."
            raise InputError(path, problem, "Give a series of scans, whose unit is SECOND.")
        if not isinstance(opened.geometry, Regions):
            return Outline(opened.geometry, outliers(path, n_stored), axis)
    stored, geometry = read_places(path)
    return Outline(geometry, np.asarray(np.isnan(_on_the_clock(path, stored)).all(axis=1)), axis)


def read_geometry(path: PathLike) -> Geometry:
    if os.fspath(path).endswith(("scalar.nii", ".csv")):  # betas
        return read_places(path)[1]
    return read_grid(path) if kind_of(path) == "volume" else read_outline(path).geometry


def read_scans(path: PathLike, geometry: Geometry | None = None) -> tuple[Array, Geometry]:
    """The series (scans, places) in float32, in the places of `geometry` if one is given."""
    stored, own = read_places(path)
    if geometry is None or own.matches(geometry):
        return _on_the_clock(path, stored), own
    if not isinstance(own, Regions) or not isinstance(geometry, Regions):
        problem = f"It has {own}, which are not the expected {geometry}."
        raise InputError(path, problem, "Resample it to the space of the other runs.")
    return _on_the_clock(path, geometry_without_hash(geometry).take(stored, own)), geometry


def fingerprint(geometry: Geometry) -> str:
    """Equal for runs whose columns are the same places in the same order."""
    digest = hashlib.sha256(repr(getattr(geometry, "names", ())).encode())
    for each in getattr(geometry, "structures", ()):
        digest.update(f"{each.name} {each.n_vertices}".encode() + each.indices.astype("<i8").data)
    return digest.hexdigest()[:12]
