"""Cleaning a series in place, in float32."""

import numpy as np

from chronobold.arrays import Array
from chronobold.signal.filters import Filter

_VOXELS_PER_BLOCK = 1024  # a block stays in the processor's cache through all its steps


def clean_in_place(
    series: Array, cleaner: Filter, scaling: str, rest: Array | None = None
) -> Array:
    """Filter and scale `series` (scans, voxels); censored scans become zero.

    `rest` (scans,) marks the baseline of "psc_rest". Returns which voxels are usable: those that
    are finite, that vary and, for percentages, whose baseline is positive.
    """
    basis = cleaner.basis.astype(np.float32)
    n_kept = int(cleaner.kept.sum())
    averager = (cleaner.kept / n_kept).astype(np.float32)
    censored = np.flatnonzero(~cleaner.kept)
    usable = np.empty(series.shape[1], bool)
    for start in range(0, series.shape[1], _VOXELS_PER_BLOCK):
        columns = slice(start, start + _VOXELS_PER_BLOCK)
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            # Taking one scan off first keeps float32's digits for the fluctuations.
            first = series[cleaner.kept.argmax(), columns].copy()
            block = series[:, columns] - first
            block[censored] = 0
            baseline = first + averager @ block
            block -= basis @ (basis.T @ block)
            spread = np.sqrt(np.einsum("ij,ij->j", block, block) / (n_kept - 1))
            good = np.isfinite(spread) & (spread > 1e-6 * np.abs(baseline))
            if scaling == "psc_rest" and rest is not None:
                at_rest = block[rest].mean(axis=0)
                block -= at_rest
                block[censored] = 0
                baseline += at_rest
            if scaling in ("psc", "psc_rest"):
                good &= baseline > 0
                block *= 100 / baseline
            elif scaling == "zscore":
                block /= spread
        block[:, ~good] = 0
        series[:, columns], usable[columns] = block, good
    return usable
