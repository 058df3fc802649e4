"""Images and tables in BIDS's formats. The same content always gives the same bytes."""

import csv
import io
import math
from collections.abc import Iterable, Mapping
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip

from chronobold.arrays import Array
from chronobold.io.files import atomic, write_text


def write_image(path: str, data: Array, affine: Array, tr_s: float | None = None) -> None:
    """Write `data` (x, y, z) or (x, y, z, volumes) as a gzipped NIfTI file in MNI space."""
    image = nib.Nifti1Image(data, affine)
    image.set_qform(affine, "mni")
    image.set_sform(affine, "mni")
    image.header["descrip"] = b"simulated by chronobold"
    image.header.set_xyzt_units("mm", None if tr_s is None else "sec")
    if tr_s is not None:
        image.header.set_zooms((*image.header.get_zooms()[:3], tr_s))
    with atomic(path) as scratch:
        scratch.write_bytes(igzip.compress(image.to_bytes(), compresslevel=1, mtime=0))


def write_tsv(path: str, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write equally long columns of text or numbers. NaN becomes `n/a`."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*(map(_cell, values) for values in columns.values()), strict=True))
    write_text(path, text.getvalue())


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "n/a" if math.isnan(value) else f"{value + 0.0:.12g}"
    return str(value)
