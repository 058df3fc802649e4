"""The controls' values for each trial: read from a unit's events and confounds, and stored."""

import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.errors import InputError, suggestion, warn_of_data
from chronobold.core.runs import RunKey
from chronobold.datasets.bids.events import Event
from chronobold.datasets.bids.spelling import NO_LABEL
from chronobold.datasets.bids.timing import load_timing
from chronobold.datasets.bids.trial_measures import RunMeasures, column_values
from chronobold.datasets.options import EventOptions
from chronobold.evaluation.controls.bases import Variables, varies
from chronobold.evaluation.controls.options import (
    OF_DESIGN,
    PREVIOUS_CLASS,
    PREVIOUS_VALUE,
    USUAL_COLUMNS,
)
from chronobold.io.layout import run_files
from chronobold.io.results import read_csv, write_csv

#: Times that differ by less are the jitter of a display, and count as constant.
_JITTER_S = 0.05
_KEY, _PREFIX = ("subject", "session", "run", "trial"), "control_"


@dataclass(frozen=True)
class RunTables:
    events: str
    confounds: str | None = None
    are_betas: bool = False


def usual_columns(events: EventOptions) -> list[str]:
    """A column from which the labels are made is the target, and no control."""
    defining = [column for selector in events.class_selectors.values() for column in selector]
    taken = {name.casefold() for name in (events.target or events.label_column, *defining)}
    return [name for name in USUAL_COLUMNS if name not in taken]


def table_files(tables: Sequence[RunTables]) -> list[str]:
    return [path for own in tables for path in (own.events, own.confounds) if path]


def run_measures(
    keys: Sequence[RunKey],
    tables: Sequence[RunTables],
    events: Sequence[Sequence[Event]],
    ingested: Sequence[str],
) -> list[RunMeasures]:
    found, timings = [], map(load_timing, run_files(ingested, keys, "timing.json"))
    for key, own, shown, timing in zip(keys, tables, events, timings, strict=True):
        times = timing.start_time_s + timing.tr_s * np.arange(timing.n_scans)
        found.append(RunMeasures(key.name, shown, own.events, own.confounds, times, own.are_betas))
    return found


def check_variables(runs: Sequence[RunMeasures], names: Iterable[str]) -> None:
    for name in names:
        if name not in OF_DESIGN and not any(run.has(name) for run in runs):
            known = [*OF_DESIGN, *(column for run in runs[:1] for column in run.known_columns())]
            problem = f"No events file and no confound table has the column '{name}'."
            raise InputError("controls.variables", problem, suggestion(name, known))


def trial_variables(
    runs: Sequence[RunMeasures], names: Iterable[str], required: Collection[str]
) -> dict[str, Array]:
    """Those of the `names` that vary, over all trials, decoded or not.

    A column is passed over if it is absent or not a number, unless it is `required`.
    """
    timings, found = [run.timing() for run in runs], {}
    has_timing = all(run.has_timing for run in runs)
    for name in names:
        if name in OF_DESIGN and not has_timing:
            found[name] = np.empty(0)
        elif name in timings[0]:
            values = np.array([value for own in timings for value in own[name]], float).round(3)
            known = values[np.isfinite(values)]
            found[name] = values if len(known) and np.ptp(known) > _JITTER_S else values[:0]
        elif name in (PREVIOUS_CLASS, PREVIOUS_VALUE):
            labels = np.array([label for run in runs for label in run.previous_labels()])
            is_class = name == PREVIOUS_CLASS
            found[name] = (
                labels if is_class else np.where(labels == NO_LABEL, "nan", labels).astype(float)
            )
        else:
            found[name] = _required(runs, name) if name in required else _optional(runs, name)
        if name in required and not varies(found[name]):
            warn_of_data(
                f"The control '{name}' is unknown or the same in every trial, and has no effect."
            )
    return {name: values for name, values in found.items() if varies(values)}


def _required(runs: Sequence[RunMeasures], name: str) -> Array:
    if lacking := [run.name for run in runs if not run.has(name)]:
        more = f" and {len(lacking) - 1} more" if lacking[1:] else ""
        warn_of_data(f"The control '{name}' is no column of {lacking[0]}{more}, and counts as n/a.")
    return column_values(runs, name)


def _optional(runs: Sequence[RunMeasures], name: str) -> Array:
    try:
        return np.array([value for run in runs for value in run.numbers(name)], float)
    except InputError as error:
        warn_of_data(f"'{name}' is no control, as it cannot be read as numbers. {error.problem}")
        return np.empty(0)


def of_trials(variables: Variables, which: Array) -> dict[str, Array]:
    """Those that still vary among some of the trials."""
    return {name: values[which] for name, values in variables.items() if varies(values[which])}


def write_variables(path: str, trials: Sequence[Row], variables: Variables) -> None:
    """`trials` are the rows of trials.csv that the `variables` are of."""
    rows = [{name: row[name] for name in _KEY} for row in trials]
    for name, values in variables.items():
        for row, value in zip(rows, values.tolist(), strict=True):
            row[_PREFIX + name] = value
    write_csv(path, rows, _KEY)


class StoredVariables:
    """What `write_variables` wrote, read for one unit at a time."""

    def __init__(self, path: str) -> None:
        rows = read_csv(path)
        self._index = {trial_key(row): number for number, row in enumerate(rows)}
        self._values = {}
        for column in itertools.islice(rows[0], len(_KEY), None):
            name, cells = column.removeprefix(_PREFIX), np.array([row[column] for row in rows])
            self._values[name] = cells if name == PREVIOUS_CLASS else _numbers_or_text(cells)

    def of(self, rows: Sequence[Row]) -> dict[str, Array]:
        """For the trials in these rows of any table."""
        indices = np.array([self._index[trial_key(row)] for row in rows])
        return of_trials(self._values, indices)


def trial_key(row: Row) -> tuple[str, ...]:
    return row["subject"], row["session"], row["run"], row["trial"]


def _numbers_or_text(cells: Array) -> Array:
    try:
        return np.where(cells == "", "nan", cells).astype(float)
    except ValueError:
        return cells
