"""Maps and ROIs as files, in the format of their geometry. A map has a value for each feature."""

import itertools
import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import InputError
from chronobold.core.space import KINDS, Geometry, Grid, Regions, Space, Surface
from chronobold.io import cifti, nifti, regions, surfaces
from chronobold.io.files import PathLike
from chronobold.io.formats import kind_of


def read_places(path: PathLike) -> tuple[Array, Geometry]:
    """The values (maps, places) of a file that is no volume."""
    name = os.fspath(path)
    if name.endswith(".nii"):
        opened = cifti.open_cifti(path)
        return np.asarray(opened.values), opened.geometry
    if kind_of(path) == "surface":
        return surfaces.read_surface(path)
    return regions.read_series(path) if name.endswith(".tsv") else regions.read_maps(path)


def only_map(path: PathLike, values: Array) -> Array:
    """`values` may be nibabel's proxy, which is then read only if it holds one map."""
    if values.shape[0] != 1:
        problem = f"It has {values.shape[0]} maps, where one is expected."
        raise InputError(path, problem, "Save the map that you mean in a file of its own.")
    return np.asarray(values)[0]


def read_image(path: PathLike) -> tuple[Array, Geometry]:
    """A single map of all places, in the shape of its geometry."""
    if kind_of(path) == "volume":
        return nifti.read_volume(path)
    values, geometry = read_places(path)
    return only_map(path, values), geometry


def write_image(path: PathLike, values: Array, geometry: Geometry) -> None:
    """Undo `read_image`."""
    if isinstance(geometry, Grid):
        nifti.write_image(path, values, geometry.affine)
    else:
        write_maps(path, values[None], Space.of(np.ones(geometry.shape, bool), geometry))


def write_map(stem: str, values: Array, space: Space) -> None:
    """One map (features,), at a path that lacks its extension."""
    geometry = space.geometry
    write_image(stem + geometry.extension, space.unmask(values.astype(np.float32)), geometry)


def with_extension(stem: str) -> str:
    """The image at `stem`, in a folder that one job wrote, and so in one format."""
    paths = [stem + kind.extension for kind in KINDS.values()]
    if found := next(filter(os.path.exists, paths), None):
        return found
    remedy = f"Delete the folder {os.path.dirname(stem)}, and run the same command again."
    raise InputError(f"{stem}.*", "This result of an earlier stage is gone.", remedy)


def read_space(roi: PathLike, names: tuple[str, ...] = ()) -> Space:
    """The space of a mask, or of an image that counts the regions in `names` from 1."""
    counted, geometry = read_image(roi)
    space = Space.of(counted > 0, geometry)
    if not names:
        return space
    return replace(space, regions=counted[space.inside].astype(np.int32) - 1, region_names=names)


def write_maps(
    path: PathLike,
    values: Array,
    space: Space,
    tr_s: float | None = None,
    names: Sequence[str] = (),
) -> None:
    """Write `values` (maps, features), with zeros outside the space.

    The `path` ends in `space.geometry.extension`. With a `tr_s`, the maps are scans, and it ends in
    `series_extension`. Their `names` go into the formats that have room for them.
    """
    mask, geometry = space.inside, space.geometry
    whole = np.zeros((len(values), mask.size), values.dtype)
    whole[:, nifti.storage_order(mask)] = values
    numbered = [f"map_{index}" for index in range(len(values))] if len(values) > 1 else ["value"]
    names = list(names) or numbered
    if isinstance(geometry, Grid):
        volumes = whole.T.reshape((*mask.shape, len(values)), order="F")
        nifti.write_image(path, volumes, geometry.affine, tr_s)
    elif isinstance(geometry, Regions):
        regions.write_maps(path, whole, geometry, names)
    elif isinstance(geometry, Surface):
        surfaces.write_surface(path, whole, geometry, names, tr_s)
    else:
        cifti.write_cifti(path, whole, geometry, names, tr_s)


def series_extension(geometry: Geometry) -> str:
    return geometry.extension.replace("dscalar", "dtseries")


def read_maps(path: PathLike, space: Space, only: int | None = None) -> Array:
    """Undo `write_maps`: shape (maps, features), or (1, features) for `only` one map."""
    places = nifti.storage_order(space.inside)
    maps = nifti.iter_volumes(path) if space.places is None else iter(read_places(path)[0])
    wanted = maps if only is None else itertools.islice(maps, only, only + 1)
    return np.array([each.ravel(order="F")[places] for each in wanted])
