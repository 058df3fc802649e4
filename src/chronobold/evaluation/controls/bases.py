"""A control's values as columns of a regression. None of this reads a label.

A control has a value for each trial: numbers with NaN where one is missing, or else text.
"""

from collections.abc import Mapping

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.design import indicators

Variables = Mapping[str, Array]

_FEW_VALUES = 6
_OUTLIER_SD = 3.0


def is_text(values: Array) -> bool:
    return values.dtype.kind != "f"


def varies(values: Array) -> bool:
    return len(np.unique(values)) > 1


def is_categorical(values: Array) -> bool:
    return is_text(values) or len(np.unique(values)) <= _FEW_VALUES


def categories(values: Array) -> Array:
    """Shape (trials, values). Being missing is a value of its own."""
    codes = np.unique(values, return_inverse=True)[1]
    return indicators(codes, np.unique(codes))


def standardised(values: Array) -> Array:
    """A missing value gets the mean, which is zero."""
    known = values[np.isfinite(values)]
    if not varies(known):
        return np.zeros(len(values))
    return np.nan_to_num((values - known.mean()) / known.std())


def ranks(values: Array) -> Array:
    """From 0 to 1. Ties share their mean rank, and a missing value lies in the middle."""
    known = np.sort(values[np.isfinite(values)])
    middle = (known.searchsorted(values, "left") + known.searchsorted(values, "right")) / 2
    return np.where(np.isfinite(values), middle / max(len(known), 1), 0.5)


def _missing(values: Array) -> list[Array]:
    return [np.isnan(values).astype(float)] if np.isnan(values).any() else []


def linear(values: Array) -> Array:
    """Shape (trials, columns): the standardised values, or a column for each category."""
    if is_text(values):
        return categories(values)
    return np.column_stack([standardised(values), *_missing(values)])


def quadratic(values: Array) -> Array:
    """Centred columns for a line and a parabola, or for all categories but one."""
    if is_text(values) or len(np.unique(values)) <= 2:
        columns = categories(values)[:, 1:]
    else:
        squares = np.clip(standardised(values), -_OUTLIER_SD, _OUTLIER_SD) ** 2
        columns = np.column_stack([linear(values), squares])
    return np.asarray(columns - columns.mean(axis=0))


def spline(values: Array, n_knots: int) -> Array:
    """Columns for any curve that is straight between `n_knots` quantiles, and for a line."""
    if is_categorical(values):
        return categories(values)
    distances = ranks(values)[:, None] * (n_knots - 1) - np.arange(n_knots)
    return np.hstack([np.maximum(1 - np.abs(distances), 0), linear(values)])
