"""GLMsingle's single-trial betas, from its Python and MATLAB versions. Its files have no affine."""

import math
import os
from collections.abc import Iterator

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import InputError
from chronobold.datasets.first_level.options import Beta
from chronobold.io.files import warn
from chronobold.io.matlab import is_hdf5, reading
from chronobold.io.pickled import StoredArray, stored_arrays

ENDINGS = (".npy", ".mat", ".hdf5", ".h5")
#: What Python and MATLAB call the betas. An array that was saved alone has no name.
_NAMES = ("betasmd", "modelmd", "")
_BLOCK_VALUES = 2**25


def _name(path: str, names: list[str]) -> str:
    if (found := next((name for name in _NAMES if name in names), None)) is None:
        problem = (
            f"It has neither `betasmd` nor `modelmd`, but {', '.join(names[:10]) or 'nothing'}."
        )
        raise InputError(path, problem, "Give one of GLMsingle's TYPEB, TYPEC or TYPED files.")
    return found


def _pickled(path: str) -> StoredArray:
    arrays = stored_arrays(path)
    return arrays[_name(path, list(arrays))]


def _is_matlab(dataset: object) -> bool:
    """MATLAB stores an array's axes in reverse."""
    return "MATLAB_class" in dataset.attrs or dataset.name == "/modelmd"  # type: ignore[attr-defined]


def betas_shape(path: str) -> tuple[int, ...]:
    """(x, y, z, trials), where a list of places has y and z of 1."""
    if path.endswith(".npy"):
        shape = _pickled(path).shape
    elif is_hdf5(path):
        import h5py

        with reading(path), h5py.File(path, "r") as file:
            dataset = file[_name(path, list(file))]
            shape = dataset.shape[::-1] if _is_matlab(dataset) else dataset.shape
    else:
        from scipy.io import whosmat

        with reading(path):
            shapes = {name: shape for name, shape, _ in whosmat(path, appendmat=False)}
        shape = shapes[_name(path, list(shapes))]
    if not 2 <= len(shape) <= 4:
        problem = f"Its betas have the shape {shape}, and not (x, y, z, trials)."
        raise InputError(path, problem, "Give one of GLMsingle's TYPEB, TYPEC or TYPED files.")
    return (*(*shape[:-1], 1, 1)[:3], shape[-1])


def read_glmsingle(path: str) -> list[Beta]:
    if os.path.basename(path).startswith(("TYPEC", "TYPED")):
        warn(
            path,
            "GLMsingle chose its noise regressors and any shrinkage by the conditions' repeats in "
            "all runs, the test runs among them. That can raise a score a little. Its TYPEB betas "
            "owe nothing to the conditions.",
        )
    return [Beta("", path, volume) for volume in range(betas_shape(path)[3])]


def iter_betas(path: str) -> Iterator[Array]:
    """Each trial's (x, y, z). Only MATLAB's older format is loaded whole."""
    *grid, count = betas_shape(path)
    step = max(_BLOCK_VALUES // math.prod(grid), 1)
    spans = [slice(start, min(start + step, count)) for start in range(0, count, step)]
    with reading(path):
        for block in _blocks(path, spans):
            yield from np.moveaxis(block.reshape(*grid, -1), -1, 0)


def _blocks(path: str, spans: list[slice]) -> Iterator[Array]:
    """Shape (..., trials), for each span of trials."""
    if path.endswith(".npy"):
        stored = _pickled(path)
        yield from (_read_span(path, stored, span) for span in spans)
    elif is_hdf5(path):
        import h5py

        with h5py.File(path, "r") as file:
            dataset = file[_name(path, list(file))]
            is_reversed = _is_matlab(dataset)
            yield from (dataset[span].T if is_reversed else dataset[..., span] for span in spans)
    else:
        from scipy.io import loadmat

        stored = loadmat(path, variable_names=_NAMES[:2], appendmat=False)
        yield stored[_name(path, list(stored))]


def _read_span(path: str, stored: StoredArray, span: slice) -> Array:
    *grid, count = stored.shape
    n_places, width, size = math.prod(grid), span.stop - span.start, np.dtype(stored.dtype).itemsize

    def read(start: int, n_values: int) -> Array:
        return np.fromfile(path, stored.dtype, n_values, offset=stored.offset + start * size)

    if stored.is_fortran:
        return read(span.start * n_places, width * n_places).reshape((*grid, width), order="F")
    found, step = np.empty((n_places, width), stored.dtype), max(_BLOCK_VALUES // 4 // count, 1)
    for start in range(0, n_places, step):
        rows = found[start : start + step]
        rows[:] = read(start * count, len(rows) * count).reshape(len(rows), count)[:, span]
    return found.reshape(*grid, width)
