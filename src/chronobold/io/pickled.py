"""Finding the arrays in a pickled `.npy` file, without running it and without loading them.

A pickle is a program. Here every name that it asks for gives an inert record of its arguments, and
every long string of bytes gives its place in the file.
"""

import io
import math
import pickle
import struct
from dataclasses import dataclass
from typing import Any, BinaryIO, ClassVar

import numpy as np

from chronobold.core.errors import InputError
from chronobold.io.files import FETCH, PathLike

_NUMPY_NAMES = ("_reconstruct", "ndarray", "dtype", "scalar", "_frombuffer")


@dataclass(frozen=True)
class StoredArray:
    """Numbers that lie in a file from the byte `offset` on."""

    offset: int
    shape: tuple[int, ...]
    dtype: str
    is_fortran: bool


class _Record:
    """Stands for a NumPy object: what it would be made from, and its state."""

    state: Any = ()

    def __init__(self, *arguments: object) -> None:
        self.arguments = arguments

    def __setstate__(self, state: object) -> None:
        self.state = state


@dataclass(frozen=True)
class _Bytes:
    offset: int
    size: int


class _Finder(pickle._Unpickler):
    """The standard library's reader in Python, as the one in C cannot skip bytes."""

    dispatch: ClassVar[dict[int, Any]] = dict(pickle._Unpickler.dispatch)

    def __init__(self, stream: BinaryIO) -> None:
        super().__init__(stream)
        self._stream = stream

    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] != "numpy" or name not in _NUMPY_NAMES:
            raise pickle.UnpicklingError(f"it asks to run {module}.{name}")
        return _Record

    def _skip_frame(self) -> None:
        self._stream.read(8)  # frames only tell a reader how much to buffer

    def _skip_bytes(self, form: str) -> None:
        (size,) = struct.unpack(form, self._stream.read(struct.calcsize(form)))
        self.append(_Bytes(self._stream.tell(), size))  # type: ignore[attr-defined]
        self._stream.seek(size, io.SEEK_CUR)

    dispatch[pickle.FRAME[0]] = _skip_frame
    dispatch[pickle.SHORT_BINBYTES[0]] = lambda self: self._skip_bytes("<B")
    dispatch[pickle.BINBYTES[0]] = lambda self: self._skip_bytes("<I")
    dispatch[pickle.BINBYTES8[0]] = lambda self: self._skip_bytes("<Q")


def _array(record: object) -> StoredArray | None:
    if not isinstance(record, _Record) or len(record.state) != 5:
        return None
    _, shape, kind, is_fortran, content = record.state
    if not isinstance(content, _Bytes):
        return None
    dtype = np.dtype(kind.state[1] + kind.arguments[0])
    if dtype.kind not in "iuf" or content.size != math.prod(shape) * dtype.itemsize:
        return None
    return StoredArray(content.offset, tuple(shape), dtype.str, bool(is_fortran))


def stored_arrays(path: PathLike) -> dict[str, StoredArray]:
    """The numerical arrays of a dict that `numpy.save` wrote. A plain array has the name ''."""
    form = np.lib.format
    try:
        with open(path, "rb") as stream:
            is_first = form.read_magic(stream) == (1, 0)
            header = form.read_array_header_1_0 if is_first else form.read_array_header_2_0
            shape, is_fortran, dtype = header(stream)
            if dtype.kind in "iuf":
                return {"": StoredArray(stream.tell(), shape, dtype.str, is_fortran)}
            (content,) = _Finder(stream).load().state[4]
        return {name: found for name, value in content.items() if (found := _array(value))}
    except pickle.UnpicklingError as error:
        problem = f"It is no plain dict of arrays: {error}. Nothing in it was run."
        raise InputError(path, problem, "Give the file as GLMsingle wrote it.") from None
    except (
        OSError, EOFError, ValueError, TypeError, LookupError, AttributeError, struct.error,
    ) as error:  # fmt: skip
        raise InputError(path, f"It is damaged, or no dict of arrays ({error!r}).", FETCH) from None
