"""A user's model matrix: how unlike a theory holds the conditions to be."""

import os
from collections import Counter
from collections.abc import Sequence

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import InputError
from chronobold.datasets.bids.columns import check_columns
from chronobold.datasets.bids.spelling import NO_LABEL, is_number, quoted, respell, tidy_label
from chronobold.datasets.options import MAX_CLASSES, MAX_MODEL_CONDITIONS
from chronobold.datasets.trial_features import (
    RunTrials,
    column_features,
    column_labels,
    has_numbers,
)
from chronobold.evaluation.similarity import LEAST_PAIRS
from chronobold.io.files import PathLike
from chronobold.io.tables import TableLimits, TextTable, read_table

_LAYOUT = "Give a square table, with the conditions' names in its header and its first column."
_LONG = ("a", "b", "distance")
_ROUNDING = 1e-4  # of the largest value
_FEWER = "Keep the conditions that the study has."
_SPARE = 100  # rows and columns of names and remarks
_LIMITS = TableLimits("rows", MAX_CLASSES**2, MAX_MODEL_CONDITIONS + _SPARE, 128, _FEWER)
_NAME_COLUMNS = 5  # at either end, among which the rows' names are looked for


def read_model(path: PathLike, conditions: Sequence[str]) -> Array:
    """The model's value for each pair of the `conditions`, in the order of the upper triangle.

    It is NaN for a pair that the model leaves open. The model's other conditions are ignored.
    """
    if not os.path.lexists(path):
        remedy = f"Correct the path. A relative one starts at {os.getcwd()}."
        raise InputError(path, "`rsa.models` names this file, and it is missing.", remedy)
    table = read_table(path, [*conditions, *_LONG], _LIMITS)
    is_long = all(table.find(name) is not None for name in _LONG) and not (
        set(conditions) <= set(table.names)
    )
    labels, matrix = _listed(table) if is_long else _square(table, conditions)
    matrix = _symmetric(path, labels, matrix, is_long)
    names = _once(path, _matched(labels, conditions))
    if missing := [name for name in conditions if name not in names]:
        spare = [name for name in names if name not in conditions]
        shown = ", ".join(f"'{name}'" for name in missing[:5]) + " and more" * (len(missing) > 5)
        remedy = "Name every class as the config does. A row and a column of n/a leave one out."
        instead = f" It has {spare[:10]}, which are no classes." if spare else ""
        raise InputError(path, f"The model lacks the class {shown}.{instead}", remedy)
    order = [names.index(name) for name in conditions]
    return _usable_pairs(path, matrix[np.ix_(order, order)])


def column_model(
    runs: Sequence[RunTrials], conditions: Sequence[str], column: str, is_category: bool, where: str
) -> Array:
    """As `read_model`, from a column of the events.

    Numbers give the distance between the conditions' means. Categories give 0 if equal, else 1.
    """
    check_columns([run.columns for run in runs], [column], where)
    labels = np.array(column_labels(runs, None, where))
    values = np.full(len(conditions), np.nan)
    if has_numbers(runs, column) and not is_category:
        numbers = column_features(runs, column, where)[:, 0]
        for index, name in enumerate(conditions):
            known = numbers[(labels == name) & np.isfinite(numbers)]
            values[index] = known.mean() if len(known) else np.nan
        return _usable_pairs(where, abs(values[:, None] - values).round(12))
    cells = np.array(column_labels(runs, column, where))
    for index, name in enumerate(conditions):
        own = sorted(set(cells[labels == name].tolist()) - {""})
        if own[1:]:
            problem = f"The trials of '{name}' differ in '{column}': {quoted(own[:3])}."
            raise InputError(where, problem, "Choose classes that have one value of it each.")
        values[index] = np.flatnonzero(cells == own[0])[0] if own else np.nan
    return _usable_pairs(where, np.sign(abs(values[:, None] - values)))


def _usable_pairs(path: PathLike, matrix: Array) -> Array:
    pairs = matrix[np.triu_indices(len(matrix), 1)]
    known = pairs[np.isfinite(pairs)]
    if len(known) < LEAST_PAIRS or np.ptp(known) == 0:
        raise InputError(
            path,
            f"Of the pairs of classes, it gives {len(known)} a value, and a correlation needs "
            f"{LEAST_PAIRS} that are not all alike.",
            "Give more classes, or leave this model out: the distances are tested without it.",
        )
    return np.asarray(pairs)


def _check_size(path: PathLike, n_conditions: int) -> None:
    if n_conditions > MAX_MODEL_CONDITIONS:
        problem = f"It has {n_conditions:,} conditions. The limit is {MAX_MODEL_CONDITIONS:,}."
        raise InputError(path, problem, _FEWER)


def _labels(cells: Sequence[str]) -> list[str]:
    """Without the quotation marks that a header loses too."""
    return [tidy_label(cell.strip().strip("\"'“”‘’\u200b")) for cell in cells]


def _once(path: PathLike, labels: list[str]) -> list[str]:
    if twice := [name for name, count in Counter(labels).items() if count > 1]:
        raise InputError(path, f"It names '{twice[0]}' twice.", "Give each condition once.")
    return labels


def _matched(labels: Sequence[str], known: Sequence[str]) -> list[str]:
    """Each label as `known` spells it. Letter case counts only where it tells labels apart."""
    spelt = list(map(respell(labels, known).__getitem__, labels))
    counts = [Counter(name.casefold() for name in set(each)) for each in (spelt, known)]
    folded = {n.casefold(): n for n in known if all(c[n.casefold()] == 1 for c in counts)}
    return [folded.get(name.casefold(), name) for name in spelt]


def _row_names(table: TextTable, conditions: Sequence[str]) -> tuple[list[str], list[str]]:
    """The headings of the columns that may hold values, and each row's name as they spell it."""
    filled = [i for i, name in enumerate(table.names) if name or "".join(table.column(i)).strip()]
    if not filled or not table.lines:
        raise InputError(table.path, "The table has no rows.", _LAYOUT)
    headings = [table.names[index] for index in filled]
    labels, first = _labels(headings), _labels(table.column(filled[0]))
    has_values = all(is_number(cell) or cell == NO_LABEL for cell in first)
    if has_values and len(filled) == len(first) and all(headings):
        return headings, labels  # in any other order, the matrix would not be symmetric
    named = _matched(labels, conditions)
    others = [place for place, name in enumerate(named) if name not in conditions] or [0]
    del others[_NAME_COLUMNS:-_NAME_COLUMNS]
    found = {place: _matched(_labels(table.column(filled[place])), labels) for place in others}
    best = max(found, key=lambda place: len(set(found[place]) & set(labels) - {NO_LABEL}))
    return [name for place, name in enumerate(headings) if name and place != best], found[best]


def _square(table: TextTable, conditions: Sequence[str]) -> tuple[list[str], Array]:
    """A row without a column, or a column without a row, is a remark unless it names a class."""
    if len(table.lines) > MAX_MODEL_CONDITIONS + _SPARE:
        _check_size(table.path, len(table.lines))
    headings, rows = _row_names(table, conditions)
    columns = _once(table.path, _labels(headings))
    _once(table.path, [name for name in rows if name in columns])
    every = list(dict.fromkeys([*columns, *rows]))
    for name, spelt in zip(every, _matched(every, conditions), strict=True):
        if spelt in conditions and (name in rows) != (name in columns):
            has, lacks = ("row", "column") if name in rows else ("column", "row")
            raise InputError(table.path, f"'{name}' has a {has} and no {lacks}.", _LAYOUT)
    if not (names := [name for name in columns if name in rows]):
        raise InputError(table.path, "No row has the name of a column.", _LAYOUT)
    _check_size(table.path, len(names))
    part = table.of_rows([rows.index(name) for name in names])
    return names, np.array([part.numbers(headings[columns.index(name)]) for name in names]).T


def _listed(table: TextTable) -> tuple[list[str], Array]:
    """A row for each pair, as in rdm.csv."""
    firsts, seconds = _labels(table.texts("a")), _labels(table.texts("b"))
    _check_size(table.path, len({*firsts, *seconds}))
    spelt = respell({*firsts, *seconds}, ())
    index = {name: number for number, name in enumerate(dict.fromkeys(sorted(spelt.values())))}
    matrix, seen = np.full((len(index), len(index)), np.nan), set()
    for a, b, value, line in zip(
        firsts, seconds, table.numbers("distance"), table.lines, strict=True
    ):
        if (cell := (index[spelt[a]], index[spelt[b]])) in seen:
            problem = f"Line {line} repeats the pair '{a}' and '{b}'."
            raise InputError(table.path, problem, "Give each pair once, for one subject and ROI.")
        seen.add(cell)
        matrix[cell] = value
    return list(index), matrix


def _symmetric(path: PathLike, labels: list[str], matrix: Array, is_long: bool) -> Array:
    """Either triangle may be empty, or all zeros."""
    sizes = np.abs(np.nan_to_num(matrix))
    tolerance = _ROUNDING * sizes.max(initial=0)
    if sizes.diagonal().max(initial=0) > tolerance:
        index = int(sizes.diagonal().argmax())
        raise InputError(
            path,
            f"It gives '{labels[index]}' a distance of {matrix[index, index]:g} from itself.",
            "A model holds dissimilarities. Subtract similarities from their largest value.",
        )
    upper = np.triu(np.ones(matrix.shape, bool), 1)
    for empty in () if is_long else (upper, upper.T):
        if not sizes[empty].any() and sizes[empty.T].any():
            matrix = np.where(empty, np.nan, matrix)
    if len(unequal := np.argwhere(np.abs(matrix - matrix.T) > tolerance)):
        a, b = unequal[0]
        raise InputError(
            path,
            f"'{labels[a]}' and '{labels[b]}' are {matrix[a, b]:g} apart in one cell, and "
            f"{matrix[b, a]:g} in the other.",
            "Make the matrix symmetric, or fill in only one triangle.",
        )
    # One triangle speaks for both, so that rounding breaks no tie.
    own = np.where(upper, matrix, matrix.T)
    return np.where(np.isnan(own), np.where(upper, matrix.T, matrix), own)
