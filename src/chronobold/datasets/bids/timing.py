"""When a run's scans were taken, from all that the dataset records."""

import glob
import math
import os
import re
import statistics
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

from chronobold.core.errors import InputError
from chronobold.datasets.bids.header import SECONDS, Header, read_header
from chronobold.datasets.bids.tree import BidsFile, acquisition, parse_entities
from chronobold.datasets.bids.xcpd import count_dummy_scans
from chronobold.datasets.options import MAX_TR_S, MIN_TR_S, BetaFiles
from chronobold.io.files import PathLike, read_json, read_sidecar, read_text, warn, write_json

_DESCRIPTION, _SETTINGS, _METHODS = "dataset_description.json", "fmriprep.toml", "CITATION.md"


def is_provenance(path: PathLike) -> bool:
    return os.path.basename(path) in (_DESCRIPTION, _SETTINGS, _METHODS)


def _is_sidecar(path: PathLike) -> bool:
    return os.fspath(path).endswith(".json") and not is_provenance(path)


def _silent_fmriprep(description: PathLike) -> str:
    """The pipeline's name and version, if it is an fMRIPrep that writes no `StartTime`."""
    try:
        content = read_sidecar(description)
    except InputError:
        return ""
    listed = content.get("GeneratedBy")
    makers = [
        *(listed if isinstance(listed, list) else [listed]),
        content.get("PipelineDescription"),
    ]
    for maker in makers:
        if isinstance(maker, dict) and "fmriprep" in str(maker.get("Name")).lower():
            version = re.match(r"\s*v?(\d+)\.(\d+)(?:\.(\d+))?", str(maker.get("Version")))
            if version and tuple(int(part or 0) for part in version.groups()) < (20, 2, 4):
                return f"fMRIPrep {maker['Version']}"
    return ""


def records(root: str, subject_folder: str) -> tuple[str, ...]:
    """The files of a derivative that its runs' timing depends on, beside their own sidecars.

    There are none where the sidecars say it all, so that a pipeline which rewrites its
    description for each new participant does not make the others' results stale.
    """
    description = os.path.join(root, _DESCRIPTION)
    if not _silent_fmriprep(description):
        return ()
    # The folders of logs are named by date. The methods text is the last participant's.
    logs = os.path.join(glob.escape(os.path.join(root, subject_folder)), "log", "*", _SETTINGS)
    found = [os.path.join(root, "logs", _METHODS), *sorted(glob.glob(logs))]
    return (description, *[path for path in found if _has_content(path)][-1:])


def silent_correction(bold: PathLike, paths: Sequence[PathLike]) -> tuple[str, bool]:
    """The pipeline, if it is one that corrects slice timing unrecorded, and whether it was let to.

    `paths` are those of `records`.
    """
    named = {os.path.basename(path): path for path in paths}
    pipeline = _silent_fmriprep(named[_DESCRIPTION]) if _DESCRIPTION in named else ""
    if not pipeline and re.search(r"_bold_.*preproc\.nii", os.path.basename(bold)):
        pipeline = "An fMRIPrep that names its images like this"
    with suppress(InputError):
        if _SETTINGS in named:
            ignored = r"(?m)^ignore\s*=\s*\[[^]]*slicetiming"
            return pipeline, not re.search(ignored, read_text(named[_SETTINGS]))
        if _METHODS in named:
            text = " ".join(read_text(named[_METHODS]).split())
            return pipeline, "slice-time corrected" in text or "BOLD" not in text
    return pipeline, True


def _has_content(path: str) -> bool:
    return os.path.isfile(path) and os.path.getsize(path) > 0


def raw_image(root: str, image: BidsFile) -> str | None:
    """An image of the same scans in the raw dataset at `root`, unless `image` is raw itself."""
    folder = os.path.join(root, *image.folder)
    is_raw = os.path.dirname(image.path) == folder and not {"space", "desc"} & image.entities.keys()
    if is_raw or not os.access(folder, os.R_OK):
        return None
    for name in sorted(os.listdir(folder)):
        stem, _, ending = name.rpartition("_")
        entities = parse_entities(stem) if ending in ("bold.nii", "bold.nii.gz") else None
        if entities and not {"space", "desc"} & entities.keys():
            path = os.path.join(folder, name)
            if acquisition(entities) == acquisition(image.entities) and _has_content(path):
                return path
    return None


# A sidecar's value, with the file that it came from.
_Metadata = dict[str, tuple[Any, PathLike]]
_Sidecars = dict[PathLike, dict[str, Any]]


@dataclass(frozen=True)
class Timing:
    """`missing` lists the scans that the file itself has no data for."""

    tr_s: float
    start_time_s: float
    n_scans: int
    missing: tuple[int, ...] = ()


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
    has_none = header.kind != "volume" and not header.time_step
    if "RepetitionTime" in metadata:
        tr_s = _seconds(metadata, "RepetitionTime", MIN_TR_S, MAX_TR_S)
        # The number alone may agree, as converters often leave the unit wrong or unset.
        units = (1.0, SECONDS[header.time_unit or "ms"])
        agrees = any(math.isclose(header.time_step * unit, tr_s, rel_tol=1e-3) for unit in units)
        if not agrees and not has_none:
            warn(bold, f"The header's TR is {stated}. The sidecar's {tr_s:g} s is used.")
        return tr_s
    # Seven digits undo the header's single precision: 2.4, not 2.4000001.
    tr_s = float(f"{header.time_step * SECONDS[header.time_unit]:.7g}")
    # Programs that lose the TR write 1.
    if header.time_step == 1 or not MIN_TR_S <= tr_s <= MAX_TR_S:
        why = "the file has none" if has_none else f"the header's {stated} cannot be trusted"
        raise InputError(
            bold,
            f"No sidecar gives RepetitionTime, and {why}.",
            'Add {"RepetitionTime": <seconds>} to task-<task>_bold.json at the top of the dataset.',
        )
    warn(bold, f"No sidecar gives RepetitionTime. The header's {tr_s:g} s is used.")
    return tr_s


def _slice_times(metadata: _Metadata, tr_s: float) -> list[float]:
    times = metadata["SliceTiming"][0] if "SliceTiming" in metadata else None
    if not isinstance(times, list):
        return []
    if not all(isinstance(time, int | float) and 0 <= time <= tr_s for time in times):
        raise InputError(
            metadata["SliceTiming"][1],
            "SliceTiming is not a list of times within one TR.",
            "Give it in seconds, or give StartTime.",
        )
    return times


def _allows_for(start_s: float, n_cut: int, tr_s: float) -> bool:
    """Whether the first scan starts as late as the removal of up to `n_cut` scans makes it."""
    return n_cut > 0 and tr_s - 1e-3 <= start_s <= (n_cut + 1) * tr_s


def _start_time(
    bold: PathLike, metadata: _Metadata, tr_s: float, provenance: Sequence[PathLike], n_cut: int
) -> float:
    if "StartTime" in metadata:
        start_s = _seconds(metadata, "StartTime", -MAX_TR_S, MAX_TR_S)
        if not 0 <= start_s <= tr_s and not _allows_for(start_s, n_cut, tr_s):
            warn(bold, f"StartTime, {start_s:g} s, lies outside the first TR. It is used as given.")
        return start_s
    advice = "Give StartTime in its sidecar if that is wrong."
    if "SliceTimingCorrected" in metadata:
        if str(metadata["SliceTimingCorrected"][0]).lower() != "true":
            return 0.0
        # fMRIPrep's default reference is halfway between the first and the last slice.
        times = _slice_times(metadata, tr_s)
        start_s = round((min(times) + max(times)) / 2, 3) if times else tr_s / 2
        warn(
            bold,
            f"Slice timing was corrected, but no StartTime says to when. {start_s:g} s is "
            f"assumed, the middle of the scan, as is fMRIPrep's default. {advice}",
        )
        return start_s
    if "SliceTiming" not in metadata or not metadata["SliceTiming"][0]:
        return 0.0
    pipeline, was_asked = silent_correction(bold, provenance)
    if pipeline and was_asked and (times := _slice_times(metadata, tr_s)):
        start_s = round(statistics.fmean(times), 3)  # the default of AFNI's 3dTshift
        warn(
            bold,
            f"{pipeline} corrects slice timing without saying so in a sidecar. The first scan is "
            f"taken to be at {start_s:g} s, the mean of SliceTiming. If it ran with `--ignore "
            'slicetiming`, add {"SliceTimingCorrected": false} to task-<task>_bold.json.',
        )
        return start_s
    if not pipeline and _is_derived(bold):
        warn(
            bold,
            "No sidecar says whether slice timing was corrected. The first scan is taken to be "
            f"at 0 s. {advice}",
        )
    return 0.0


def _with_header_start(
    bold: PathLike, header: Header, start_s: float, tr_s: float, is_stated: bool
) -> float:
    """`start_s` is by the sidecars, of which one may have `StartTime`: it then `is_stated`.

    Cutting a CIFTI series moves its axis. Programs put much else in NIfTI's `toffset`.
    """
    own_s = header.start_s
    is_within_scan = header.kind == "volume" and 0 < own_s < tr_s
    if not own_s or is_within_scan or (is_stated and own_s - 1e-3 <= start_s < own_s + tr_s):
        return start_s
    # A start between two scans holds the slice timing already.
    is_whole = math.isfinite(own_s) and abs(math.remainder(own_s, tr_s)) < 1e-3
    moved_s = round(own_s + (start_s % tr_s if is_whole else 0), 6)
    if is_stated or header.kind == "volume" or not abs(moved_s) <= MAX_TR_S:
        warn(
            bold,
            f"Its header says that the series starts at {own_s:g} s. The first scan is taken to be "
            f"at {start_s:g} s. If scans were cut off and the events still count them, give "
            f'{{"StartTime": {moved_s:g}}} in its sidecar.',
        )
        return start_s
    warn(
        bold,
        f"Its series starts at {own_s:g} s, so the first scan is taken to be at {moved_s:g} s on "
        "the events' clock. Give StartTime in its sidecar if that is wrong.",
    )
    return moved_s


def _dummy_scans(header: Header, sidecars: Sequence[PathLike]) -> int:
    """How many first scans XCP-D dropped, by its record among the `sidecars`, if there is one."""
    for record in sidecars:
        if os.fspath(record).endswith((".nii", ".nii.gz", ".gii")):
            return max(0, read_header(record).shape[3] - header.shape[3])
        if not _is_sidecar(record) and not is_provenance(record):
            return max(0, count_dummy_scans(record, header.shape[3]))
    return 0


def _after_dummy_scans(bold: PathLike, start_s: float, n_dummy: int, tr_s: float) -> float:
    """XCP-D leaves `StartTime` as it was, and the events count from the raw run's first scan."""
    shift_s = n_dummy * tr_s
    if not n_dummy or shift_s - 1e-3 <= start_s <= shift_s + tr_s:
        return start_s
    dropped = f"XCP-D dropped its first {n_dummy} scans as dummy scans"
    if not -1e-3 <= start_s < tr_s - 1e-3:
        warn(bold, f"{dropped}, which take {shift_s:g} s. Its start, {start_s:g} s, is kept.")
        return start_s
    if shift_s > MAX_TR_S:
        raise InputError(
            bold,
            f"It is {shift_s:g} s shorter than the run that XCP-D made it from, which is too much "
            "for dummy scans.",
            "Check that it is whole, and that its _outliers.tsv lies beside it.",
        )
    start_s = round(start_s + shift_s, 6)
    warn(
        bold,
        f"{dropped}, so the first that is left is taken to be at {start_s:g} s. The events must "
        "still count from the raw run's first scan.",
    )
    return start_s


def _scans_cut(header: Header, raw_bold: PathLike | None, sidecars: _Sidecars) -> int:
    """How many fewer scans the image has than the raw run, as far as the dataset shows."""
    if raw_bold is not None:
        with suppress(InputError):  # raw images are often not downloaded
            return read_header(raw_bold).shape[3] - header.shape[3]
    # Those that the raw run's own sidecar counts were gone before the events' clock started.
    counts = {
        _is_derived(path): content.get("NumberOfVolumesDiscardedByUser")
        for path, content in sidecars.items()
        if isinstance(content.get("NumberOfVolumesDiscardedByUser"), int)
    }
    return max(0, (counts.get(True) or 0) - (counts.get(False) or 0))


def _is_derived(path: PathLike) -> bool:
    return bool(re.search("_desc-|_space-|_seg-|_atlas-", os.path.basename(path)))


def _check_length(bold: PathLike, timing: Timing, n_cut: int) -> None:
    if n_cut < 0:
        warn(
            bold,
            f"It has {-n_cut} more scans than the raw run. Check that it is the same run, and that "
            "the events count from its first scan.",
        )
    elif n_cut and not _allows_for(timing.start_time_s, n_cut, timing.tr_s):
        shift_s = n_cut * timing.tr_s
        warn(
            bold,
            f"It has {n_cut} fewer scans than the raw run. They are taken to be the last ones. If "
            f"they were the first, every event is read {shift_s:g} s late: give "
            f'{{"StartTime": {timing.start_time_s + shift_s:g}}} in its sidecar.',
        )


def _check_trs_agree(bold: PathLike, sidecars: _Sidecars, tr_s: float) -> None:
    """Preprocessing keeps the TR, so one of the two is a mistake."""
    stated = {
        _is_derived(path): content["RepetitionTime"]
        for path, content in sidecars.items()
        if isinstance(content.get("RepetitionTime"), int | float)
    }
    if len(stated) == 2 and not math.isclose(stated[False], tr_s, rel_tol=1e-3):
        warn(
            bold, f"The raw run's TR is {stated[False]:g} s. Its own sidecar's {tr_s:g} s is used."
        )


def timing_of(
    bold: PathLike, header: Header, sidecars: Sequence[PathLike], raw_bold: PathLike | None = None
) -> Timing:
    """`read_timing` for a header that has been read already. `raw_bold` serves warnings alone."""
    if header.shape[3] < 2:
        problem = "The image has a single volume, not a series of scans."
        raise InputError(bold, problem, "Replace it, or list the run under `exclude`.")
    contents = {path: read_sidecar(path) for path in sidecars if _is_sidecar(path)}
    metadata: _Metadata = {
        key: (value, path)
        for path, content in contents.items()
        for key, value in content.items()
        if value is not None
    }
    if "VolumeTiming" in metadata:
        raise InputError(
            metadata["VolumeTiming"][1],
            "VolumeTiming (scans at uneven times) is not supported.",
            "If the scans are evenly spaced, give RepetitionTime instead.",
        )
    tr_s = _repetition_time(bold, header, metadata)
    _check_trs_agree(bold, contents, tr_s)
    n_cut = _scans_cut(header, raw_bold, contents)
    provenance = [path for path in sidecars if is_provenance(path)]
    n_dummy = _dummy_scans(header, sidecars)
    n_before = math.floor(header.start_s / tr_s + 1e-3) if 0 < header.start_s <= MAX_TR_S else 0
    start_s = _start_time(bold, metadata, tr_s, provenance, max(n_cut, n_dummy, n_before))
    start_s = _with_header_start(bold, header, start_s, tr_s, "StartTime" in metadata)
    start_s = _after_dummy_scans(bold, start_s, n_dummy, tr_s)
    timing = Timing(tr_s, start_s, header.shape[3], header.missing)
    _check_length(bold, timing, n_cut)
    return timing


def read_timing(bold: PathLike, sidecars: Sequence[PathLike]) -> Timing:
    """A run's timing. Later `sidecars` override earlier ones, and all override the header.

    Among them may be a pipeline's records: fMRIPrep's of slice timing, or XCP-D's of dummy scans.
    """
    return timing_of(bold, read_header(bold), sidecars)


def beta_timing(betas: BetaFiles) -> Timing:
    """Betas take the place of scans, and are only counted."""
    return Timing(1.0, 0.0, len(betas.onsets))


def save_timing(path: PathLike, timing: Timing) -> None:
    write_json(path, {key: value for key, value in asdict(timing).items() if key != "missing"})


def load_timing(path: PathLike) -> Timing:
    return Timing(**read_json(path))
