"""MATLAB's files, of version 5 to 7 and of version 7.3, which is HDF5."""

import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from chronobold.core.errors import InputError
from chronobold.io.files import FETCH, PathLike, read_start

#: The fields of a struct that are read, each with those of its own that are.
Fields = Mapping[str, "Fields"]
_HDF5 = b"\x89HDF\r\n\x1a\n"


def is_hdf5(path: PathLike) -> bool:
    start = read_start(path, 520)
    return _HDF5 in (start[:8], start[512:])


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Report whatever a library makes of a broken file."""
    from scipy.io.matlab import MatReadError

    try:
        yield
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        TypeError,
        LookupError,
        EOFError,
        zlib.error,
        MatReadError,
    ) as error:
        raise InputError(path, f"It is damaged, or of another format ({error}).", FETCH) from None


def read_struct(path: PathLike, variable: str, wanted: Fields) -> dict[str, Any]:
    """A struct's `wanted` fields. Absent ones are left out.

    Inside it, structs and cells are lists, whatever their size, and numbers are flat arrays.
    """
    with reading(path):
        if is_hdf5(path):
            import h5py

            with h5py.File(path, "r") as file:
                found = _of_hdf5(file[variable], wanted) if variable in file else []
        else:
            from scipy.io import loadmat

            stored = loadmat(path, variable_names=[variable], appendmat=False)
            found = _of_version_5(stored[variable], wanted) if variable in stored else []
    if not (isinstance(found, list) and found and isinstance(found[0], dict)):
        raise InputError(path, f"It holds no struct '{variable}'.", "Give the tool's own file.")
    return found[0]


def _of_version_5(value: Any, wanted: Fields) -> Any:
    if names := value.dtype.names:
        known = [name for name in wanted if name in names]
        return [{n: _of_version_5(own[n], wanted[n]) for n in known} for own in value.ravel("F")]
    if value.dtype.kind == "O":
        return [_of_version_5(cell, wanted) for cell in value.ravel("F") if cell is not None]
    if value.dtype.kind == "U":
        return str(value.ravel()[0]) if value.size == 1 else [s.rstrip() for s in value.ravel()]
    return np.asarray(value, float).ravel("F")


def _of_hdf5(node: Any, wanted: Fields) -> Any:
    import h5py

    if isinstance(node, h5py.Group):
        known = {name: node[name] for name in wanted if name in node}
        # In an array of structs, each field is a list of references without a class of its own.
        if any(_is_listed(field) and "MATLAB_class" not in field.attrs for field in known.values()):
            columns = [_of_hdf5(field, wanted[name]) for name, field in known.items()]
            return [dict(zip(known, row, strict=True)) for row in zip(*columns, strict=True)]
        return [{name: _of_hdf5(field, wanted[name]) for name, field in known.items()}]
    if node.attrs.get("MATLAB_empty"):
        return []
    if _is_listed(node):
        return [_of_hdf5(node.file[reference], wanted) for reference in node[()].ravel()]
    if node.attrs.get("MATLAB_class") in (b"char", "char"):
        return np.asarray(node[()], "<u2").tobytes().decode("utf-16-le")
    return np.asarray(node[()], float).ravel()


def _is_listed(node: Any) -> bool:
    return getattr(node, "dtype", None) == np.dtype("O")
