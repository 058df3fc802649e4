"""Scans that hold no data: an acquisition that was stopped, or a volume that was lost."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import InputError

_N_PROBES = 2000
_MIN_VOXELS = 8  # fewer may all be zero, or equal, by chance
_MIN_COVERAGE = 0.25
_DARK = 0.2  # of a voxel's median
_MAX_DARK_SHARE = 0.15  # of the brain; motion at the edge of the field of view takes less


def blank_scans(series: Array) -> Array:
    """Which scans of `series` (scans, voxels) are blank throughout, or in much of the brain."""
    if not series.size:
        return np.zeros(len(series), bool)
    probes = series[:, :: max(1, series.shape[1] // _N_PROBES)]
    finite = np.isfinite(probes)
    blank: Array = ~np.asarray(finite.any(axis=1))
    values = np.where(finite, probes, 0)
    if probes.shape[1] >= _MIN_VOXELS:
        flat = np.ptp(values, axis=1) == 0
        # Noiseless data can be the same in every voxel, much of the time.
        blank |= flat if flat.mean() < 0.5 else ~values.any(axis=1) & (values.min() >= 0)
    if blank.all():
        return ~blank  # an empty image has a refusal of its own
    level = np.median(values[~blank], axis=0)
    # Where the mean was removed, and in air, a low value means nothing.
    bright = level > 10 * np.median(np.abs(values[~blank] - level), axis=0)
    if bright.sum() >= max(_MIN_VOXELS, len(bright) / 2):
        blank |= (values[:, bright] < _DARK * level[bright]).mean(axis=1) > _MAX_DARK_SHARE
    elif len(finite.T) >= _MIN_VOXELS:
        missing = 1 - finite.mean(axis=1)
        blank |= missing > np.median(missing) + _MAX_DARK_SHARE
    return blank


def check_responses(sidecar: Mapping[str, Any], trials: Sequence[Mapping[str, str]]) -> None:
    """Refuse a cleaned run in which blank scans take a decoded trial's response.

    The folds are made without reading a voxel, so they still hold such a trial. Its estimate would
    be noise of any size, which spoils every fit that trains on it.
    """
    if not sidecar.get("BlankScans"):
        return
    from chronobold.datasets.bids.censoring import coverage
    from chronobold.datasets.bids.events import Event
    from chronobold.datasets.bids.timing import Timing

    timing = Timing(sidecar["RepetitionTime"], sidecar["StartTime"], sidecar["Scans"])
    censored = ["censored" if i in sidecar["CensoredScans"] else "" for i in range(timing.n_scans)]
    events = [Event(float(t["onset"]), float(t["duration"]), "", "trial") for t in trials]
    lost = [event for event in events if coverage(event, timing, censored)[0] < _MIN_COVERAGE]
    if lost:
        first, last = sidecar["BlankScans"][0], sidecar["BlankScans"][-1]
        raise InputError(
            sidecar["Image"],
            f"{len(sidecar['BlankScans'])} scans are blank, from scan {first} to scan {last}. "
            f"They hold the response to the trials at {', '.join(f'{e.onset:g}' for e in lost)} s.",
            "Cut blank scans off the image's end, take those trials out of the events, or list the "
            "run under `exclude`.",
        )
