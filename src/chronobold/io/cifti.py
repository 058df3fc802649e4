"""CIFTI-2 files: series, maps and labels of grayordinates, and series of parcels."""

import math
import os
from dataclasses import dataclass
from functools import lru_cache
from typing import Any
from xml.parsers.expat import ExpatError

import nibabel
import numpy as np
from nibabel import cifti2
from nibabel.arrayproxy import ArrayProxy
from nibabel.cifti2.parse_cifti2 import Cifti2Parser

from chronobold.core.arrays import Array
from chronobold.core.errors import InputError
from chronobold.core.space import Grayordinates, Grid, Regions, Structure
from chronobold.io.files import FETCH, PathLike, atomic, read_start
from chronobold.io.limits import MAX_VERTICES, check_limit
from chronobold.io.nifti import UNREADABLE, check_shape
from chronobold.io.regions import checked_regions

_PREFIX = "CIFTI_STRUCTURE_"
_CIFTI_EXTENSION = 32
_AGAIN = "Copy it again, or convert it with `wb_command -file-convert -cifti-version-convert`."


@dataclass(frozen=True)
class SeriesAxis:
    """When a series' first map is, and the step to the next. Other files have zeros here."""

    start: float = 0.0
    step: float = 0.0
    unit: str = "SECOND"


@dataclass(frozen=True, eq=False)
class CiftiFile:
    """`values` (maps, places) are read on demand."""

    values: Any
    geometry: Grayordinates | Regions
    series: SeriesAxis
    labels: dict[int, str]


def _grayordinates(mapping: Any) -> Grayordinates:
    structures = tuple(
        Structure(
            model.brain_structure.removeprefix(_PREFIX),
            np.array(list(model.vertex_indices or model.voxel_indices_ijk)),
            model.surface_number_of_vertices or 0,
        )
        for model in sorted(mapping.brain_models, key=lambda model: model.index_offset)
    )
    if all(structure.n_vertices for structure in structures):
        return Grayordinates(structures)
    transform = mapping.volume.transformation_matrix_voxel_indices_ijk_to_xyz
    affine = np.array(transform.matrix, float)
    affine[:3] *= 10.0 ** (transform.meter_exponent + 3)
    return Grayordinates(structures, Grid(tuple(mapping.volume.volume_dimensions), affine))


def _check_places(path: PathLike, geometry: Grayordinates) -> None:
    if geometry.grid:
        check_shape(path, geometry.grid.shape)
    for structure in geometry.structures:
        check_limit(path, structure.n_vertices, MAX_VERTICES, f"vertices in {structure.name}")
        sizes = structure.n_vertices or (geometry.grid.shape if geometry.grid else 0)
        if ((structure.indices < 0) | (structure.indices >= sizes)).any():
            problem = f"Some places of {structure.name} lie outside its mesh or its volume."
            raise InputError(path, problem, "Write the file again.")


def _series_axis(rows: Any) -> SeriesAxis:
    if rows.indices_map_to_data_type != "CIFTI_INDEX_TYPE_SERIES":
        return SeriesAxis()
    scale = 10.0**rows.series_exponent
    return SeriesAxis(rows.series_start * scale, rows.series_step * scale, rows.series_unit.upper())


@lru_cache(maxsize=4)
def _described(xml: bytes) -> tuple[Grayordinates | list[str], SeriesAxis, dict[int, str]]:
    """A subject's files share their description, which takes longer to parse than a map to read."""
    parser = Cifti2Parser()
    parser.parse(string=xml)
    header: Any = parser.header
    rows, columns = header.get_index_map(0), header.get_index_map(1)
    series = _series_axis(rows)
    table = next((each.label_table for each in rows.named_maps), None) or {}
    labels = {int(key): str(each.label) for key, each in table.items()}
    if columns.indices_map_to_data_type == "CIFTI_INDEX_TYPE_PARCELS":
        return [str(parcel.name) for parcel in columns.parcels], series, labels
    return _grayordinates(columns), series, labels


def open_cifti(path: PathLike) -> CiftiFile:
    """Read a file's description, and check that its values are all there."""
    if not read_start(path, 64):
        raise InputError(path, "The image is an empty file.", FETCH)
    try:
        with open(path, "rb") as stream:
            header: Any = nibabel.Nifti2Header.from_fileobj(stream, check=False)
        (xml,) = (each.content for each in header.extensions if each.code == _CIFTI_EXTENSION)
        shape, dtype = header.get_data_shape()[4:], header.get_data_dtype()
        check_limit(path, math.prod(shape[1:]), MAX_VERTICES, "grayordinates")
        places, series, labels = _described(xml.rstrip(b"\0"))
        slope, inter = header.get_slope_inter()
    except InputError:
        raise
    except (*UNREADABLE, ExpatError, AttributeError, cifti2.Cifti2HeaderError) as error:
        problem = f"It is not a CIFTI-2 file, or its header is damaged ({error})."
        raise InputError(path, problem, _AGAIN) from None
    geometry = checked_regions(path, places) if isinstance(places, list) else places
    if shape[1:] != geometry.shape:
        problem = f"Its values, of shape {shape}, are not those of its {geometry}."
        raise InputError(path, problem, "Give a series, a map or labels.")
    if isinstance(geometry, Grayordinates):
        _check_places(path, geometry)
    offset = header.get_data_offset()
    if os.path.getsize(path) < offset + math.prod(shape) * dtype.itemsize:
        raise InputError(path, "The image is truncated.", "Copy or convert the image again.")
    layout = (shape, dtype, offset, slope or 1.0, inter or 0.0)
    return CiftiFile(ArrayProxy(os.fspath(path), layout, mmap=False), geometry, series, labels)


def _brain_models(geometry: Grayordinates) -> Any:
    mapping = cifti2.Cifti2MatrixIndicesMap([1], "CIFTI_INDEX_TYPE_BRAIN_MODELS")
    if grid := geometry.grid:
        transform = cifti2.Cifti2TransformationMatrixVoxelIndicesIJKtoXYZ(-3, grid.affine)
        mapping.volume = cifti2.Cifti2Volume(grid.shape, transform)
    for structure, own in geometry.parts:
        name, count = _PREFIX + structure.name, len(structure.indices)
        model = cifti2.Cifti2BrainModel(int(own.start), count, brain_structure=name)
        if structure.n_vertices:
            model.model_type = "CIFTI_MODEL_TYPE_SURFACE"
            model.surface_number_of_vertices = structure.n_vertices
            model.vertex_indices = cifti2.Cifti2VertexIndices(structure.indices.tolist())
        else:
            model.model_type = "CIFTI_MODEL_TYPE_VOXELS"
            model.voxel_indices_ijk = cifti2.Cifti2VoxelIndicesIJK(structure.indices.tolist())
        mapping.append(model)
    return mapping


def write_cifti(
    path: PathLike, values: Array, geometry: Grayordinates, names: list[str], tr_s: float | None
) -> None:
    """Write `values` (maps, places) as a series if there is a `tr_s`, or else as named maps."""
    rows = cifti2.SeriesAxis(0, tr_s, len(values)) if tr_s else cifti2.ScalarAxis(names)
    matrix = cifti2.Cifti2Matrix()
    matrix.append(rows.to_mapping(0))
    matrix.append(_brain_models(geometry))
    xml = cifti2.Cifti2Header(matrix).to_xml()
    # As plain NIfTI-2: nibabel's CIFTI image would expand the description to check its size.
    stored = values.astype(np.int32 if values.dtype.kind in "biu" else np.float32, copy=False)
    image: Any = nibabel.Nifti2Image(stored.reshape(1, 1, 1, 1, *stored.shape), None)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension(_CIFTI_EXTENSION, xml))
    intent = "ConnDenseSeries" if tr_s else "ConnDenseScalar"
    image.header.set_intent(intent, name=intent)
    with atomic(path) as scratch, open(scratch, "wb") as stream:
        image.to_stream(stream)
