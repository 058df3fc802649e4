"""Warnings of runs, participants and trials that would otherwise drop out unnoticed."""

from collections import Counter
from collections.abc import Mapping, Sequence

from chronobold.datasets.bids.columns import ENTITIES, EventColumns
from chronobold.datasets.bids.discovery import Discovery
from chronobold.datasets.bids.events import Event, class_of_label, read_event_table, unknown_labels
from chronobold.datasets.bids.spelling import NO_LABEL, appearance, mistyped, quoted
from chronobold.datasets.options import EventOptions, RunFiles
from chronobold.io.files import warn

#: A label that has under this share of a class's events may be a slip for it.
_RARE_SHARE = 0.2
_MOST_SLIPS = 10


def warn_of_losses(
    found: Discovery, events: Mapping[str, Sequence[Event]], options: EventOptions
) -> None:
    """`events` holds those of each of the runs that were `found`, by its name."""
    emptied = [run for run in found.runs if _warn_if_emptied(run, events[run.name], options)]
    decoded = {run.subject for run in found.runs if _has_trials(events[run.name])}
    for subject in dict.fromkeys(run.subject for run in emptied):
        if subject not in decoded:
            warn(f"sub-{subject}", "The participant is left out, as no run has a trial to decode.")
    _warn_of_slips([event for run in events.values() for event in run], options)
    for run in found.runs if options.class_selectors else ():
        _warn_of_unlabelled_matches(run, events[run.name], options)


def _has_trials(events: Sequence[Event]) -> bool:
    return any(event.role == "trial" for event in events)


def _warn_if_emptied(run: RunFiles, events: Sequence[Event], options: EventOptions) -> bool:
    """Warn of a run without trials, unless the config means it to have none. True if it warns."""
    unknown = unknown_labels(options)
    if _has_trials(events) or any(event.label in unknown for event in events):
        return False
    columns = EventColumns(read_event_table(run.events), run.name)
    if columns.is_passed_over(options.where or {}):
        return False
    selectors = options.class_selectors.values()
    if selectors and not class_of_label(options) and all(map(columns.is_passed_over, selectors)):
        return False
    warn(
        run.events,
        f"The run is left out: {_cause(columns, events, options)}. If that is meant, list it "
        "under `exclude`, or choose tasks and runs in `events.where`.",
    )
    return True


def _cause(columns: EventColumns, events: Sequence[Event], options: EventOptions) -> str:
    if not columns.table.lines:
        return "its events file has no rows"
    if not events:
        return "none of its events has an onset"
    if not any(columns.matches(options.where or {})):
        return "`events.where` matches none of its events"
    if options.target:
        return f"none of its trials has a number in '{options.target}'"
    if all(event.role == "rest" for event in events):
        return f"none of its events has a label in '{options.label_column}'"
    return "none of its events is a trial of `events.classes`"


def _warn_of_slips(events: Sequence[Event], options: EventOptions) -> None:
    """Of rare labels that are not decoded, and are one letter from one that is."""
    listed = class_of_label(options) or {}
    counts: Counter[str] = Counter()
    for event in events:
        counts[event.source_label] += event.n_merged
    unlisted = {event.source_label for event in events if event.role == "nuisance"}
    unlisted -= {*listed, *unknown_labels(options)}
    slips = [
        (label, meant)
        for label, meant in mistyped(unlisted, listed)
        if counts[label] <= _RARE_SHARE * counts[meant] and appearance(label) != appearance(meant)
    ]
    for label, meant in slips[:_MOST_SLIPS]:
        warn(
            "events.classes",
            f"The label {quoted([label])} is rare and is not decoded. If it is a slip for "
            f"{quoted([meant])}, correct it or list it in that class.",
        )


def _warn_of_unlabelled_matches(
    run: RunFiles, events: Sequence[Event], options: EventOptions
) -> None:
    """A row without a label is rest, even if a class's selector names its values."""
    rest = [event.rows[0] for event in events if event.role == "rest"]
    if not rest:
        return
    columns = EventColumns(read_event_table(run.events), run.name)
    is_kept = columns.matches(options.where or {})
    for name, selector in options.class_selectors.items():
        conditions = [selector[column] for column in selector if column not in ENTITIES]
        if all(isinstance(condition, Mapping) and "not" in condition for condition in conditions):
            continue  # rest meets these by having no values
        is_met = columns.matches(selector)
        if any(is_met[row] and is_kept[row] for row in rest):
            warn(
                run.events,
                f"Some rows match the class '{name}' and are not decoded, because their "
                f"'{options.label_column}' is {NO_LABEL}, which marks rest. Give them a label.",
            )
