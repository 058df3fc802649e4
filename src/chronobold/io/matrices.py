"""Series and kernels, stored as uncompressed NIfTI-2 that nibabel opens and can memory-map.

A matrix of shape (rows, columns) is an image of shape (columns, 1, 1, rows): a cleaned series is
(voxels, 1, 1, scans), and each scan is contiguous on disk.
"""

import weakref
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import nibabel
import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.kernel import ScanKernel
from chronobold.io.files import PathLike, atomic
from chronobold.io.layout import MASK, OUTSIDE_MASK, OUTSIDE_SERIES, SERIES
from chronobold.io.maps import read_image, with_extension

_DATA_OFFSET = 544


def _header(shape: tuple[int, ...], dtype: Any) -> bytes:
    header = nibabel.Nifti2Header()
    header.set_data_shape((shape[1], 1, 1, shape[0]))
    header.set_data_dtype(dtype)
    header.set_data_offset(_DATA_OFFSET)
    return bytes(header.binaryblock.ljust(_DATA_OFFSET, b"\0"))


def write_matrix(path: PathLike, matrix: Array) -> None:
    with atomic(path) as scratch, open(scratch, "wb") as stream:
        stream.write(_header(matrix.shape, matrix.dtype))
        stream.write(np.ascontiguousarray(matrix).data)


def reserve_matrix(path: PathLike, shape: tuple[int, int]) -> None:
    """A matrix of float32 for `write_row` to fill, inside a folder that is written atomically."""
    with open(path, "wb") as stream:
        stream.write(_header(shape, np.float32))


def write_row(path: PathLike, row: int, values: Array) -> None:
    with open(path, "r+b") as stream:
        stream.seek(_DATA_OFFSET + row * values.nbytes)
        stream.write(values.data)


class StoredMatrix:
    """Some `columns` of a matrix on disk. Indexing reads rows, and nothing stays in memory."""

    def __init__(self, path: PathLike, columns: Array | None = None) -> None:
        with open(path, "rb") as stream:
            header = nibabel.Nifti2Header(stream.read(nibabel.Nifti2Header.sizeof_hdr), check=False)
        n_columns, _, _, n_rows = map(int, header.get_data_shape())
        self._path, self._dtype = path, header.get_data_dtype()
        self._stored = (n_rows, n_columns)
        whole = columns is None or np.array_equal(columns, np.arange(n_columns))
        self._columns = None if whole else columns
        self._mapping: weakref.ref[Array] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self._stored if self._columns is None else (self._stored[0], len(self._columns))

    def __getitem__(self, rows: Any, /) -> Array:
        # Views of one mapping, while any is in use: a scheduler counts each mapping's pages anew.
        shared = self._mapping() if self._mapping else None
        if shared is None:
            shared = np.memmap(self._path, self._dtype, "r", _DATA_OFFSET, self._stored)
            self._mapping = weakref.ref(shared)
        mapped = np.asarray(shared)
        return mapped[rows] if self._columns is None else mapped[rows].take(self._columns, axis=-1)

    def select(self, columns: Array) -> "StoredMatrix":
        return StoredMatrix(
            self._path, columns if self._columns is None else self._columns[columns]
        )


class JoinedMatrix(StoredMatrix):
    """Columns of two stored matrices, interleaved. `is_second` tells which each comes from."""

    def __init__(self, first: StoredMatrix, second: StoredMatrix, is_second: Array) -> None:
        self._first, self._second, self._is_second = first, second, is_second

    @property
    def shape(self) -> tuple[int, ...]:
        return self._first.shape[0], len(self._is_second)

    def __getitem__(self, rows: Any, /) -> Array:
        first = self._first[rows]
        joined = np.empty((*first.shape[:-1], len(self._is_second)), first.dtype)
        joined[..., ~self._is_second], joined[..., self._is_second] = first, self._second[rows]
        return joined

    def select(self, columns: Array) -> "JoinedMatrix":
        is_second = self._is_second[columns]
        first = (np.cumsum(~self._is_second) - 1)[columns][~is_second]
        second = (np.cumsum(self._is_second) - 1)[columns][is_second]
        return JoinedMatrix(self._first.select(first), self._second.select(second), is_second)


def mask_of(series: str, which: str = MASK) -> Array:
    """The places of the cleaned run whose file is `series`."""
    return read_image(with_extension(series.removesuffix(SERIES) + which))[0] > 0


def stored_voxels(series: str, roi: Array) -> StoredMatrix:
    """The places that the mask `roi` marks, of the cleaned run whose file is `series`."""
    brain = mask_of(series)
    inside = StoredMatrix(series, np.flatnonzero(roi[brain]))
    if brain[roi].all():
        return inside
    others = mask_of(series, OUTSIDE_MASK)
    outside = StoredMatrix(
        series.removesuffix(SERIES) + OUTSIDE_SERIES, np.flatnonzero(roi[others])
    )
    return JoinedMatrix(inside, outside, ~brain[roi])


_MAX_ENTRIES = 2**25  # 256 MB


def write_kernels(
    runs: Sequence[StoredMatrix],
    chosen: Array | None,
    path: str,
    is_useful: bool = True,
    each: Callable[..., Iterable[Array]] = map,
) -> None:
    """Write one kernel (scans, scans), or one for each fold's voxels, one below the other.

    `chosen` is boolean, (folds, voxels); None stands for all voxels. Unless a kernel `is_useful`,
    the voxels are enough for it to pay, and the scans few enough for it to fit, a single zero is
    written, and the decoders work on the voxels. `each` may spread the folds over processes.
    """
    chosen = np.ones((1, runs[0].shape[1]), bool) if chosen is None else chosen
    if (chosen == chosen[0]).all():
        chosen = chosen[:1]
    n_scans = sum(run.shape[0] for run in runs)
    if not is_useful or 2 * chosen[0].sum() < n_scans or len(chosen) * n_scans**2 > _MAX_ENTRIES:
        write_matrix(path, np.zeros((1, 1)))
        return

    def products(voxels: Array) -> Array:
        selected = [run.select(np.flatnonzero(voxels)) for run in runs]
        small = n_scans * voxels.sum() <= 4 * _MAX_ENTRIES
        return ScanKernel([run[:] for run in selected] if small else selected).matrix()

    kernels = np.empty((len(chosen), n_scans, n_scans))
    for kernel, found in zip(kernels, each(products, list(chosen)), strict=True):
        kernel[:] = found
    write_matrix(path, kernels.reshape(-1, n_scans))


def read_kernel(path: str | None, fold: int) -> Array | None:
    """The kernel of the fold's voxels, if the job wrote one."""
    stored = StoredMatrix(path) if path else None
    if stored is None or stored.shape == (1, 1):
        return None
    n_rows, n_scans = stored.shape
    start = fold * n_scans if n_rows > n_scans else 0
    return stored[start : start + n_scans]
