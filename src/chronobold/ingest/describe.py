"""What an unknown dataset holds, and the settings that would read it."""

import math
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from statistics import median
from typing import Any

from chronobold.errors import InputError, raise_all
from chronobold.ingest.discovery import RunFiles, derivative_folders, find_runs, no_images
from chronobold.ingest.events import Event, label_candidates, read_event_table, read_events
from chronobold.ingest.layout import Layout
from chronobold.ingest.options import DatasetOptions, EventOptions
from chronobold.ingest.selection import ABSENT, keep, values_of
from chronobold.io.tables import Table

_PREFERRED = {"desc": "preproc", "part": "mag", "space": "MNI152NLin2009cAsym", "echo": ABSENT}
_MIN_BLOCK_EVENTS = 4


@dataclass(frozen=True)
class Description:
    """`choices` gives the labels of each entity, `trials` each run's trials before merging."""

    dataset: DatasetOptions
    events: EventOptions
    choices: dict[str, list[str]]
    runs: tuple[RunFiles, ...]
    trials: tuple[list[Event], ...]


def _choose_dataset(root: str) -> tuple[DatasetOptions, dict[str, list[str]]]:
    """Settle each entity that has several labels, by convention or else by the number of runs."""
    raw = Layout(root)
    folders = sorted(derivative_folders(root), key=lambda path: "fmriprep" not in path[len(root) :])
    images = Layout(folders[0]).images if folders else raw.images
    if not images:
        raise no_images(root)
    settings: dict[str, Any] = {"bids_dir": root, "derivatives_dir": next(iter(folders), None)}
    choices = {"task": values_of(images, "task")}
    images = [image for image in images if raw.inherited(image, "events")] or images
    for key in ("task", "desc", "part", "space", "cohort", "res", "rec", "echo"):
        labels = choices.setdefault(key, values_of(images, key))
        counts = Counter(image.entities.get(key, ABSENT) for image in images)
        label = _PREFERRED[key] if _PREFERRED.get(key) in counts else counts.most_common(1)[0][0]
        images = keep(images, key, [label])
        if len(labels) > 1 or (key in ("desc", "part") and label not in (ABSENT, _PREFERRED[key])):
            settings[key] = label
    return DatasetOptions(**settings), choices


def _is_numeric(table: Table, name: str) -> bool:
    try:
        table.numbers(name)
    except InputError:
        return False
    return True


def _label_column(table: Table) -> str:
    """`trial_type`, else the column of words with the fewest different values."""
    candidates = sorted(label_candidates(table), key=lambda name: _is_numeric(table, name))
    usual = EventOptions().label_column
    return usual if table.find(usual) is not None or not candidates else candidates[0]


def _merge_gap_s(
    runs: Sequence[RunFiles], trials: Sequence[list[Event]], options: EventOptions
) -> float | None:
    """A gap that joins a block's events, if the design lists blocks stimulus by stimulus."""
    blocks = [list(block) for run in trials for _, block in groupby(run, lambda each: each.label)]
    if median(map(len, blocks)) < _MIN_BLOCK_EVENTS:
        return None
    gaps = [b.onset - a.onset - a.duration for block in blocks for a, b in pairwise(block)]
    # Longer gaps are the rest between two blocks of one class.
    within = 2 * max(median(gaps), 0) + 2
    gap_s = float(max(1, math.ceil(max(gap for gap in gaps if gap <= within))))
    try:
        for run in runs:
            read_events(run.events, replace(options, merge_gap_s=gap_s))
    except InputError:
        return None
    return gap_s


def describe(bids_dir: str) -> Description:
    """Read a dataset's file names and events. Its images are not opened."""
    dataset, choices = _choose_dataset(os.path.abspath(bids_dir))
    found = find_runs(dataset)
    if not found.runs:
        raise_all(found.errors)
    options = EventOptions(label_column=_label_column(read_event_table(found.runs[0].events)))
    runs, trials, errors = [], [], []
    for run in found.runs:
        try:
            events = read_events(run.events, options)
        except InputError as error:
            errors.append(error)
            continue
        if labelled := [event for event in events if event.role == "trial"]:
            runs.append(run)
            trials.append(labelled)
    if not runs:
        raise_all(errors)
        raise InputError(bids_dir, "No event has a label.", "Give each trial a trial_type.")
    options = replace(options, merge_gap_s=_merge_gap_s(runs, trials, options))
    return Description(dataset, options, choices, tuple(runs), tuple(trials))
