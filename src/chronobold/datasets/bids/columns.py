"""The columns of a run's events, as selectors see them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from chronobold.core.errors import InputError, suggestion
from chronobold.core.selectors import Selector, in_words, limits, listed
from chronobold.datasets.bids.spelling import (
    NO_LABEL,
    appearance,
    quoted,
    respell,
    tidy_label,
)
from chronobold.datasets.bids.tree import natural, parse_entities
from chronobold.datasets.options import MAX_LABEL_LENGTH
from chronobold.io.files import warn
from chronobold.io.tables import TextTable

#: The parts of a run's name that count as columns, unless its file has a column of that name.
ENTITIES = {"subject": "sub", "session": "ses", "task": "task", "run": "run"}
_MOST_SHOWN = 20
_MOST_CODES = 5  # a column with more values may well have others in every file


def short_labels(table: TextTable, column: str) -> list[str]:
    """A column's cells as labels, which go into the names of columns and into figures."""
    cells = table.texts(column)
    for line, cell in zip(table.lines, cells, strict=True):
        if len(cell) > MAX_LABEL_LENGTH:
            problem = (
                f"Line {line}: the cell in '{column}' has {len(cell):,} characters. The limit is "
                f"{MAX_LABEL_LENGTH:,}."
            )
            raise InputError(table.path, problem, "Give a short name in place of the text.")
    return [tidy_label(cell) for cell in cells]


@dataclass(frozen=True)
class EventColumns:
    """The events file of the run `name`. A column that it lacks is n/a in every row."""

    table: TextTable
    name: str = ""

    def has(self, column: str) -> bool:
        return column in ENTITIES or self.table.find(column) is not None

    def entity(self, column: str) -> str:
        entities = {"run": "1"} | (parse_entities(self.name) or {})
        return entities.get(ENTITIES.get(column, ""), NO_LABEL)

    def texts(self, column: str) -> list[str]:
        if self.table.find(column) is None:
            return [self.entity(column)] * len(self.table.lines)
        return short_labels(self.table, column)

    def matches(self, selector: Selector) -> list[bool]:
        """For each row, whether all of the selector's conditions hold."""
        found = [self.holds(column, condition) for column, condition in selector.items()]
        return [all(each[row] for each in found) for row in range(len(self.table.lines))]

    def is_passed_over(self, selector: Selector) -> bool:
        """Whether the selector leaves the whole run out by its subject, session, task or number."""
        by_name = {column: selector[column] for column in selector if column in ENTITIES}
        if self.table.lines:
            return not any(self.matches(by_name))
        one_row = replace(self.table, names=(), lines=[0])
        return not any(EventColumns(one_row, self.name).matches(by_name))

    def holds(self, column: str, condition: Any) -> list[bool]:
        if not isinstance(condition, Mapping):
            cells, wanted = self.texts(column), set(map(tidy_label, listed(condition)))
            spelt = respell(set(cells), wanted)
            return [spelt[cell] in wanted for cell in cells]
        if "not" in condition:
            return [not each for each in self.holds(column, condition["not"])]
        low, high = limits(condition)
        if self.table.find(column) is None:
            return [cell.isdecimal() and low <= int(cell) <= high for cell in self.texts(column)]
        return [low <= value <= high for value in self.table.numbers(column)]

    def of_events(self, column: str, rows: Iterable[Sequence[int]]) -> list[str | None]:
        """Each event's value, given its `rows`. None for a block whose rows differ."""
        cells = self.texts(column)
        return [cells[own[0]] if len({cells[i] for i in own}) == 1 else None for own in rows]


def check_columns(runs: Sequence[EventColumns], names: Iterable[str], where: str) -> None:
    """Refuse a column that no run has, and warn of one that only some runs of a task have."""
    for name in names:
        tasks = {run.entity("task") for run in runs if run.has(name)}
        if not tasks:
            known = dict.fromkeys(name for run in runs for name in run.table.names if name)
            problem = f"No events file has the column '{name}'."
            raise InputError(where, problem, suggestion(name, [*known, *ENTITIES]))
        for run in runs:
            if run.entity("task") in tasks and not run.has(name):
                warn(run.table.path, f"It has no column '{name}', which counts as n/a in it.")


def check_matches(runs: Sequence[EventColumns], selector: Selector, where: str) -> None:
    """Refuse a selector that names a column or a value that does not exist, or matches nothing."""
    check_columns(runs, selector, where)
    for column, condition in selector.items():
        for part, is_negated in _parts(condition):
            if any(any(run.holds(column, part)) for run in runs):
                continue
            if isinstance(part, Mapping):
                problem = f"There is no event whose {in_words({column: part})}."
            else:
                problem = f"No event has the value '{part}' in column '{column}'."
            if not is_negated:
                raise InputError(where, problem, _values(runs, column))
            if part != NO_LABEL and not isinstance(part, Mapping):
                warn(where, f"{problem} {_values(runs, column)}")
    if not any(any(run.matches(selector)) for run in runs):
        values = " ".join(_values(runs, column) for column in selector)
        raise InputError(where, f"There is no event whose {in_words(selector)}.", values)
    chosen = [run for run in runs if not run.is_passed_over(selector)]
    for column, condition in selector.items():
        parts = list(_parts(condition))
        named = [part for part, _ in parts if not isinstance(part, Mapping)]
        if not named or _warn_of_near_misses(chosen, column, named, where):
            continue
        if all(is_negated for _, is_negated in parts):
            _warn_of_other_codes(chosen, column, named, where)


def _warn_of_near_misses(
    runs: Sequence[EventColumns], column: str, named: list[str], where: str
) -> bool:
    """Of cells that look like one of the `named` values, and do not count as it. True if any."""
    by_appearance = {appearance(tidy_label(value)): value for value in named}
    is_found = False
    for run in runs:
        pairs = zip(run.texts(column), run.holds(column, named), strict=True)
        for cell in sorted({cell for cell, is_named in pairs if not is_named}):
            if value := by_appearance.get(appearance(cell)):
                is_found = True
                warn(
                    run.table.path,
                    f"The value {quoted([cell])} in '{column}' does not count as "
                    f"{quoted([value])}, which `{where}` names. If they are one, spell them alike "
                    "or list both.",
                )
    return is_found


def _warn_of_other_codes(
    runs: Sequence[EventColumns], column: str, refused: list[str], where: str
) -> None:
    """A file that codes the column in its own way passes `not` whole, errors and all."""
    refused = [value for value in refused if tidy_label(value) != NO_LABEL]
    usual: set[object] = set()
    tasks = set()
    for run in runs:
        if any(run.holds(column, refused)):
            usual.update(map(appearance, set(run.texts(column))))
            tasks.add(run.entity("task"))
    for run in runs:
        own = sorted(set(run.texts(column)) - {NO_LABEL})
        is_coded = run.entity("task") in tasks and 2 <= len(own) <= _MOST_CODES
        if is_coded and usual.isdisjoint(map(appearance, own)):
            warn(
                run.table.path,
                f"Its values of '{column}' are {quoted(own)}, unlike those of the files that have "
                f"{quoted(refused)}, so `{where}` leaves none of them out. Code the column alike "
                "in all files, or list this file's value too.",
            )


def _parts(condition: Any, is_negated: bool = False) -> Iterator[tuple[Any, bool]]:
    """Each value or range that a condition names."""
    if not isinstance(condition, Mapping):
        yield from ((value, is_negated) for value in listed(condition))
    elif "not" in condition:
        yield from _parts(condition["not"], not is_negated)
    else:
        yield condition, is_negated


def _values(runs: Sequence[EventColumns], column: str) -> str:
    values = sorted({cell for run in runs for cell in run.texts(column)}, key=natural)
    if len(values) > _MOST_SHOWN:
        values = [*values[: _MOST_SHOWN - 5], "...", *values[-5:]]
    return f"The values of '{column}' are: {', '.join(values)}."
