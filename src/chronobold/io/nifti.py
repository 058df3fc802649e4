"""Reading users' images, and writing images on the data's grid.

nibabel reads every header, and the voxels of every format but `.nii` and `.nii.gz`. Those two are
streamed, which is faster and keeps one volume in memory.
"""

import io
import math
import os
import zlib
from collections.abc import Iterator
from typing import Any

import nibabel
import numpy as np
from isal import igzip, isal_zlib
from nibabel.arrayproxy import ArrayProxy
from nibabel.filebasedimages import ImageFileError
from nibabel.openers import ImageOpener
from nibabel.spatialimages import HeaderDataError, ImageDataError, SpatialImage

from chronobold.core.arrays import Array
from chronobold.core.errors import InputError
from chronobold.core.space import Grid
from chronobold.io.files import FETCH, PathLike, atomic, read_start
from chronobold.io.labels import restore_whole_numbers

_MAX_VOXELS = 512**3  # a 0.5 mm head
UNREADABLE: tuple[Any, ...] = (
    OSError,
    EOFError,
    ValueError,
    TypeError,
    KeyError,
    OverflowError,
    zlib.error,
    isal_zlib.error,
    HeaderDataError,
    ImageDataError,
    nibabel.wrapstruct.WrapStructError,
)
_CONVERT = "Copy or convert the image again."
_TO_NIFTI = "Convert it to a NIfTI volume (.nii or .nii.gz)."


def _unreadable(path: PathLike, error: Exception) -> InputError:
    if isinstance(error, FileNotFoundError):
        problem = f"A file that is part of the image is missing ({error.filename or error})."
        return InputError(path, problem, "Put it beside this one.")
    return InputError(
        path,
        f"The image cannot be read: it is truncated or damaged ({error}).",
        "Download or copy it again.",
    )


def is_plain_nifti(path: PathLike) -> bool:
    return os.fspath(path).endswith((".nii", ".nii.gz"))


def _unrecognised(path: PathLike) -> InputError:
    """Why nibabel cannot tell a file's format."""
    start = read_start(path, 540)
    if not is_plain_nifti(path):
        problem = "It is not in a format that nibabel reads, or a file of its pair is missing."
        return InputError(path, problem, _TO_NIFTI)
    compressed = start.startswith(b"\x1f\x8b")
    if compressed != os.fspath(path).endswith(".gz"):
        state, ending = ("", ".nii.gz") if compressed else ("not ", ".nii")
        remedy = f"If it is a NIfTI image, end its name with {ending}."
        return InputError(path, f"It is {state}compressed, unlike what its name says.", remedy)
    return InputError(path, "It is not a NIfTI image, or its header is truncated.", _CONVERT)


def _with_least_offset(path: PathLike) -> Any:
    """A single-file NIfTI whose `vox_offset` points into its header; None for any other image.

    By the standard, its voxels follow the header. nibabel refuses it, or reads from byte 0.
    """
    with ImageOpener(os.fspath(path)) as stream:
        block = stream.read(nibabel.Nifti2Header.sizeof_hdr)
    for kind in (nibabel.Nifti1Image, nibabel.Nifti2Image):
        form: Any = kind.header_class
        if form.may_contain_header(block):
            header = form(block[: form.sizeof_hdr], check=False)
            if (
                header["magic"] == form.single_magic
                and header["vox_offset"] < form.single_vox_offset
            ):
                header.set_data_offset(form.single_vox_offset)
                header.check_fix()
                return kind(ArrayProxy(os.fspath(path), header), header.get_best_affine(), header)
    return None


def _load(path: PathLike) -> Any:
    try:
        image: Any = nibabel.load(path)
    except HeaderDataError:
        if (image := _with_least_offset(path)) is None:
            raise
    if isinstance(image, nibabel.Nifti1Image) and image.dataobj.offset == 0:  # type: ignore[attr-defined]
        return _with_least_offset(path) or image
    return image


def check_shape(path: PathLike, sizes: tuple[int, ...]) -> None:
    if min(sizes, default=0) < 1 or math.prod(sizes[:3]) > _MAX_VOXELS:
        raise InputError(
            path,
            f"Its header claims the shape {sizes}, which is outside the limits of 1 to "
            f"{_MAX_VOXELS:,} voxels.",
            f"{_CONVERT} If the header is right, crop or downsample it.",
        )


def open_image(path: PathLike) -> Any:
    """A nibabel image that is a volume of real numbers, or a series of them. No voxel is read."""
    if not read_start(path, 64):
        raise InputError(path, "The image is an empty file.", FETCH)
    try:
        image = _load(path)
    except ImageFileError:
        raise _unrecognised(path) from None
    except (ImportError, nibabel.tripwire.TripWireError) as error:
        problem = f"nibabel needs another package to read this format ({error})."
        raise InputError(path, problem, f"Install that package. Or: {_TO_NIFTI}") from None
    except UNREADABLE as error:
        raise _unreadable(path, error) from None
    if not isinstance(image, SpatialImage):
        raise InputError(path, "It holds a surface or grayordinates, not a volume.", _TO_NIFTI)
    check_shape(path, tuple(map(int, image.shape)))
    if image.get_data_dtype().kind not in "iuf":
        problem = "Its values are complex numbers or colours, not real numbers."
        raise InputError(path, problem, "Use the magnitude image, or one of labels.")
    affine: Any = image.affine
    if not np.isfinite(affine).all() or np.linalg.det(affine[:3, :3]) == 0:
        raise InputError(path, "Its header's affine is damaged.", _CONVERT)
    return image


def _shape(image: Any) -> tuple[int, ...]:
    return (*map(int, image.shape), 1, 1)[:3]


def read_grid(path: PathLike) -> Grid:
    image = open_image(path)
    return Grid(_shape(image), image.affine)


def _streamed(path: PathLike, image: Any) -> Iterator[Array]:
    proxy, shape = image.dataobj, _shape(image)
    size = math.prod(shape) * proxy.dtype.itemsize
    with (igzip.open if str(path).endswith(".gz") else open)(path, "rb") as stream:
        stream.read(proxy.offset)
        for _ in range(math.prod(image.shape[3:])):
            content = stream.read(size)
            if len(content) < size:
                raise EOFError("it ends before its last volume")
            volume = np.frombuffer(content, proxy.dtype).reshape(shape, order="F")
            unscaled = proxy.slope == 1 and proxy.inter == 0
            yield volume if unscaled else volume * float(proxy.slope) + float(proxy.inter)
        stream.read(1)  # reaching the end is what makes gzip verify its checksum


def _volumes(path: PathLike, image: Any) -> Iterator[Array]:
    n_read = 0
    if is_plain_nifti(path):
        try:
            for volume in _streamed(path, image):
                n_read += 1
                yield volume
            return
        except igzip.BadGzipFile as error:
            # Stray bytes after a stream whose checksum was right harm nothing.
            if "Not a gzipped file" not in str(error):
                raise
    if str(path).endswith(".HEAD") and str(image.dataobj.file_like).endswith(".BRIK"):
        yield from (image.dataobj[..., index] for index in range(image.shape[3]))
        return
    values = np.asanyarray(image.dataobj).reshape((*_shape(image), -1), order="F")
    yield from np.moveaxis(values, -1, 0)[n_read:]


def iter_volumes(path: PathLike) -> Iterator[Array]:
    """The volumes of a 3D or 4D image, scaled, one at a time. They are read-only."""
    image = open_image(path)
    try:
        yield from _volumes(path, image)
    except UNREADABLE as error:
        raise _unreadable(path, error) from None


def read_volume(path: PathLike) -> tuple[Array, Grid]:
    """A mask, atlas or map. A 4D image with one volume counts as 3D."""
    n_volumes = int(np.prod(open_image(path).shape[3:]))
    if n_volumes != 1:
        raise InputError(
            path,
            f"It has {n_volumes} volumes, where one is expected.",
            "Save the volume that you mean as a 3D image.",
        )
    (volume,) = iter_volumes(path)
    return volume, read_grid(path)


def read_labels(path: PathLike) -> tuple[Array, Grid]:
    """`read_volume` for a mask or an atlas, whose whole numbers may be stored with a slope."""
    volume, grid = read_volume(path)
    return restore_whole_numbers(volume, open_image(path).dataobj), grid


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


def storage_order(mask: Array) -> Array:
    """Where the voxels of `volume[mask]` lie in a volume as NIfTI stores it."""
    return np.ravel_multi_index(np.nonzero(mask), mask.shape, order="F")
