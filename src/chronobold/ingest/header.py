"""The few NIfTI-1 and NIfTI-2 header fields that are needed before any image is loaded."""

import gzip
import math
import os
import struct
import zlib
from dataclasses import dataclass
from typing import Any

from chronobold.errors import InputError
from chronobold.ingest.limits import MAX_IMAGE_VALUES, MAX_SCANS, MAX_VOXELS
from chronobold.io.files import PathLike
from chronobold.io.text import FETCH, read_start

Affine = tuple[tuple[float, ...], ...]

_GZIP = b"\x1f\x8b"
_CONVERT = "Copy or convert the image again."
# Each field's offset and format, by the size of the header.
_LAYOUTS = {
    348: {
        "dim": (40, "8h"),
        "datatype": (70, "h"),
        "pixdim": (76, "8f"),
        "offset": (108, "f"),
        "units": (123, "B"),
        "codes": (252, "2h"),
        "quaternion": (256, "6f"),
        "rows": (280, "12f"),
        "magic": (344, "3s"),
    },
    540: {
        "dim": (16, "8q"),
        "datatype": (12, "h"),
        "pixdim": (104, "8d"),
        "offset": (168, "q"),
        "units": (500, "i"),
        "codes": (344, "2i"),
        "quaternion": (352, "6d"),
        "rows": (400, "12d"),
        "magic": (4, "3s"),
    },
}
_BYTES_PER_VALUE = {2: 1, 4: 2, 8: 4, 16: 4, 64: 8, 256: 1, 512: 2, 768: 4, 1024: 8, 1280: 8}
_TIME_UNITS = {8: "s", 16: "ms", 24: "µs"}


@dataclass(frozen=True)
class Header:
    """`shape` is (x, y, z, scans). `time_step` is in `time_unit`, which is '' when unknown."""

    shape: tuple[int, ...]
    affine: Affine
    time_step: float
    time_unit: str
    n_bytes: int


def _first_bytes(path: PathLike) -> bytes:
    data = read_start(path, 540)
    if not data:
        raise InputError(path, "The image is an empty file.", FETCH)
    compressed = data.startswith(_GZIP)
    if compressed != os.fspath(path).endswith(".gz"):
        state, ending = ("", ".nii.gz") if compressed else ("not ", ".nii")
        remedy = f"If it is a NIfTI image, end its name with {ending}."
        raise InputError(path, f"It is {state}compressed, unlike what its name says.", remedy)
    if not compressed:
        return data
    try:
        with gzip.open(path) as stream:
            return stream.read(540)
    except (OSError, EOFError, zlib.error):
        raise InputError(path, "The image is truncated or damaged.", _CONVERT) from None


def _fields(path: PathLike) -> dict[str, tuple[Any, ...]]:
    data = _first_bytes(path)
    for size, layout in _LAYOUTS.items():
        for order in "<>":
            if len(data) >= size and struct.unpack_from(order + "i", data)[0] == size:
                fields = {
                    name: struct.unpack_from(order + form, data, offset)
                    for name, (offset, form) in layout.items()
                }
                if fields["magic"][0] in (b"n+1", b"n+2"):
                    return {**fields, "size": (size,)}
    raise InputError(path, "It is not a NIfTI image, or its header is truncated.", _CONVERT)


def _affine(fields: dict[str, tuple[Any, ...]], shape: tuple[int, ...]) -> Affine:
    """The sform, else the qform, else a centred grid: nibabel's order of preference."""
    qform_code, sform_code = fields["codes"]
    zooms = [abs(zoom) or 1.0 for zoom in fields["pixdim"][1:4]]
    if 1 <= sform_code <= 5:
        rows = [fields["rows"][i : i + 4] for i in (0, 4, 8)]
    elif 1 <= qform_code <= 5:
        b, c, d, *origin = fields["quaternion"]
        rest = 1.0 - (b * b + c * c + d * d)
        # Below the stored numbers' precision, the rotation is by exactly half a turn.
        a = math.sqrt(rest) if rest > 3 * 2.0 ** (-23 if fields["size"][0] == 348 else -52) else 0.0
        s = 2.0 / (a * a + b * b + c * c + d * d)
        rotation = (
            (1 - s * (c * c + d * d), s * (b * c - a * d), s * (b * d + a * c)),
            (s * (b * c + a * d), 1 - s * (b * b + d * d), s * (c * d - a * b)),
            (s * (b * d - a * c), s * (c * d + a * b), 1 - s * (b * b + c * c)),
        )
        zooms[2] *= -1 if fields["pixdim"][0] == -1 else 1
        rows = [
            (*(value * zoom for value, zoom in zip(row, zooms, strict=True)), shift)
            for row, shift in zip(rotation, origin, strict=True)
        ]
    else:
        zooms[0] *= -1
        rows = [
            (*(zoom if i == j else 0.0 for j in range(3)), -zoom * (shape[i] - 1) / 2)
            for i, zoom in enumerate(zooms)
        ]
    return (*rows, (0.0, 0.0, 0.0, 1.0))


def _is_invertible(affine: Affine) -> bool:
    (a, b, c, _), (d, e, f, _), (g, h, i, _) = affine[:3]
    determinant = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
    return determinant != 0 and all(math.isfinite(value) for row in affine for value in row)


def read_header(path: PathLike) -> Header:
    """Read a header, and refuse one that is impossible or above the limits."""
    fields = _fields(path)
    n_axes, *sizes = fields["dim"]
    sizes = sizes[: max(n_axes, 0)]
    if not 1 <= n_axes <= 7 or min(sizes) < 1 or math.prod(sizes[4:]) != 1:
        raise InputError(path, f"Its shape, {tuple(sizes)}, is not that of a series.", _CONVERT)
    shape = (*sizes, 1, 1, 1)[:4]
    n_values = math.prod(shape)
    if math.prod(shape[:3]) > MAX_VOXELS or shape[3] > MAX_SCANS or n_values > MAX_IMAGE_VALUES:
        raise InputError(
            path,
            f"Its header claims the shape {shape}. The limits are {MAX_VOXELS:,} voxels, "
            f"{MAX_SCANS:,} scans and {MAX_IMAGE_VALUES:,} values.",
            "If the header is right, crop or downsample the image.",
        )
    (datatype,), (offset,) = fields["datatype"], fields["offset"]
    if datatype not in _BYTES_PER_VALUE:
        problem = f"Its values are not real numbers (NIfTI data type {datatype})."
        raise InputError(path, problem, "Use the magnitude image.")
    affine = _affine(fields, shape)
    if not _is_invertible(affine) or not 0 <= offset < 2**31:
        raise InputError(path, "Its header's affine or data offset is damaged.", _CONVERT)
    return Header(
        shape=shape,
        affine=affine,
        time_step=fields["pixdim"][4],
        time_unit=_TIME_UNITS.get(fields["units"][0] & 0x38, ""),
        n_bytes=max(int(offset), fields["size"][0] + 4) + n_values * _BYTES_PER_VALUE[datatype],
    )


def _unpacks_to(path: PathLike, n_bytes: int) -> bool:
    with open(path, "rb") as raw:
        raw.seek(-4, os.SEEK_END)
        if int.from_bytes(raw.read(), "little") == n_bytes % 2**32:
            return True
    # The trailer also differs in a sound file that is padded or has several gzip members.
    try:
        with gzip.open(path) as stream:
            return stream.seek(n_bytes - 1) == n_bytes - 1 and len(stream.read(2)) > 0
    except (OSError, EOFError, zlib.error):
        return False


def check_complete(path: PathLike, header: Header) -> None:
    """Refuse an image that is shorter than its header says, without loading it."""
    if os.fspath(path).endswith(".gz"):
        complete = _unpacks_to(path, header.n_bytes)
    else:
        complete = os.path.getsize(path) >= header.n_bytes
    if not complete:
        raise InputError(path, "The image is truncated: it ends before its last scan.", _CONVERT)
