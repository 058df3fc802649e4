"""Reading users' images quickly, and writing images on the data's grid."""

import io
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import nibabel
import numpy as np
from isal import igzip, isal_zlib

from chronobold.arrays import Array
from chronobold.errors import InputError
from chronobold.io.files import PathLike, atomic

_MAX_VOXELS = 2**28  # a 0.4 mm head; a header that claims more is damaged
_UNREADABLE: tuple[Any, ...] = (
    OSError,
    EOFError,
    ValueError,
    isal_zlib.error,
    nibabel.filebasedimages.ImageFileError,
    nibabel.spatialimages.HeaderDataError,
)


@dataclass(frozen=True, eq=False)
class Grid:
    shape: tuple[int, ...]
    affine: Array

    def matches(self, other: "Grid") -> bool:
        same_place = np.allclose(self.affine, other.affine, rtol=0, atol=1e-3)
        return tuple(self.shape) == tuple(other.shape) and same_place

    @property
    def voxel_mm(self) -> Array:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def coordinates(self) -> Array:
        """Each voxel's centre in millimetres, shape (x, y, z, 3)."""
        indices = np.moveaxis(np.indices(self.shape), 0, -1)
        return indices @ self.affine[:3, :3].T + self.affine[:3, 3]


def _unreadable(path: PathLike, error: Exception) -> InputError:
    return InputError(
        path,
        f"The image cannot be read: it is missing, cut short or damaged ({error}).",
        "Download or copy it again.",
    )


def _open(path: PathLike) -> Any:
    try:
        image: Any = nibabel.load(path)
    except _UNREADABLE as error:
        raise _unreadable(path, error) from None
    if np.prod(image.shape[:3], dtype=float) > _MAX_VOXELS:
        raise InputError(
            path, f"Its header claims the shape {image.shape}.", "Check the file: it is damaged."
        )
    return image


def read_grid(path: PathLike) -> Grid:
    image = _open(path)
    return Grid((*image.shape, 1, 1)[:3], image.affine)


def iter_volumes(path: PathLike) -> Iterator[Array]:
    """The volumes of a 3D or 4D image, scaled, one at a time. They are read-only."""
    image = _open(path)
    proxy, shape = image.dataobj, (*image.shape, 1, 1)[:3]
    size = int(np.prod(shape)) * proxy.dtype.itemsize
    try:
        with (igzip.open if str(path).endswith(".gz") else open)(path, "rb") as stream:
            stream.read(proxy.offset)
            for _ in range(int(np.prod(image.shape[3:]))):
                content = stream.read(size)
                if len(content) < size:
                    raise EOFError("it ends before its last volume")
                volume = np.frombuffer(content, proxy.dtype).reshape(shape, order="F")
                unscaled = proxy.slope == 1 and proxy.inter == 0
                yield volume if unscaled else volume * float(proxy.slope) + float(proxy.inter)
            stream.read(1)  # reaching the end is what makes gzip verify its checksum
    except _UNREADABLE as error:
        raise _unreadable(path, error) from None


def read_volume(path: PathLike) -> tuple[Array, Grid]:
    """A mask, atlas or map. A 4D image with one volume counts as 3D."""
    n_volumes = int(np.prod(_open(path).shape[3:]))
    if n_volumes != 1:
        raise InputError(
            path,
            f"It has {n_volumes} volumes, where one is expected.",
            "Save the volume that you mean as a 3D image.",
        )
    (volume,) = iter_volumes(path)
    return volume, read_grid(path)


def write_image(path: PathLike, values: Array, affine: Array, tr_s: float | None = None) -> None:
    """Write a gzipped 3D or 4D image. The same values always give the same bytes."""
    image = nibabel.Nifti1Image(values.astype(np.uint8) if values.dtype == bool else values, affine)
    image.header.set_xyzt_units("mm", "sec" if tr_s else None)
    if tr_s:
        image.header["pixdim"][4] = tr_s
    content = io.BytesIO()
    image.to_stream(content)
    with atomic(path) as scratch:
        scratch.write_bytes(igzip.compress(content.getbuffer(), compresslevel=1, mtime=0))


def write_masked(
    path: PathLike, values: Array, mask: Array, affine: Array, tr_s: float | None = None
) -> None:
    """Write `values` (volumes, voxels) as a 4D image that is zero outside `mask`."""
    volumes = np.zeros((len(values), mask.size), values.dtype)
    volumes[:, storage_order(mask)] = values
    write_image(path, volumes.T.reshape((*mask.shape, len(values)), order="F"), affine, tr_s)


def read_masked(path: PathLike, mask: Array, only: int | None = None) -> Array:
    """Undo `write_masked`: shape (volumes, voxels), or (1, voxels) for `only` one volume."""
    places, volumes = storage_order(mask), iter_volumes(path)
    wanted = volumes if only is None else itertools.islice(volumes, only, only + 1)
    return np.array([volume.ravel(order="F")[places] for volume in wanted])


def storage_order(mask: Array) -> Array:
    """Where the voxels of `volume[mask]` lie in a volume as NIfTI stores it."""
    return np.ravel_multi_index(np.nonzero(mask), mask.shape, order="F")
