"""Checks that events make sense: against their run's length, and across a study."""

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

from chronobold.core.errors import InputError, suggestion
from chronobold.datasets.bids.events import NO_LABEL, Event, class_of_label, unknown_labels
from chronobold.datasets.bids.spelling import is_number, look_alikes, quoted, same_labels
from chronobold.datasets.bids.timing import Timing
from chronobold.datasets.options import MAX_CLASSES, MAX_NUISANCE_LABELS, MAX_TRIALS, EventOptions
from chronobold.io.files import warn

_LONG_REST_S = 30
_RESPONSE_S = 6
_MOST_GROUPS = 10


def _middle(values: Sequence[float]) -> float:
    return sorted(values)[len(values) // 2]


def _check_counts(path: str, events: Sequence[Event]) -> None:
    if (n_trials := sum(event.role == "trial" for event in events)) > MAX_TRIALS:
        problem = f"It has {n_trials:,} trials to decode. The limit is {MAX_TRIALS:,} a run."
        remedy = "Join blocks with events.merge_gap_s, or choose trials with events.where."
        raise InputError(path, problem, remedy)
    n_labels = len({event.label for event in events if event.role == "nuisance"})
    if n_labels > MAX_NUISANCE_LABELS:
        problem = (
            f"Its nuisance events have {n_labels:,} labels, each of which takes a regressor. The "
            f"limit is {MAX_NUISANCE_LABELS:,} a run."
        )
        raise InputError(path, problem, "Set events.label_column to a column of conditions.")


def check_clock(path: str, events: Sequence[Event], timing: Timing) -> None:
    """Refuse events that are too many, or not in seconds from the run's start. One is a trial."""
    _check_counts(path, events)
    trials = [event for event in events if event.role == "trial"]
    length_s = timing.n_scans * timing.tr_s
    in_seconds = "BIDS wants seconds from the start of the first scan."
    late = sum(trial.onset >= length_s for trial in trials)
    if 2 * late >= len(trials) and 20 * length_s < trials[-1].onset < 2000 * length_s:
        raise InputError(
            path, "The onsets look like milliseconds.", f"Divide by 1000. {in_seconds}"
        )
    if 2 * (late + sum(trial.onset + trial.duration < 0 for trial in trials)) > len(trials):
        raise InputError(
            path,
            f"Most trials lie outside the run, which lasts {length_s:g} s ({timing.n_scans} scans "
            f"of {timing.tr_s:g} s).",
            f"Check the onsets and the TR. {in_seconds} List an aborted run under `exclude`.",
        )
    duration_s = _middle([trial.duration for trial in trials])
    steps = [b.onset - a.onset for a, b in pairwise(trials) if b.onset > a.onset]
    if duration_s > 2 * length_s or (steps and duration_s >= max(50, 4 * _middle(steps))):
        raise InputError(
            path,
            "The durations look like milliseconds, or like the times at which trials end.",
            "Give how long each event lasts, in seconds.",
        )
    _warn_of_misfit(path, events, trials, timing)


def _warn_of_misfit(
    path: str, events: Sequence[Event], trials: Sequence[Event], timing: Timing
) -> None:
    length_s = timing.n_scans * timing.tr_s
    end_s = max(event.onset + event.duration for event in events)
    like_scans = all(
        float(trial.onset).is_integer() and trial.onset <= timing.n_scans for trial in trials
    )
    if any(trial.onset >= length_s + max(0, timing.start_time_s) for trial in trials):
        cause = "count scans, not seconds" if like_scans else "are on another clock"
        warn(
            path,
            f"Some trials start after the run's end at {length_s:g} s, and are left out. "
            f"Unless the run was cut short, the TR is wrong or the onsets {cause}.",
        )
    elif end_s < length_s / 2:
        warn(path, "The events end in the run's first half. Check that onsets are in seconds.")
    elif like_scans and end_s < min(0.75 * length_s, length_s - _LONG_REST_S):
        warn(
            path,
            "The onsets are whole numbers that would fit the run as scans, and as seconds leave "
            "its last quarter empty. Check that they are in seconds.",
        )
    if any(trial.onset + trial.duration < -_RESPONSE_S for trial in trials):
        warn(
            path,
            f"Some trials end over {_RESPONSE_S} s before the first scan. "
            "Check that onsets count from the start of that scan.",
        )


def spellings(labels: Collection[str]) -> list[list[str]]:
    """Labels in groups that differ only in case or spacing."""
    groups: dict[str, list[str]] = {}
    for label in sorted(labels):
        groups.setdefault("".join(label.casefold().split()), []).append(label)
    return list(groups.values())


def check_labels(
    root: str, labels: Mapping[str, str], options: EventOptions, complete: bool
) -> list[InputError]:
    """Problems with a study's labels, each given with a file that has it.

    Unless every events file could be read (`complete`), a label's absence proves nothing.
    """
    errors = []
    classes = class_of_label(options)
    if classes is None:
        for group in spellings(labels):
            if len(same_labels([group])) > 1:
                problem = f"The labels {quoted(group)} differ only in case or spacing."
                remedy = "Spell them alike, or list them in events.classes, merged or apart."
                errors.append(InputError(labels[group[0]], problem, remedy))
    _warn_of_look_alikes(labels, options)
    if not complete:
        return errors
    absent = [label for label in classes or () if label not in labels]
    for label in absent:
        problem = f"No event has the label '{label}' in column '{options.label_column}'."
        remedy = suggestion(label, sorted(labels)) if labels else "Check events.label_column."
        errors.append(InputError("events.classes", problem, remedy))
    for label in sorted(unknown_labels(options) - {NO_LABEL, *labels}):
        warn("events.unknown", f"No event has the label '{label}'. {suggestion(label, labels)}")
    n_classes = len(labels if classes is None else {*classes.values(), *options.class_selectors})
    if not 2 <= n_classes <= MAX_CLASSES:
        problem = f"Decoding needs 2 to {MAX_CLASSES:,} classes, and the events give {n_classes:,}."
        errors.append(InputError(root, problem, "Check events.label_column and events.classes."))
    return errors


def _warn_of_look_alikes(labels: Collection[str], options: EventOptions) -> None:
    classes = class_of_label(options)
    listed = {*(classes or ()), *unknown_labels(options)}
    groups = [group for group in look_alikes(labels) if len(same_labels([group])) > 1]
    for group in groups[:_MOST_GROUPS] if classes is None else groups:
        problem = f"The labels {quoted(group)} look alike."
        if 0 < len(listed.intersection(group)) < len(group):
            remedy = "If they are one, spell them alike or list them all."
            warn("events.classes", f"{problem} Only those listed are decoded. {remedy}")
        elif classes is None and not all(map(is_number, group)):  # numbers have their own warning
            remedy = "Spell them alike, or list them in events.classes, merged or apart."
            warn("events", f"{problem} They are decoded as different classes. {remedy}")
