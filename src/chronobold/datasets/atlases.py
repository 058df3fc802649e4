"""A user's mask, atlas or map, laid on runs that are no volumes."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import InputError, suggestion, warn_of_data
from chronobold.core.space import CORTEX, Geometry, Grayordinates, Grid, Regions
from chronobold.io import surfaces
from chronobold.io.cifti import open_cifti
from chronobold.io.files import warn
from chronobold.io.formats import hemisphere_files, kind_of
from chronobold.io.labels import restore_whole_numbers, without_background
from chronobold.io.maps import only_map, read_image
from chronobold.io.nifti import read_labels
from chronobold.io.regions import geometry_without_hash, read_given_map, without_hash

_FITTING = {
    "volume": "a NIfTI volume",
    "surface": "a GIFTI file, a `.annot`, a `.label` or a CIFTI file",
    "grayordinates": "a CIFTI file, or a GIFTI file, `.annot` or `.label` for the cortex",
    "regions": "the regions' names under `regions`",
}
_FITS = {
    "volume": {"volume"},
    "surface": {"surface", "grayordinates"},
    "grayordinates": {"surface", "grayordinates", "volume"},
    "regions": {"regions"},
}


@dataclass(frozen=True, eq=False)
class Layer:
    """One file's `values` (places,), which are NaN where it has none, and those that it `stored`.

    `labels` names its regions if it is an atlas, and `side` is L or R for one hemisphere's file.
    The value 0 is a region only if it is among the `labels`.
    """

    path: str
    values: Array
    stored: Array
    labels: dict[int, str] = field(default_factory=dict)
    side: str = ""


def listing(names: Sequence[str], most: int = 30) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def check_kind(path: str, kind: str) -> None:
    """Refuse a file that cannot be laid on runs of this kind."""
    if kind_of(path) not in _FITS[kind] or ("{hemi}" in path and kind_of(path) != "surface"):
        runs = {"volume": "volumes", "surface": "surfaces", "regions": "regions"}.get(kind, kind)
        own = {"volume": "a volume", "surface": "a surface"}.get(kind_of(path), kind_of(path))
        raise InputError(
            path, f"It holds {own}, and the runs are {runs}.", f"Give {_FITTING[kind]}."
        )


def _other_mesh(path: str, has: str, structure: str, count: int) -> InputError:
    return InputError(
        path,
        f"It has {has} vertices, and the runs have {count:,} in {structure}. So it is of another "
        "mesh, or of the other hemisphere.",
        "Resample it to the runs' mesh, with `wb_command -label-resample` or `mri_surf2surf`.",
    )


def _hemisphere(path: str, expected: str, geometry: Grayordinates) -> Layer:
    found = surfaces.read_hemisphere(path)
    side = surfaces.check_side(path, found.side, expected)
    given, labels = without_background(only_map(path, found.values), found.labels)
    for structure, own in geometry.parts:
        if structure.name == CORTEX[side]:
            count = structure.n_vertices
            if len(given) > count or (found.is_whole and len(given) < count):
                has = f"{'' if found.is_whole else 'at least '}{len(given):,}"
                raise _other_mesh(path, has, structure.name, count)
            values = np.full(geometry.shape, np.nan)
            values[own] = np.pad(given, (0, count - len(given)))[structure.indices]
            return Layer(path, values, given, labels, side)
    problem = f"It is of the {surfaces.SIDES[side]} hemisphere, which the runs do not have."
    raise InputError(path, problem, "Give the other hemisphere's file.")


def _at_voxels(volume: Array, grid: Grid, geometry: Grayordinates) -> Array:
    """The nearest voxel's value for each grayordinate that is a voxel."""
    indices = np.rint(
        np.c_[geometry.coordinates({}), np.ones(geometry.shape)] @ np.linalg.inv(grid.affine)[:3].T
    )
    inside = ((indices >= 0) & (indices < grid.shape)).all(axis=1)
    values = np.full(geometry.shape, np.nan)
    values[inside] = volume[tuple(indices[inside].astype(int).T)]
    return values


def _grayordinates(path: str, geometry: Grayordinates) -> Layer:
    """By structure and index: an atlas may hold the medial wall, or lack the subcortex."""
    opened = open_cifti(path)
    source = opened.geometry
    if not isinstance(source, Grayordinates):
        raise InputError(path, "It holds parcels.", "Give a `.dlabel.nii` or a `.dscalar.nii`.")
    given = restore_whole_numbers(only_map(path, opened.values), opened.values)
    given, labels = without_background(given, opened.labels)
    values = np.full(geometry.shape, np.nan)
    if source.grid:
        volume = np.full(source.grid.shape, np.nan)
        for structure, own in source.parts:
            if not structure.n_vertices:
                volume[tuple(structure.indices.T)] = given[own]
        values = _at_voxels(volume, source.grid, geometry)
    meshes = {each.name: (each, own) for each, own in source.parts if each.n_vertices}
    for structure, own in geometry.parts:
        if structure.n_vertices and structure.name in meshes:
            theirs, taken = meshes[structure.name]
            if theirs.n_vertices != structure.n_vertices:
                raise _other_mesh(path, f"{theirs.n_vertices:,}", theirs.name, structure.n_vertices)
            whole = np.full(theirs.n_vertices, np.nan)
            whole[theirs.indices] = given[taken]
            values[own] = whole[structure.indices]
    return Layer(path, values, given, labels)


def _regions(path: str, geometry: Regions) -> Layer:
    values, source = read_given_map(path) if path.endswith(".csv") else read_image(path)
    assert isinstance(source, Regions)
    geometry = geometry_without_hash(geometry)
    known = set(geometry.names)
    marked = np.flatnonzero(np.nan_to_num(values))
    if unknown := [source.names[index] for index in marked if source.names[index] not in known]:
        warn(path, f"The runs lack these of its regions: {listing(unknown)}.")
    return Layer(path, geometry.take(values, source), values)


def read_layers(path: str, geometry: Grayordinates | Regions) -> list[Layer]:
    """A layer for each file: two where the path holds `{hemi}`."""
    check_kind(path, geometry.kind)
    if isinstance(geometry, Regions):
        return [_regions(path, geometry)]
    if kind_of(path) == "grayordinates":
        return [_grayordinates(path, geometry)]
    if kind_of(path) == "volume":
        warn_of_data(f"{os.path.basename(path)} is a volume, so it takes no vertex of the cortex.")
        volume, grid = read_labels(path)
        return [Layer(path, _at_voxels(volume, grid, geometry), volume)]
    paths = hemisphere_files(path)
    sides = "LR" if paths[1:] else [""]
    return [_hemisphere(each, side, geometry) for each, side in zip(paths, sides, strict=True)]


def read_values(path: str, geometry: Grayordinates | Regions) -> Array:
    """A mask or a map (places,), with zero in place of NaN."""
    total = np.zeros(geometry.shape)
    for layer in read_layers(path, geometry):
        total += np.nan_to_num(layer.values, posinf=0, neginf=0)
        if 0 in layer.labels:  # a region, and so inside a mask
            total += layer.values == 0
    return total


def check_names(source: str, what: str, asked: list[str], known: list[str]) -> None:
    unknown = set(asked).difference(known)
    for name in (name for name in asked if name in unknown):
        raise InputError(source, f"There is no {what} '{name}'.", suggestion(name, known))


def named_regions(geometry: Regions, asked: list[str] | None) -> tuple[Array, list[str]]:
    """A table's regions (places,), counted from 1 in the order `asked`, and their names."""
    names = list(dict.fromkeys(map(without_hash, asked) if asked else geometry.names))
    check_names("rois", "region", names, list(geometry.names))
    index = {name: number for number, name in enumerate(names, 1)}
    return np.array([index.get(name, 0) for name in geometry.names], np.int32), names


def named_structures(geometry: Geometry, asked: list[str]) -> tuple[Array, list[str]]:
    """As `named_regions`. Any case will do, and THALAMUS stands for both sides."""
    parts = geometry.parts if isinstance(geometry, Grayordinates) else []
    known = [structure.name for structure, _ in parts]
    names: list[str] = []
    for typed in asked:
        name = typed.upper().removeprefix("CIFTI_STRUCTURE_")
        found = [each for each in known if each in (name, f"{name}_LEFT", f"{name}_RIGHT")]
        check_names("rois", "structure", found or [name], known)
        names += [each for each in found if each not in names]
    labelled = np.zeros(geometry.shape, np.int32)
    for structure, own in parts:
        labelled[own] = names.index(structure.name) + 1 if structure.name in names else 0
    return labelled, names
