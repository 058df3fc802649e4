"""A run's events as the rows of trials.csv, and their sides and groups under `cv`."""

import itertools
import warnings
from collections.abc import Sequence
from dataclasses import asdict

import numpy as np

from chronobold.core.arrays import Row
from chronobold.core.errors import DataWarning, InputError
from chronobold.core.runs import RunKey
from chronobold.core.selectors import Selector
from chronobold.core.target import CLASSES, Target
from chronobold.datasets.bids.columns import EventColumns, check_columns, check_matches
from chronobold.datasets.bids.events import Event, read_event_table, read_events
from chronobold.datasets.bids.spelling import NO_LABEL, look_alikes, quoted, same_labels
from chronobold.datasets.options import EventOptions
from chronobold.evaluation.crossing import with_sides
from chronobold.evaluation.schemes import CvOptions, Trial, fold_strata
from chronobold.io.files import warn
from chronobold.io.layout import MEMBERS, kept_name

_SIDES = {(True, True): "both", (True, False): "train", (False, True): "test", (False, False): ""}


def read_run(
    key: RunKey, path: str, options: EventOptions, cv: CvOptions
) -> list[tuple[Event, Row]]:
    """Each event, with the cells of its row that need no image."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the survey has reported these
        events = read_events(path, options, name=key.name)
        columns = EventColumns(read_event_table(path), key.name)
    sources = [event.rows for event in events]
    cells = {kept_name(name): columns.of_events(name, sources) for name in options.keep}
    if cv.is_crossed:
        sides = [columns.matches(cv.selectors.get(f"cv.{side}", {})) for side in ("train", "test")]
        cells["cv_side"] = [
            _SIDES[all(sides[0][i] for i in own), all(sides[1][i] for i in own)] for own in sources
        ]
        if options.pool and any(
            len({side[i] for i in own}) > 1 for own in sources for side in sides
        ):
            problem = "`events.pool` joins trials of which `cv.train` or `cv.test` takes only some."
            raise InputError(path, problem, "Add the columns of those selectors to `events.pool`.")
    if options.pool:
        timings = ([f"{m.onset!r} {m.duration!r}" for m in event.members] for event in events)
        cells[MEMBERS] = [" ".join(own) for own in timings]
    if cv.group_by:
        cells["cv_group"] = columns.of_events(cv.group_by, sources)
        if any(
            g is None and e.role == "trial" for g, e in zip(cells["cv_group"], events, strict=True)
        ):
            problem = (
                f"The events of one block differ in '{cv.group_by}', which `cv.group_by` names."
            )
            raise InputError(path, problem, "Name a column that is the same throughout a block.")
    return [
        (
            event,
            asdict(key)
            | {"onset": event.onset, "duration": event.duration, "label": event.label}
            | {"task": key.task}
            | {name: values[number] for name, values in cells.items()},
        )
        for number, event in enumerate(events)
    ]


def check_selectors(runs: Sequence[tuple[str, str]], cv: CvOptions) -> None:
    """Against the events of the `runs`, each given by its name and its file."""
    tables = [EventColumns(read_event_table(path), name) for name, path in runs]
    check_columns(tables, [cv.group_by] if cv.group_by else [], "cv.group_by")
    for where, selector in cv.selectors.items():
        check_matches(tables, selector, where)
    if cv.group_by:
        _warn_of_split_groups(tables, cv.group_by)
    if len(cv.selectors) == 2:
        _warn_of_unused_runs(tables, list(cv.selectors.values()))


def _warn_of_split_groups(runs: Sequence[EventColumns], column: str) -> None:
    """A stimulus under two spellings can be both trained and tested on."""
    groups = same_labels([set(run.texts(column)) - {NO_LABEL} for run in runs])
    if alike := look_alikes(group[0] for group in groups):
        shown = "; ".join(map(quoted, alike[:3])) + ("; ..." if alike[3:] else "")
        warn(
            "cv.group_by",
            f"Some values of '{column}' look alike and count as different, so they may lie on "
            f"both sides of a fold: {shown}. If they are one, spell them alike.",
        )


def _warn_of_unused_runs(runs: Sequence[EventColumns], sides: Sequence[Selector]) -> None:
    for run in runs:
        is_meant = not all(run.is_passed_over(side) for side in sides)
        if is_meant and not any(any(run.matches(side)) for side in sides):
            warn(
                run.table.path,
                "Neither `cv.train` nor `cv.test` matches any of its events, so the run is not "
                "used. Check its values, or list it under `exclude`.",
            )


def place_trials(
    owner: str, keys: Sequence[RunKey], rows: Sequence[Row], cv: CvOptions, target: Target = CLASSES
) -> list[Trial]:
    """The decoded trials' `rows` as the folds take them. Their sides and groups are made final."""
    if cv.group_by:
        by_run: dict[str, set[str]] = {}
        for row in rows:
            by_run.setdefault(row["name"], set()).add(row["cv_group"])
        spelt = {each: group[0] for group in same_labels(by_run.values()) for each in group}
        for row in rows:  # a trial without a value shares it with no other
            alone = f"{row['name']} at {row['onset']:g} s"
            row["cv_group"] = alone if row["cv_group"] == NO_LABEL else spelt[row["cv_group"]]
    index = {key.name: number for number, key in enumerate(keys)}
    by_name = itertools.groupby(rows, lambda row: row["name"])
    labels = [np.array([row["label"] for row in own]) for _, own in by_name]
    strata = [name for own in fold_strata(labels, target) for name in own.tolist()]
    trials = [
        Trial(
            index[row["name"]],
            *(row["onset"], row["duration"], stratum),
            *(row.get("cv_side", "both"), row.get("cv_group", "")),
        )
        for row, stratum in zip(rows, strata, strict=True)
    ]
    if cv.is_crossed:
        trials = with_sides(owner, keys, trials, cv)
        for row, trial in zip(rows, trials, strict=True):
            row["cv_side"] = trial.side
    return trials


def check_variation(
    owner: str, rows: Sequence[Row], folds: Sequence[Sequence[str]], target: Target
) -> None:
    """Refuse folds that could learn or score nothing of the numbers or angles in the `rows`."""
    names, labels = np.array([r["name"] for r in rows]), target.parse([r["label"] for r in rows])
    roles = np.array(folds, str)
    sides = [("a fold's training", own) for own in roles == "train"]
    sides += [("the test", (roles == "test").any(axis=0))] if (roles == "test").any() else []
    for side, own in sides:
        by_run = [labels[own & (names == name)] for name in np.unique(names[own])]
        if not (by_run and target.can_be_learnt(by_run)):
            raise InputError(
                owner,
                f"In {side} trials, `events.target` varies within no run. Cleaning removes "
                "whatever is the same throughout a run.",
                "Predict a column that changes from trial to trial, choose another `cv`, or list "
                "the participant under `exclude`.",
            )
