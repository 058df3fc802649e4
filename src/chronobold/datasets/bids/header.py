"""What an image's header says, as nibabel reads it, checked before any voxel is loaded."""

import gzip
import math
import os
import zlib
from dataclasses import dataclass

from chronobold.core.errors import InputError
from chronobold.io.files import PathLike
from chronobold.io.formats import kind_of

Affine = tuple[tuple[float, ...], ...]

_CONVERT = "Copy or convert the image again."
_TIME_UNITS = {8: "s", 16: "ms", 24: "µs"}
#: The length of each `time_unit`.
SECONDS = {"s": 1.0, "": 1.0, "ms": 1e-3, "µs": 1e-6}
_TEMPLATES = {3: "Talairach", 4: "MNI", 5: "a template"}


@dataclass(frozen=True)
class Header:
    """`shape` is (x, y, z, scans). `time_step` is in `time_unit`, which is '' when unknown.

    `n_bytes` is the unpacked size of a `.nii` or `.nii.gz`, and 0 for other formats. `template`
    is the one that the header names, if any. Without `is_oriented`, `affine` is nibabel's guess.
    Of any other `kind` than a volume, `shape` is (places, 1, 1, scans), and `places` is their
    fingerprint. The scans that are `missing` count among the scans. `start_s` is the time that
    the header gives its first scan.
    """

    shape: tuple[int, ...]
    affine: Affine
    time_step: float
    time_unit: str
    n_bytes: int
    template: str = ""
    is_oriented: bool = True
    kind: str = "volume"
    places: str = ""
    missing: tuple[int, ...] = ()
    start_s: float = 0.0


def read_header(path: PathLike) -> Header:
    """Read a header, and refuse one that is impossible or above the limits."""
    if kind_of(path) != "volume":
        return _header_of_places(path)
    import nibabel

    from chronobold.datasets.bids.series import check_size
    from chronobold.io.nifti import is_plain_nifti, open_image

    image = open_image(path)
    fields, sizes = image.header, tuple(map(int, image.shape))
    # AFNI and ANTs put a series on the fifth axis.
    if sum(size > 1 for size in sizes[3:]) > 1:
        raise InputError(path, f"Its shape, {sizes}, is not that of a series.", _CONVERT)
    shape = (*(*sizes, 1, 1)[:3], math.prod(sizes[3:]))
    check_size(path, shape)
    n_values = math.prod(shape)
    affine = tuple(map(tuple, image.affine.tolist()))
    if not isinstance(fields, nibabel.Nifti1Header):
        return Header(shape, affine, 0.0, "", 0)
    code = int(fields["sform_code"]) or int(fields["qform_code"])
    proxy = image.dataobj
    time_unit = _TIME_UNITS.get(int(fields["xyzt_units"]) & 0x38, "")
    return Header(
        shape=shape,
        affine=affine,
        time_step=float(fields["pixdim"][4]),
        time_unit=time_unit,
        n_bytes=proxy.offset + n_values * proxy.dtype.itemsize if is_plain_nifti(path) else 0,
        template=_TEMPLATES.get(code, ""),
        is_oriented=code > 0,
        missing=_interpolated_scans(path, shape[3]),
        start_s=float(fields["toffset"]) * SECONDS[time_unit],
    )


def _interpolated_scans(path: PathLike, n_stored: int) -> tuple[int, ...]:
    """Those of a volume that XCP-D censored, and made up again from their neighbours."""
    from chronobold.datasets.bids.xcpd import outliers

    flags = outliers(path, n_stored)
    if (n_cut := len(flags) - n_stored) > 0:
        raise InputError(
            path,
            f"XCP-D took {n_cut} censored scans out of it, so the others no longer fit the events.",
            "Use fMRIPrep's images, or run XCP-D with `--output-type interpolated`.",
        )
    return tuple(flags.nonzero()[0].tolist())


def _header_of_places(path: PathLike) -> Header:
    from chronobold.datasets.bids.series import fingerprint, read_outline

    found = read_outline(path)
    return Header(
        shape=(found.geometry.shape[0], 1, 1, len(found.missing)),
        affine=(),
        time_step=found.axis.step,
        time_unit="s",
        n_bytes=0,
        kind=found.geometry.kind,
        places=fingerprint(found.geometry),
        missing=tuple(found.missing.nonzero()[0].tolist()),
        start_s=found.axis.start,
    )


def _unpacks_to(path: PathLike, n_bytes: int) -> bool:
    with open(path, "rb") as raw:
        raw.seek(-4, os.SEEK_END)
        if int.from_bytes(raw.read(), "little") == n_bytes % 2**32:
            return True
    # The trailer also differs in a sound file that is padded or has several gzip members.
    try:
        with gzip.open(path) as stream:
            return stream.seek(n_bytes - 1) == n_bytes - 1 and len(stream.read(1)) > 0
    except (OSError, EOFError, zlib.error):
        return False


def check_complete(path: PathLike, header: Header) -> None:
    """Refuse a NIfTI image that is shorter than its header says, without loading it."""
    if header.n_bytes and os.fspath(path).endswith(".gz"):
        complete = _unpacks_to(path, header.n_bytes)
    else:
        complete = os.path.getsize(path) >= header.n_bytes
    if not complete:
        raise InputError(path, "The image is truncated: it ends before its last scan.", _CONVERT)
