"""The maps in any tool's files of betas, and their geometry."""

import hashlib
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.space import Geometry, Grid
from chronobold.datasets.first_level import glmsingle
from chronobold.datasets.masks import read_mask
from chronobold.datasets.options import BetaFiles
from chronobold.io.formats import kind_of
from chronobold.io.maps import read_places
from chronobold.io.nifti import iter_volumes, open_image, read_grid


def is_bare(path: str) -> bool:
    """Whether the file is an array without a grid."""
    return path.endswith(glmsingle.ENDINGS)


def outline(path: str) -> tuple[Geometry, int]:
    """A file's geometry and its number of maps. A bare array gets voxels of 1 mm."""
    if is_bare(path):
        *shape, count = glmsingle.betas_shape(path)
        return Grid(tuple(shape), np.eye(4)), count
    if kind_of(path) == "volume":
        return read_grid(path), int(np.prod(open_image(path).shape[3:]))
    values, geometry = read_places(path)
    return geometry, len(values)


def geometry_of(files: BetaFiles) -> Geometry:
    return read_grid(files.reference) if files.reference else outline(files.paths[0])[0]


def _maps(path: str, reference: str | None) -> Iterator[Array]:
    if not is_bare(path):
        yield from iter_volumes(path) if kind_of(path) == "volume" else read_places(path)[0]
        return
    grid = read_grid(reference) if reference else None
    if grid is None or grid.shape == glmsingle.betas_shape(path)[:3]:
        yield from glmsingle.iter_betas(path)
        return
    # A list of the mask's voxels. MATLAB counts them along the first axis first, NumPy the last.
    mask = read_mask(str(reference), grid)
    for values in glmsingle.iter_betas(path):
        volume = np.zeros(grid.shape, np.float32)
        view, inside = (volume.T, mask.T) if path.endswith(".mat") else (volume, mask)
        view[inside] = values.ravel()
        yield volume


def read_betas(runs: Sequence[BetaFiles]) -> Iterator[tuple[int, int, Array]]:
    """Each beta's run, its row in that run and its map, in an order that reads each file once."""
    wanted: dict[str, dict[int, tuple[int, int]]] = {}
    for run, files in enumerate(runs):
        for row, (path, volume) in enumerate(zip(files.paths, files.volumes, strict=True)):
            wanted.setdefault(path, {})[volume] = run, row
    for path, places in wanted.items():
        maps = itertools.islice(_maps(path, runs[0].reference), max(places) + 1)
        for volume, values in enumerate(maps):
            if volume in places:
                yield *places[volume], np.asarray(values, np.float32)


def map_digest(values: Array) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(np.nan_to_num(values), "<f4").data).digest()


def run_digest(digests: Sequence[bytes]) -> str:
    """Tells a run by the `map_digest` of its betas, under any name and in any order."""
    return hashlib.sha256(b"".join(sorted(digests))).hexdigest()[:16]
