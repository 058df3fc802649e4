"""When a run's scans were taken: scan i is at `start_time_s + i * tr_s` on the events' clock."""

import math
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from chronobold.errors import InputError
from chronobold.ingest.header import Header, read_header
from chronobold.ingest.limits import MAX_TR_S, MIN_TR_S
from chronobold.io.files import PathLike, read_json, write_json
from chronobold.io.text import read_sidecar, warn

# A sidecar's value, with the file that it came from.
_Metadata = dict[str, tuple[Any, PathLike]]
_SECONDS = {"s": 1.0, "": 1.0, "ms": 1e-3, "µs": 1e-6}


@dataclass(frozen=True)
class Timing:
    tr_s: float
    start_time_s: float
    n_scans: int


def _seconds(metadata: _Metadata, key: str, low: float, high: float) -> float:
    value, source = metadata[key]
    try:
        seconds = float(str(value))
    except ValueError:
        seconds = math.nan
    if not low <= seconds <= high:
        raise InputError(
            source,
            f"{key} is {value!r}, which is not a time between {low:g} and {high:g} s.",
            "Give it as a number of seconds, not milliseconds.",
        )
    return seconds


def _repetition_time(bold: PathLike, header: Header, metadata: _Metadata) -> float:
    stated = f"{header.time_step:g} {header.time_unit}".strip()
    if "RepetitionTime" in metadata:
        tr_s = _seconds(metadata, "RepetitionTime", MIN_TR_S, MAX_TR_S)
        if not math.isclose(header.time_step, tr_s, rel_tol=1e-3):
            warn(bold, f"The header's TR is {stated}. The sidecar's {tr_s:g} s is used.")
        return tr_s
    # Seven digits undo the header's single precision: 2.4, not 2.4000001.
    tr_s = float(f"{header.time_step * _SECONDS[header.time_unit]:.7g}")
    # Programs that lose the TR write 1.
    if header.time_step == 1 or not MIN_TR_S <= tr_s <= MAX_TR_S:
        raise InputError(
            bold,
            f"No sidecar gives RepetitionTime, and the header's {stated} cannot be trusted.",
            'Add {"RepetitionTime": <seconds>} to task-<task>_bold.json at the top of the dataset.',
        )
    warn(bold, f"No sidecar gives RepetitionTime. The header's {tr_s:g} s is used.")
    return tr_s


def _middle_slice_s(metadata: _Metadata, tr_s: float) -> float:
    """fMRIPrep's default reference: halfway between the first and the last slice."""
    times = metadata["SliceTiming"][0] if "SliceTiming" in metadata else None
    if not isinstance(times, list) or not times:
        return tr_s / 2
    if not all(isinstance(time, int | float) and 0 <= time <= tr_s for time in times):
        raise InputError(
            metadata["SliceTiming"][1],
            "SliceTiming is not a list of times within one TR.",
            "Give it in seconds, or give StartTime.",
        )
    return round((min(times) + max(times)) / 2, 3)


def _start_time(bold: PathLike, metadata: _Metadata, tr_s: float) -> float:
    if "StartTime" in metadata:
        start_s = _seconds(metadata, "StartTime", -MAX_TR_S, MAX_TR_S)
        if not 0 <= start_s <= tr_s:
            warn(bold, f"StartTime, {start_s:g} s, lies outside the first TR. It is used as given.")
        return start_s
    advice = "Give StartTime in its sidecar if that is wrong."
    if "SliceTimingCorrected" in metadata:
        if str(metadata["SliceTimingCorrected"][0]).lower() != "true":
            return 0.0
        start_s = _middle_slice_s(metadata, tr_s)
        warn(
            bold,
            f"Slice timing was corrected, but no StartTime says to when. {start_s:g} s is "
            f"assumed, the middle of the scan, as is fMRIPrep's default. {advice}",
        )
        return start_s
    if "SliceTiming" in metadata and "_desc-" in os.path.basename(bold):
        warn(
            bold,
            "No sidecar says whether slice timing was corrected. The first scan is taken to be "
            f"at 0 s. {advice}",
        )
    return 0.0


def timing_of(bold: PathLike, header: Header, sidecars: Sequence[PathLike]) -> Timing:
    """`read_timing` for a header that has been read already."""
    if header.shape[3] < 2:
        problem = "The image has a single volume, not a series of scans."
        raise InputError(bold, problem, "Replace it, or list the run under `exclude`.")
    metadata: _Metadata = {
        key: (value, path)
        for path in sidecars
        for key, value in read_sidecar(path).items()
        if value is not None
    }
    if "VolumeTiming" in metadata:
        raise InputError(
            metadata["VolumeTiming"][1],
            "VolumeTiming (scans at uneven times) is not supported.",
            "If the scans are evenly spaced, give RepetitionTime instead.",
        )
    tr_s = _repetition_time(bold, header, metadata)
    return Timing(tr_s, _start_time(bold, metadata, tr_s), header.shape[3])


def read_timing(bold: PathLike, sidecars: Sequence[PathLike]) -> Timing:
    """A run's timing. Later `sidecars` override earlier ones, and all override the header."""
    return timing_of(bold, read_header(bold), sidecars)


def save_timing(path: PathLike, timing: Timing) -> None:
    write_json(path, asdict(timing))


def load_timing(path: PathLike) -> Timing:
    return Timing(**read_json(path))
