"""What a question is told of each trial: from columns of the events, or from a table of stimuli."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import InputError, suggestion
from chronobold.core.selectors import Selector
from chronobold.datasets.bids.columns import (
    EventColumns,
    check_columns,
    check_matches,
    short_labels,
)
from chronobold.datasets.bids.events import Event
from chronobold.datasets.bids.spelling import (
    MISSING,
    NO_LABEL,
    is_number,
    look_alikes,
    quoted,
    respell,
    same_labels,
)
from chronobold.evaluation.patterns import MOST_FEATURES, TrialTable, Wanted
from chronobold.io.tables import TableLimits, TextTable, read_table

_FEWER = "Keep the stimuli that were shown, or reduce the features to their principal components."
_LIMITS = TableLimits("stimuli", 100_000, MOST_FEATURES + 1, 512, _FEWER)


@dataclass(frozen=True)
class RunTrials:
    """Some `trials` of a run, and its events file."""

    columns: EventColumns
    trials: Sequence[Event]


def trial_table(runs: Sequence[RunTrials], wanted: Wanted, where: str) -> TrialTable:
    """`where` names the section of the config that wants it."""
    tables, count = [run.columns for run in runs], sum(len(run.trials) for run in runs)
    for selector in wanted.selectors:
        check_matches(tables, selector, where)
    check_columns(tables, [*filter(None, wanted.labels), *wanted.features], where)
    chosen = [_chosen(runs, selector, where) for selector in wanted.selectors]
    labels = [column_labels(runs, column, where) for column in wanted.labels]
    features = [column_features(runs, column, where) for column in wanted.features]
    if wanted.feature_file:
        features.append(_file_features(runs, wanted.feature_file, where))
    if (n_features := sum(each.shape[1] for each in features)) > MOST_FEATURES:
        problem = f"Its columns give {n_features:,} features. The limit is {MOST_FEATURES:,}."
        raise InputError(where, problem, _FEWER)
    return TrialTable(
        np.array(chosen, bool).reshape(-1, count).T,
        np.array(labels, str).reshape(-1, count).T,
        np.hstack([np.empty((count, 0)), *features]),
    )


def _mixed(run: RunTrials, what: str, where: str) -> InputError:
    problem = f"The events of one block or pool differ in {what}, which `{where}` names."
    remedy = "Add the column to `events.pool`, or name one that is the same throughout."
    return InputError(run.columns.table.path, problem, remedy)


def _chosen(runs: Sequence[RunTrials], selector: Selector, where: str) -> list[bool]:
    found = []
    for run in runs:
        holds = run.columns.matches(selector)
        if any(len({holds[row] for row in trial.rows}) > 1 for trial in run.trials):
            raise _mixed(run, quoted(selector), where)
        found += [holds[trial.rows[0]] for trial in run.trials]
    return found


def column_labels(runs: Sequence[RunTrials], column: str | None, where: str) -> list[str]:
    """Each trial's cell, in one spelling for all runs, and empty for n/a. None gives its label."""
    if column is None:
        return [trial.label for run in runs for trial in run.trials]
    by_run = []
    for run in runs:
        cells = run.columns.of_events(column, [trial.rows for trial in run.trials])
        if None in cells:
            raise _mixed(run, quoted([column]), where)
        by_run.append(list(map(str, cells)))
    spelt = {each: group[0] for group in same_labels(list(map(set, by_run))) for each in group}
    return ["" if cell == NO_LABEL else spelt[cell] for cells in by_run for cell in cells]


def _are_numbers(cells: Sequence[str]) -> bool:
    """Most, so that a slip among numbers is refused and does not turn them into categories."""
    known = [cell for cell in cells if cell.casefold() not in MISSING]
    return 2 * sum(is_number(cell.replace(",", ".")) for cell in known) >= len(known)


def _indicators(labels: Sequence[str], column: str, source: str) -> Array:
    names = sorted(set(labels) - {""})
    if alike := look_alikes(names):
        problem = f"The column '{column}' has both {quoted(alike[0][:2])}."
        raise InputError(source, problem, "Spell each category in one way, and unlike the others.")
    cells = np.array(labels)[:, None]
    return np.where(cells == "", np.nan, cells == np.array(names))


def has_numbers(runs: Sequence[RunTrials], column: str) -> bool:
    """A part of the runs' names, such as `run`, is a category."""
    if all(run.columns.table.find(column) is None for run in runs):
        return False
    by_run = ((run.columns.texts(column), run.trials) for run in runs)
    return _are_numbers([cells[trial.rows[0]] for cells, own in by_run for trial in own])


def column_features(runs: Sequence[RunTrials], column: str, where: str) -> Array:
    """Shape (trials, 1) for numbers, with a block's mean. Text has an indicator for each value."""
    if not has_numbers(runs, column):
        return _indicators(column_labels(runs, column, where), column, where)
    found = []
    for run in runs:
        table, rows = run.columns.table, [row for trial in run.trials for row in trial.rows]
        values = np.full(len(table.lines), np.nan)
        if table.find(column) is not None:
            values[rows] = table.of_rows(rows).numbers(column)
        found += [values[list(trial.rows)].mean() for trial in run.trials]
    return np.array(found)[:, None]


def _file_features(runs: Sequence[RunTrials], path: str, where: str) -> Array:
    if not os.path.isfile(path):
        remedy = f"Correct the path. A relative one starts at {os.getcwd()}."
        raise InputError(path, f"`{where}` names this file, and it is missing.", remedy)
    known = [name for run in runs for name in run.columns.table.names if name]
    table = read_table(path, known, _LIMITS)
    shared = [name for name in table.names if name and any(run.columns.has(name) for run in runs)]
    key = shared[0] if len(shared) == 1 else "".join(table.names[:1])
    if not (key and any(run.columns.has(key) for run in runs)):
        problem = f"Its first column is named '{key}', which is no column of the events."
        raise InputError(path, problem, suggestion(key, dict.fromkeys(known)))
    shown = column_labels(runs, key, where)
    rows = _rows_of(table, key, set(shown) - {""})
    own = table.of_rows(list(rows.values()))
    columns = [_table_features(own, name) for name in table.names if name and name != key]
    if not columns:
        raise InputError(path, "It has no feature.", f"Add a column for each, after '{key}'.")
    features = np.vstack([matrix := np.hstack(columns), np.full(matrix.shape[1], np.nan)])
    places = {name: place for place, name in enumerate(rows)}
    return features[[places.get(name, -1) for name in shown]]


def cell_features(cells: Sequence[str], column: str, source: str) -> Array:
    """As `column_features`, of the `cells` of any column. An empty one is n/a."""
    filled = [cell or NO_LABEL for cell in cells]
    try:
        return _table_features(
            TextTable(source, (column,), lambda _: filled, [0] * len(cells)), column
        )
    except InputError as error:
        raise InputError(source, error.problem.removeprefix("Line 0: "), error.remedy) from None


def _table_features(table: TextTable, name: str) -> Array:
    if _are_numbers(table.texts(name)):
        return np.array(table.numbers(name))[:, None]
    labels = ["" if cell == NO_LABEL else cell for cell in short_labels(table, name)]
    return _indicators(labels, name, table.path)


def _rows_of(table: TextTable, key: str, shown: set[str]) -> dict[str, int]:
    """The row of each stimulus that was `shown`."""
    names = short_labels(table, key)
    spelt, rows = respell(set(names), shown), dict[str, int]()
    for row, name in enumerate(map(spelt.__getitem__, names)):
        if name in shown and rows.setdefault(name, row) != row:
            problem = f"Line {table.lines[row]} repeats the stimulus {quoted([name])}."
            raise InputError(table.path, problem, "Give each stimulus one row.")
    if missing := sorted(shown - rows.keys()):
        more = f" and {len(missing) - 3} more" if missing[3:] else ""
        remedy = "Add their rows, or leave their trials out with `events.where`."
        raise InputError(table.path, f"It lacks the {key} {quoted(missing[:3])}{more}.", remedy)
    return rows
