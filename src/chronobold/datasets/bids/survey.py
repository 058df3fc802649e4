"""Looking a dataset over before any job starts, so that all its problems are reported at once."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.core.errors import DataWarning, InputError, raise_all
from chronobold.datasets.bids.censoring import censor_table, uses_table
from chronobold.datasets.bids.checks import check_clock, check_labels
from chronobold.datasets.bids.columns import EventColumns, check_columns, check_matches
from chronobold.datasets.bids.confounds import (
    read_confound_table,
    select_confounds,
    warn_if_denoised,
)
from chronobold.datasets.bids.discovery import Discovery, Exclusion, RunFiles, exclusion, find_runs
from chronobold.datasets.bids.events import (
    NO_LABEL,
    Dropped,
    Event,
    class_of_label,
    common_classes,
    read_event_table,
    read_events,
    read_labels,
)
from chronobold.datasets.bids.header import Header, check_complete, read_header
from chronobold.datasets.bids.losses import warn_of_losses
from chronobold.datasets.bids.timing import Timing, timing_of
from chronobold.datasets.bids.tree import natural
from chronobold.datasets.bids.values import check_values
from chronobold.datasets.options import DatasetOptions, EventOptions, RunSource
from chronobold.io.files import read_sidecar, warn

SIMULATOR = "chronobold simulate"
_MAX_FWHM_VOXELS = 100


@dataclass(frozen=True)
class Survey:
    """`confounds` is that option with its default resolved.

    Each of `excluded` has a subject, session, run ('' for a whole participant) and reason.
    Each of `dropped_events` also has a kind and a time_s.
    """

    runs: tuple[RunSource, ...]
    confounds: tuple[str, ...]
    warnings: tuple[str, ...]
    excluded: tuple[Exclusion, ...]
    simulated: bool
    dropped_events: tuple[dict[str, Any], ...]
    #: `events.classes`, where it is unset and the files spell a class in several ways.
    classes: list[str] | None = None


@contextmanager
def _collecting(errors: list[InputError]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        errors.append(error)


def _is_simulated(bids_dir: str) -> bool:
    path = os.path.join(bids_dir, "dataset_description.json")
    makers = read_sidecar(path).get("GeneratedBy") if os.path.exists(path) else None
    return isinstance(makers, list) and any(
        isinstance(maker, dict) and maker.get("Name") == SIMULATOR for maker in makers
    )


def _resolve_confounds(runs: Sequence[RunFiles], options: PreprocessOptions) -> list[str]:
    if options.confounds is not None:
        has_drift = options.high_pass_s or "cosine" in options.confounds
        if not has_drift and any("compcor" in name.replace("_", "") for name in options.confounds):
            warn("preprocess.confounds", "CompCor assumes a high-pass. Add the set `cosine`.")
        return options.confounds
    lacking = [run for run in runs if run.confounds is None]
    if len(lacking) < len(runs):
        for run in lacking:
            warn(run.bold, "It has no confound table, so motion is regressed out of no run.")
    return [] if lacking else ["motion"]


def _check_cleaning(run: RunFiles, header: Header, options: PreprocessOptions) -> None:
    table, columns, n_scans = None, list[str](), header.shape[3]
    _check_smoothing(run.bold, header, options.smoothing_fwhm_mm)
    if run.confounds is not None and (options.confounds or uses_table(options)):
        table = read_confound_table(run.confounds, n_scans)
    if options.confounds:
        if table is None:
            remedy = "Set derivatives_dir to fMRIPrep's output, or preprocess.confounds to []."
            raise InputError(run.bold, "The run has no confound table.", remedy)
        columns, _ = select_confounds(table, run.confounds_sidecar, options.confounds)
    n_kept = censor_table(n_scans, table, options, run.bold, header.missing).count("")
    if n_kept <= len(columns) + 1 + options.detrend:
        raise InputError(
            run.bold,
            f"Nothing is left of {n_kept} kept scans once the trend and {len(columns)} confounds "
            "are removed.",
            "Censor less, use fewer confounds, or list the run under `exclude`.",
        )
    if 2 * n_kept < n_scans:
        warn(run.bold, "More than half of its scans are censored.")


def _check_smoothing(bold: str, header: Header, fwhm_mm: float | None) -> None:
    if not fwhm_mm or header.kind != "volume":
        return
    voxel_mm = min(math.hypot(*(row[axis] for row in header.affine[:3])) for axis in range(3))
    if fwhm_mm > _MAX_FWHM_VOXELS * voxel_mm:
        raise InputError(
            bold,
            f"Its voxels are {voxel_mm:g} mm, so the smoothing would be {fwhm_mm / voxel_mm:,.0f} "
            f"voxels wide. The limit is {_MAX_FWHM_VOXELS}.",
            "Give its header's affine in millimetres, or lower preprocess.smoothing_fwhm_mm.",
        )


def _warn_if_nothing_is_filtered(bold: str, timing: Timing, low_pass_s: float | None) -> None:
    if low_pass_s and low_pass_s <= 2 * timing.tr_s:
        warn(
            bold,
            f"`low_pass_s: {low_pass_s:g}` removes nothing, as no period is shorter than two TRs. "
            "It is a period in seconds, not a frequency.",
        )


def _check_mask(path: str) -> None:
    header = read_header(path)
    check_complete(path, header)
    if header.shape[3] != 1:
        raise InputError(path, "The mask has several volumes.", "Give a mask of one volume.")


#: What a run's image, mask and confounds gave: its header, its timing, and the warnings.
Inspected = dict[str, tuple[Header, Timing, list[Warning | str]]]


def _inspect_files(
    run: RunFiles, options: PreprocessOptions, errors: list[InputError], known: Inspected
) -> None:
    """Check a run as far as its faults allow. It enters `known` if its timing can be read."""
    with warnings.catch_warnings(record=True) as caught:
        if run.mask is not None and options.brain_mask is None:
            with _collecting(errors):
                _check_mask(run.mask)
        with _collecting(errors):
            header = read_header(run.bold)
            with _collecting(errors):
                check_complete(run.bold, header)
            if header.shape[3] > 1:
                with _collecting(errors):
                    _check_cleaning(run, header, options)
            timing = timing_of(run.bold, header, run.sidecars, run.raw_bold)
            _warn_if_nothing_is_filtered(run.bold, timing, options.low_pass_s)
            known[run.name] = header, timing, [warning.message for warning in caught]


def _inspect(
    run: RunFiles,
    events: list[Event] | None,
    options: PreprocessOptions,
    errors: list[InputError],
    known: Inspected,
) -> RunSource | None:
    """`events` is None if they could not be read."""
    if run.name not in known:
        _inspect_files(run, options, errors, known)
    if run.name not in known or events is None:
        return None
    header, timing, caveats = known[run.name]
    for each in caveats:
        warnings.warn(each, stacklevel=1)
    if events and not run.betas:
        with _collecting(errors):
            check_clock(run.events, events, timing)
    labels = [event.label for event in events if event.role == "trial"]
    return RunSource(
        **vars(run),
        shape=header.shape,
        affine=header.affine,
        kind=header.kind,
        places=header.places,
        tr_s=timing.tr_s,
        n_trials=len(labels),
        classes=tuple(sorted(set(labels))),
    )


def _read_all_events(
    root: str, runs: Sequence[RunFiles], options: EventOptions, errors: list[InputError]
) -> tuple[dict[str, list[Event]], dict[str, Dropped]]:
    """By name, the events of each run whose file can be read, and the rows that are left out."""
    class_of_label(options)
    events: dict[str, list[Event]] = {}
    dropped: dict[str, Dropped] = {}
    labels: dict[str, str] = {}
    for name, path in ((run.name, run.events) for run in runs):
        with _collecting(errors):
            events[name] = read_events(path, options, dropped.setdefault(name, []), name)
            typed = {event.source_label for event in events[name]}
            # A block's joined labels cannot be split again: a label may hold the joining sign.
            if any(event.n_merged > 1 and "+" in event.source_label for event in events[name]):
                typed = set(read_labels(path, options))
            labels.update(dict.fromkeys(typed - {NO_LABEL} - labels.keys(), path))
    if not options.target:
        errors += check_labels(root, labels, options, complete=bool(runs) and not errors)
    if (
        runs
        and not errors
        and (options.selectors or options.keep or options.target or options.pool)
    ):
        tables = [EventColumns(read_event_table(run.events), run.name) for run in runs]
        with _collecting(errors):
            check_columns(tables, options.keep, "events.keep")
            check_columns(tables, options.pool_columns, "events.pool")
        for where, selector in options.selectors.items():
            with _collecting(errors):
                check_matches(tables, selector, where)
        found = [event.label for run in events.values() for event in run if event.role == "trial"]
        if options.target and not errors:
            with _collecting(errors):
                check_values(tables, list(map(float, found)), options)
        for name in (name for name in options.class_selectors if name not in found):
            warn("events.classes", f"No trial is left in the class '{name}'.")
    return events, dropped


def _warn_of_missing_classes(runs: Sequence[RunSource]) -> None:
    classes = {name for run in runs for name in run.classes}
    for run in runs:
        if len(run.classes) < len(classes):
            warn(run.events, "The run lacks some of the study's classes.")


def _survey(
    dataset: DatasetOptions,
    options: EventOptions | None,
    cleaning: PreprocessOptions,
    known: Inspected,
    find: Callable[[], Discovery] | None,
) -> Survey:
    found = find() if find else find_runs(dataset)
    root = str(dataset.bids_dir)
    errors, excluded = list(found.errors), list(found.excluded)
    events: dict[str, list[Event]] = {run.name: [] for run in found.runs}
    dropped: dict[str, Dropped] = {}
    if options:
        events, dropped = _read_all_events(root, found.runs, options, errors)
    classes = common_classes(events.values(), options) if options and not errors else None
    if options and classes:
        options = replace(options, classes=classes)
        events, dropped = _read_all_events(root, found.runs, options, errors)
    if options and not errors:
        warn_of_losses(found, events, options)
    usable = []
    for run in found.runs:
        if options and run.name in events and all(e.role != "trial" for e in events[run.name]):
            excluded.append(exclusion(run.subject, run.session, run.run, "no decodable trial"))
        else:
            usable.append(run)
    confounds = _resolve_confounds(usable, cleaning)
    for run in usable:
        warn_if_denoised(run.bold, confounds)
    cleaning = replace(cleaning, confounds=confounds)
    inspected = [_inspect(run, events.get(run.name), cleaning, errors, known) for run in usable]
    simulated = False
    with _collecting(errors):
        simulated = _is_simulated(root)
    raise_all(errors)
    runs = tuple(run for run in inspected if run is not None)
    if not runs:
        reasons = "; ".join(dict.fromkeys(each["reason"] for each in excluded))
        raise InputError(root, f"No run is left to decode ({reasons}).", "Check the config.")
    if not (options and options.target):
        _warn_of_missing_classes(runs)
    excluded.sort(key=lambda each: [natural(each[key]) for key in ("subject", "session", "run")])
    rows = tuple(
        {**exclusion(run.subject, run.session, run.run, reason), "kind": "event", "time_s": onset}
        for run in runs
        for onset, reason in dropped.get(run.name, ())
    )
    return Survey(runs, tuple(confounds), (), tuple(excluded), simulated, rows, classes)


def _summarise(messages: Iterable[str]) -> tuple[str, ...]:
    """One line for a warning that many files share."""
    files: dict[str, list[str]] = {}
    for text in dict.fromkeys(messages):
        name, _, message = text.partition(": ")
        files.setdefault(message, []).append(name)
    return tuple(
        ", ".join(names[:3]) + (f" and {len(names) - 3} more" if names[3:] else "") + f": {message}"
        for message, names in files.items()
    )


def survey(
    dataset: DatasetOptions,
    events: EventOptions | None,
    preprocess: PreprocessOptions,
    known: Inspected | None = None,
    find: Callable[[], Discovery] | None = None,
) -> Survey:
    """Find the chosen runs and check all that can be checked without loading an image.

    Without `events`, no events file is read, and the runs have no trials. Surveys of one dataset
    and cleaning can share `known`, so that they open each image once. `find` gives runs that are
    no BIDS dataset's, and puts them among the `known`.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        result = _survey(dataset, events, preprocess, {} if known is None else known, find)
    messages = (str(warning.message) for warning in caught if warning.category is DataWarning)
    return replace(result, warnings=_summarise(messages))
