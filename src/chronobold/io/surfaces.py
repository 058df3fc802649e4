"""Files on the cortical surface: GIFTI series, maps, labels and meshes, and FreeSurfer's own."""

import mmap
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from xml.parsers.expat import ExpatError

import numpy as np
from nibabel import freesurfer, gifti
from nibabel.filebasedimages import ImageFileError

from chronobold.core.arrays import Array
from chronobold.core.errors import InputError
from chronobold.core.space import CORTEX, Grayordinates, Mesh, Surface
from chronobold.io.files import FETCH, PathLike, atomic, read_start
from chronobold.io.formats import FSAVERAGE5, both_hemispheres, hemisphere_files, named_hemisphere
from chronobold.io.freesurfer import read_annotation, read_label
from chronobold.io.limits import MAX_VERTICES, check_limit
from chronobold.io.nifti import UNREADABLE

SIDES = {"L": "left", "R": "right"}
_STRUCTURE, _STRUCTURES = "AnatomicalStructurePrimary", {"L": "CortexLeft", "R": "CortexRight"}
_AGAIN = "Copy or convert the file again."
_SPARSE = "It lists the vertices that it has values for, as AFNI's sparse files do."
_MAKE_DENSE = "Give a value for every vertex, with `ConvertDset -pad_to_node`, and no such list."


@dataclass(frozen=True, eq=False)
class Hemisphere:
    """`values` are (maps, vertices), and `labels` names them if they are an atlas.

    `side` is L or R if the file's content says so. Unless it `is_whole`, the values end with the
    last vertex that the file lists.
    """

    values: Array
    side: str = ""
    labels: dict[int, str] = field(default_factory=dict)
    is_whole: bool = True


@contextmanager
def _reading(path: PathLike) -> Iterator[None]:
    if not read_start(path, 64):
        raise InputError(path, "The file is empty.", FETCH)
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        # FreeSurfer's reader raises a bare Exception.
        known = (*UNREADABLE, ExpatError, ImageFileError, IndexError, AttributeError)
        if not isinstance(error, known) and type(error) is not Exception:
            raise
        problem = f"It cannot be read: it is truncated, damaged or in another format ({error})."
        raise InputError(path, problem, _AGAIN) from None


def _side(image: Any) -> str:
    stated = (each.meta.get(_STRUCTURE) for each in (image, *image.darrays[:1]))
    return next((side for name in stated for side in "LR" if name == _STRUCTURES[side]), "")


def read_hemisphere(path: PathLike) -> Hemisphere:
    """A GIFTI file of values or labels, or FreeSurfer's `.annot` or `.label`."""
    name = os.fspath(path)
    with _reading(path):
        if name.endswith(".annot"):
            keys, labels = read_annotation(path)
            return Hemisphere(keys[None], labels=labels)
        if name.endswith(".label"):
            return Hemisphere(np.minimum(np.bincount(read_label(path)), 1)[None], is_whole=False)
        image: Any = gifti.GiftiImage.from_filename(name)
        if image.get_arrays_from_intent("pointset"):
            raise InputError(path, "It holds a mesh, not values on one.", "Give it as `mesh`.")
        if image.get_arrays_from_intent("node index"):
            raise InputError(path, _SPARSE, _MAKE_DENSE)
        values = np.vstack([each.data.reshape(len(each.data), -1).T for each in image.darrays])
        check_limit(path, values.shape[1], MAX_VERTICES, "vertices")
        table = image.labeltable.labels
        labels = {int(each.key): getattr(each, "label", None) or "" for each in table}
        return Hemisphere(values, _side(image), labels)


def check_side(path: PathLike, stated: str, expected: str) -> str:
    """A file's hemisphere, from what it `stated`, what is `expected` of it, or its name."""
    expected = expected or named_hemisphere(path)
    if stated and expected and stated != expected:
        raise InputError(
            path,
            f"It is named as the {SIDES[expected]} hemisphere, and its header says that it is of "
            f"the other hemisphere, the {SIDES[stated]}.",
            "Give the right file, or correct its header with `wb_command -set-structure`.",
        )
    if not stated and not expected:
        remedy = "Put hemi-L or hemi-R in its name, or give both files with {hemi} in the path."
        raise InputError(path, "Nothing says which hemisphere it is of.", remedy)
    return stated or expected


def _size(path: str) -> tuple[int, int]:
    """A GIFTI file's maps and vertices. GIFTI has no header, and decoding it all takes seconds."""
    if not os.path.lexists(path):
        remedy = "Both hemispheres are needed. Add it, or list the run under `exclude`."
        raise InputError(path, "This hemisphere's file is missing.", remedy)
    with (
        _reading(path),
        open(path, "rb") as stream,
        mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as text,
    ):
        if b"</GIFTI>" not in text[-1000:]:
            raise InputError(path, "It is truncated, or not a GIFTI file.", _AGAIN)
        tags = re.findall(rb"<DataArray\s[^>]*>", text)
        if any(b"NIFTI_INTENT_NODE_INDEX" in tag for tag in tags):
            raise InputError(path, _SPARSE, _MAKE_DENSE)
        shapes = [dict(re.findall(rb"Dim([01])\s*=\s*[\"'](\d+)", tag)) for tag in tags]
        (n_vertices,) = {int(shape[b"0"]) for shape in shapes}
        check_limit(path, n_vertices, MAX_VERTICES, "vertices")
        return sum(max(int(shape.get(b"1", 1)), 1) for shape in shapes), n_vertices


def surface_size(left: PathLike) -> tuple[int, Surface]:
    """How many maps or scans both hemispheres' files hold, and their vertices."""
    paths = both_hemispheres(left)
    (n_maps, n_left), (n_other, n_right) = map(_size, paths)
    if n_maps != n_other:
        problem = f"It has {n_other} scans, and the left hemisphere {n_maps}."
        raise InputError(paths[1], problem, "Give both hemispheres of the same run.")
    return n_maps, Surface.of(n_left, n_right)


def read_surface(left: PathLike) -> tuple[Array, Surface]:
    """Both hemispheres' values (maps, vertices), given the left one's file."""
    geometry, halves = surface_size(left)[1], []
    for side, path in zip("LR", both_hemispheres(left), strict=True):
        found = read_hemisphere(path)
        check_side(path, found.side, side)
        halves.append(found.values)
    return np.hstack(halves), geometry


def write_surface(
    left: PathLike, values: Array, geometry: Surface, names: list[str], tr_s: float | None
) -> None:
    """Write `values` (maps, vertices) into both hemispheres' files."""
    intent = "time series" if tr_s else "none"
    files = zip("LR", both_hemispheres(left), geometry.parts, strict=True)
    for side, path, (_, own) in reversed(list(files)):  # the left one marks both as done
        arrays = [
            gifti.GiftiDataArray(row.astype(np.float32), intent, meta={"Name": name})
            for name, row in zip(names, values[:, own], strict=True)
        ]
        about = gifti.GiftiMetaData({_STRUCTURE: _STRUCTURES[side]})
        with atomic(path) as scratch:
            scratch.write_bytes(gifti.GiftiImage(meta=about, darrays=arrays).to_bytes())


def _mesh(path: str, side: str) -> Mesh:
    with _reading(path):
        if not path.endswith((".gii", ".gii.gz")):
            return Mesh(*freesurfer.read_geometry(path))
        image: Any = gifti.GiftiImage.from_filename(path)
        check_side(path, _side(image), side)
        points, faces = (image.get_arrays_from_intent(each) for each in ("pointset", "triangle"))
        if not points or not faces:
            raise InputError(path, "It holds no mesh.", "Give a `.surf.gii` file.")
        return Mesh(points[0].data, faces[0].data)


def read_meshes(source: str | None, geometry: object, inflated: bool = False) -> dict[str, Mesh]:
    """The hemispheres' meshes by structure, from `FSAVERAGE5` or a path with `{hemi}`.

    The template lies halfway through the cortex, unless it is `inflated` for drawing.
    """
    if not source or not isinstance(geometry, Grayordinates):
        return {}
    if source == FSAVERAGE5:
        from nilearn.datasets import load_fsaverage

        known, meshes = load_fsaverage(FSAVERAGE5), {}
        for side, part in SIDES.items():
            kinds = ["inflated"] if inflated else ["pial", "white_matter"]
            own = [known[kind].parts[part] for kind in kinds]
            points = np.mean([each.coordinates for each in own], axis=0)
            meshes[CORTEX[side]] = Mesh(points, own[0].faces)
    elif "{hemi}" not in source:
        raise InputError(source, "A mesh's path holds {hemi}.", "Write it in place of L or R.")
    else:
        pairs = zip("LR", hemisphere_files(source), strict=True)
        meshes = {CORTEX[side]: _mesh(path, side) for side, path in pairs}
    for each in geometry.structures:
        if each.name in meshes and len(meshes[each.name].points) != each.n_vertices:
            raise InputError(
                source,
                f"The mesh has {len(meshes[each.name].points):,} vertices in {each.name}, and the "
                f"runs have {each.n_vertices:,}.",
                "Set `mesh` to a surface of the runs' space and density.",
            )
    return meshes
