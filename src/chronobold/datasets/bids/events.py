"""Reading an events file into trials, nuisance events and rest."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import accumulate, groupby, pairwise
from typing import Literal, cast

from chronobold.core.errors import InputError
from chronobold.datasets.bids.columns import EventColumns, short_labels
from chronobold.datasets.bids.spelling import (
    MISSING,
    always_same,
    equal_numbers,
    respell,
    same_labels,
)
from chronobold.datasets.bids.spelling import NO_LABEL as NO_LABEL
from chronobold.datasets.bids.spelling import tidy_label as tidy_label
from chronobold.datasets.bids.values import row_values
from chronobold.datasets.options import (
    MAX_EVENT_TIME_S,
    MAX_EVENTS,
    EventOptions,
)
from chronobold.io.files import PathLike, warn
from chronobold.io.results import read_csv, write_csv
from chronobold.io.tables import TableLimits, TextTable, read_table

_ROUNDING_S = 1e-6
_LIMITS = TableLimits(
    "events", MAX_EVENTS, 2_000, 32, "Keep the rows and columns that describe one run's trials."
)


def stretches(events: Sequence[tuple[float, float]], gap_s: float) -> list[slice]:
    """Split sorted (onset, duration) pairs wherever nothing happens for longer than `gap_s`."""
    starts = []
    end = -math.inf
    for i, (onset, duration) in enumerate(events):
        if onset - end > gap_s + _ROUNDING_S:
            starts.append(i)
        end = max(end, onset + duration)
    return [slice(start, stop) for start, stop in pairwise([*starts, len(events)])]


def equal_blocks(labels: Sequence[Sequence[str]]) -> int | None:
    """The size of the blocks, if every stretch's labels change after the same number of events.

    Counting events then finds the blocks' limits as well as the labels do, so blocks that follow
    each other without rest can be merged without a leak.
    """
    sizes = {len(list(block)) for stretch in labels for _, block in groupby(stretch)}
    return sizes.pop() if len(sizes) == 1 and sizes != {1} else None


Role = Literal["trial", "nuisance", "rest"]
#: Rows of an events file, each as its onset and the reason to leave it out.
Dropped = list[tuple[float | None, str]]


@dataclass(frozen=True)
class Event:
    """An event, or a block of `n_merged` events. Times are in seconds.

    `label` is a trial's class or number, a nuisance event's own label, or `n/a` for rest.
    `source_label` is the label in the file, as the config spells it; a block of several has them
    joined by `+`. `rows` counts the file's rows that it was made from.
    """

    onset: float
    duration: float
    label: str
    role: Role
    n_merged: int = 1
    source_label: str = ""
    rows: tuple[int, ...] = field(default=(), compare=False, repr=False)
    #: Of a pool, the trials that share its regressor. Its own timing is the first one's.
    members: tuple["Event", ...] = field(default=(), compare=False, repr=False)


def class_of_label(options: EventOptions) -> dict[str, str] | None:
    """The class of each label that is decoded, or None when every label is its own class."""
    if options.classes is None:
        return None
    groups = options.classes
    if isinstance(groups, list):
        groups = {tidy_label(label): [label] for label in groups}
    classes: dict[str, str] = {}
    for name, labels in groups.items():
        if isinstance(labels, dict):  # a selector
            continue
        if not labels:
            raise InputError("events.classes", f"Class '{name}' has no label.", "List its labels.")
        for label in map(tidy_label, labels):
            if label == NO_LABEL:
                problem = "Events labelled n/a are rest, and cannot be decoded."
                raise InputError("events.classes", problem, "Give them a label in the files.")
            if classes.setdefault(label, name) != name:
                problem = f"The label '{label}' is in both '{classes[label]}' and '{name}'."
                raise InputError("events.classes", problem, "Keep it in one class.")
    if both := sorted(unknown_labels(options) & classes.keys()):
        problem = f"The label '{both[0]}' belongs to a class, and is also listed as unknown."
        raise InputError("events.unknown", problem, "Keep it in one of the two.")
    return classes


def unknown_labels(options: EventOptions) -> set[str]:
    """Events with these labels are nuisance, until a saved model predicts them."""
    return set(map(tidy_label, options.unknown))


def read_event_table(path: PathLike) -> TextTable:
    table = read_table(path, ("onset", "duration"), _LIMITS)
    for name in ("onset", "duration"):
        if table.find(name) is None:
            problem = f"There is no column '{name}' among: {', '.join(table.names[:20])[:200]}."
            raise InputError(path, problem, "BIDS requires onset and duration, in seconds.")
    return table


def label_candidates(table: TextTable) -> list[str]:
    """The columns that could hold labels, those with the fewest different values first."""
    counts = {
        name: len(set(map(tidy_label, table.column(i))) - {NO_LABEL})
        for i, name in enumerate(table.names)
        if name and name.casefold() not in ("onset", "duration")
    }
    return sorted(counts, key=lambda name: (counts[name] < 2, counts[name]))


def _labels(table: TextTable, options: EventOptions) -> list[str]:
    column = options.label_column
    if table.find(column) is None:
        candidates = ", ".join(sorted(label_candidates(table)[:30]))
        remedy = f"Set events.label_column to one of: {candidates}."
        raise InputError(
            table.path,
            f"There is no label column '{column}'.",
            remedy if candidates else "Add a column that gives each event's condition.",
        )
    typed = table.texts(column)
    tidy = dict(zip(typed, short_labels(table, column), strict=True))
    for label, n_spellings in sorted(Counter(tidy.values()).items()):
        if n_spellings > 1 and label != NO_LABEL:
            message = f"Labels that differ from '{label}' only in spacing or encoding count as it."
            warn(table.path, message)
    listed = {*(class_of_label(options) or ()), *unknown_labels(options)}
    spelt = respell(set(tidy.values()), listed)
    for label, other in sorted(spelt.items()):
        if not always_same(label, other):
            warn(table.path, f"The label '{label}' counts as '{other}', which is the same number.")
    return [spelt[tidy[text]] for text in typed]


def read_labels(path: PathLike, options: EventOptions) -> list[str]:
    """Each row's label, in the file's order."""
    return _labels(read_event_table(path), options)


def common_classes(runs: Collection[Sequence[Event]], options: EventOptions) -> list[str] | None:
    """The classes to read `runs` with again, if they spell one in several ways.

    Files are read one by one, so the study's spelling has to reach each as `classes`.
    """
    if options.classes is not None or options.target:
        return None
    groups = same_labels([{each.label for each in run if each.role == "trial"} for run in runs])
    names = [group[0] for group in groups]
    merged = [" and ".join(map(repr, group)) for group in groups if len(group) > 1]
    if merged:
        shown = "; ".join(merged[:10]) + ("; ..." if merged[10:] else "")
        warn("events", f"Spellings of one label count as one class: {shown}.")
    advice = "List the classes in events.classes if that is wrong."
    for group in equal_numbers(names):
        both = " and ".join(map(repr, group))
        warn("events", f"The labels {both} are different classes, as one file has both. {advice}")
    for name in (name for name in names if name.casefold() in MISSING):
        warn("events", f"The label '{name}' is a class: only n/a marks a missing label. {advice}")
    return names if merged else None


def _row_labels(table: TextTable, options: EventOptions) -> list[str]:
    if table.find(options.label_column) is None:
        if NO_LABEL in unknown_labels(options):
            return [NO_LABEL] * len(table.lines)
        if options.target or (options.class_selectors and not class_of_label(options)):
            return ["event"] * len(table.lines)
    return _labels(table, options)


def _row_classes(run: EventColumns, labels: list[str], options: EventOptions) -> list[str | None]:
    """Each row's class, or None if it is not decoded."""
    if options.target:
        return row_values(run, options)
    classes, kept = class_of_label(options), run.matches(options.where or {})
    found = [
        None if not is_kept else label if classes is None else classes.get(label)
        for label, is_kept in zip(labels, kept, strict=True)
    ]
    for name, selector in options.class_selectors.items():
        for row, is_met in enumerate(run.matches(selector)):
            if not (is_met and kept[row]) or labels[row] == NO_LABEL:
                continue
            if found[row] is not None:
                problem = f"Line {run.table.lines[row]} is in both '{found[row]}' and '{name}'."
                raise InputError(run.table.path, problem, "Narrow one of the `events.classes`.")
            found[row] = name
    return found


def _seconds(table: TextTable, column: str) -> list[float]:
    times = table.numbers(column)
    beyond = [row for row, time in enumerate(times) if abs(time) > MAX_EVENT_TIME_S]
    if not beyond:
        return times
    limit = f"beyond the limit of {MAX_EVENT_TIME_S:,} s"
    problem = f"Line {table.lines[beyond[0]]}: {times[beyond[0]]:g} in '{column}' is {limit}."
    if 2 * len(beyond) > len(times):
        problem = f"Most times in '{column}' are {limit}, as milliseconds or dates would be."
    remedy = "Give seconds, not milliseconds, and count onsets from the start of the first scan."
    raise InputError(table.path, problem, remedy)


def _rows(run: EventColumns, options: EventOptions, dropped: Dropped) -> list[Event]:
    table, unknown = run.table, unknown_labels(options)
    labels = _row_labels(table, options)
    classes = _row_classes(run, labels, options)
    offsets = [0.0] * len(labels)
    if options.offset_column:
        offsets = _seconds(table, options.offset_column)
    columns = (table.lines, _seconds(table, "onset"), _seconds(table, "duration"), offsets, labels)
    events = []
    for row, (line, onset, duration, offset, label) in enumerate(zip(*columns, strict=True)):
        if math.isnan(onset):
            dropped.append((None, "its onset is n/a"))
            continue
        if duration < 0:
            problem = f"Line {line}: the duration, {duration:g}, is negative."
            raise InputError(table.path, problem, "Write 0 or n/a where there is no duration.")
        duration = 0.0 if math.isnan(duration) else duration
        # Rest starts at its onset: the offset is the time until a stimulus, and it has none.
        has_value = bool(options.target and classes[row]) and label == NO_LABEL
        if label == NO_LABEL and label not in unknown and not has_value:
            events.append(Event(onset, duration, label, "rest", 1, label, (row,)))
            continue
        if math.isnan(offset):
            problem = f"Line {line}: the offset in '{options.offset_column}' is n/a."
            raise InputError(table.path, problem, "Write 0 where there is no offset.")
        onset = round(onset + offset, 9) if offset else onset
        if (has_value or label not in unknown) and (name := classes[row]) is not None:
            events.append(Event(onset, duration, name, "trial", 1, label, (row,)))
        else:
            events.append(Event(onset, duration, label, "nuisance", 1, label, (row,)))
    if len(events) < len(labels):
        warn(table.path, f"Rows left out because their onset is n/a: {len(labels) - len(events)}.")
    return events


def _in_order(events: Iterable[Event]) -> list[Event]:
    return sorted(events, key=lambda event: (event.onset, event.duration))


def _without_repeats(path: PathLike, events: list[Event], dropped: Dropped) -> list[Event]:
    """A trial listed twice would be scored twice."""
    unique: dict[tuple[float, float, str, str], Event] = {}
    for event in events:
        key = (event.onset, event.duration, event.label, event.role)
        if unique.setdefault(key, event) is not event:
            dropped.append((event.onset, "it repeats another event"))
    if len(unique) < len(events):
        warn(path, f"Rows left out because they repeat another event: {len(events) - len(unique)}.")
    onsets = [event.onset for event in unique.values() if event.role == "trial"]
    if len(set(onsets)) < len(onsets):
        warn(
            path,
            "Some trials start at the same time, so decoders can hardly tell them apart. If the "
            "file lists each trial under several labels, choose among them with events.classes.",
        )
    return list(unique.values())


def _joined(block: Sequence[Event]) -> Event:
    first = block[0]
    if len(block) == 1:
        return first
    duration = round(max(event.onset + event.duration for event in block) - first.onset, 9)
    sources = "+".join(sorted({event.source_label for event in block}))
    rows = tuple(row for event in block for row in event.rows)
    return Event(first.onset, duration, first.label, first.role, len(block), sources, rows)


def _stretches(events: list[Event], gap_s: float) -> list[list[Event]]:
    spans = stretches([(event.onset, event.duration) for event in events], gap_s)
    return [events[span] for span in spans]


def _trial_blocks(path: PathLike, trials: list[Event], gap_s: float) -> list[list[Event]]:
    """Blocks whose limits follow from timing alone, so that they say nothing about the class."""
    groups = _stretches(trials, gap_s)
    mixed = [group for group in groups if len({event.label for event in group}) > 1]
    if not mixed:
        return groups
    size = equal_blocks([[event.label for event in group] for group in groups]) or equal_blocks(
        [[event.source_label for event in group] for group in groups]
    )
    if size:
        return [group[i : i + size] for group in groups for i in range(0, len(group), size)]
    raise InputError(
        path,
        f"With events.merge_gap_s at {gap_s:g}, no rest separates trials of different classes, "
        "and they do not come in blocks of one size. Merged durations would give the class away.",
        "Leave merge_gap_s out for an event-related design. For blocks, make it shorter than the "
        "rest between them.",
    )


def _outside(events: Sequence[Event], blocks: Iterable[Event]) -> list[Event]:
    """The `events` that lie within none of the `blocks`."""
    ordered = _in_order(blocks)
    starts = [block.onset for block in ordered]
    ends = (block.onset + block.duration for block in ordered)
    latest_end = list(accumulate(ends, max, initial=-math.inf))  # of the first so many blocks
    return [
        event
        for event in events
        if event.onset + event.duration >= latest_end[bisect_right(starts, event.onset)]
    ]


def _merge_blocks(path: PathLike, events: list[Event], gap_s: float) -> list[Event]:
    trials = [event for event in events if event.role == "trial"]
    blocks = _trial_blocks(path, trials, gap_s)
    if trials and len(blocks) == len(trials):
        warn(path, f"No two trials are within events.merge_gap_s ({gap_s:g} s): none was merged.")
    nuisance: dict[str, list[Event]] = {}
    for event in events:
        if event.role == "nuisance":
            nuisance.setdefault(event.label, []).append(event)
    blocks += [block for group in nuisance.values() for block in _stretches(group, gap_s)]
    merged = [_joined(block) for block in blocks]
    rest = [event for event in events if event.role == "rest"]
    outside = _outside(rest, [each for each in merged if each.n_merged > 1])
    if len(outside) < len(rest):
        warn(path, f"Unlabelled rows that became part of a block: {len(rest) - len(outside)}.")
    return _in_order(merged + outside)


def read_events(
    path: PathLike, options: EventOptions, dropped: Dropped | None = None, name: str = ""
) -> list[Event]:
    """A run's events by onset and then duration, with classes merged and then blocks.

    The rows that are left out are added to `dropped`. The run's `name` tells selectors its task,
    session and number.
    """
    dropped = [] if dropped is None else dropped
    columns = EventColumns(read_event_table(path), name)
    events = _without_repeats(path, _in_order(_rows(columns, options, dropped)), dropped)
    if options.merge_gap_s is not None:
        events = _merge_blocks(path, events, options.merge_gap_s)
    return _pooled(columns, events, options.pool_columns) if options.pool else events


def _pooled(run: EventColumns, events: list[Event], columns: Sequence[str]) -> list[Event]:
    trials = [event for event in events if event.role == "trial"]
    cells = [run.of_events(column, [trial.rows for trial in trials]) for column in columns]
    pools: dict[tuple[str | None, ...], list[Event]] = {}
    for trial, *values in zip(trials, *cells, strict=True):
        pools.setdefault((trial.label, *values), []).append(trial)
    joined = [
        replace(_joined(own), duration=own[0].duration, members=tuple(own))
        for own in pools.values()
    ]
    return _in_order([*joined, *(event for event in events if event.role != "trial")])


def save_events(path: PathLike, events: Iterable[Event]) -> None:
    names = [option_field.name for option_field in fields(Event) if option_field.compare]
    write_csv(path, ({name: getattr(event, name) for name in names} for event in events), names)


def load_events(path: PathLike) -> list[Event]:
    return [
        Event(
            float(row["onset"]),
            float(row["duration"]),
            row["label"],
            cast(Role, row["role"]),
            int(row["n_merged"]),
            row["source_label"],
        )
        for row in read_csv(path)
    ]
