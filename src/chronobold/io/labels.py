"""What an atlas's values mean: which are whole numbers, and which stand for no region."""

import re
from typing import Any

import numpy as np

from chronobold.core.arrays import Array

_NO_REGION = re.compile(r"\?\?\?|unknown|unlabell?ed|background(\+.*)?", re.IGNORECASE)
_NO_REGION_AT_ZERO = re.compile(
    r"\?\?|unknown|background|medial.?wall|unlabel|unassigned|undefined|unclassified|outside"
    r"|^(\W*|0|n/?a|nan|none|null|nothing|empty|air|bg)$"
    r"|^(clear|no|not.a).?(label|roi|region)$",
    re.IGNORECASE,
)
_ROUNDING = 0.01
_FURTHEST = 0.45  # nearer to a half, a value could be of either label


def is_background(key: int, name: str) -> bool:
    """Whether a label table's entry stands for the places that are in no region."""
    return bool(_NO_REGION.fullmatch(name) or (key <= 0 and _NO_REGION_AT_ZERO.search(name)))


def without_background(values: Array, labels: dict[int, str]) -> tuple[Array, dict[int, str]]:
    """The `values` with NaN where they mark no region, and the `labels` that name regions.

    Workbench marks no region by the key that is named `???`, whichever that is, and FreeSurfer by
    a negative key. So 0 is a region if it is among the labels that are returned.
    """
    regions = {key: name for key, name in labels.items() if not is_background(key, name)}
    if not regions:  # a map, to which a program has added a table of `???` alone
        return values, {}
    is_marked = np.isin(values, list(labels.keys() - regions.keys()))
    is_unlisted = (values < 0) & ~np.isin(values, list(regions))
    return np.where(is_marked | is_unlisted, np.nan, values), regions


def are_whole(values: Array) -> bool:
    return bool(np.allclose(values, values.round(), atol=_ROUNDING))


def restore_whole_numbers(values: Array, proxy: Any) -> Array:
    """Undo the error of storing whole numbers as scaled integers. Other `values` are unchanged.

    `proxy` is nibabel's, of the file that they were read from. With a slope, 17 can be 16.986.
    """
    slope = abs(float(getattr(proxy, "slope", 1)))
    if slope >= 1 or proxy.dtype.kind not in "iu":
        return values
    levels = np.unique(values)
    is_near = np.abs(levels - levels.round()).max() <= min(slope + 1e-4, _FURTHEST)
    # Values that were interpolated would share a whole number.
    are_distinct = len(np.unique(levels.round())) == len(levels)
    return values.round() if is_near and are_distinct else values
