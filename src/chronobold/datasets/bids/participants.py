"""Columns of participants.tsv, such as the group that each participant is in."""

import os
import re
from collections import Counter
from collections.abc import Sequence

from chronobold.core.errors import InputError
from chronobold.datasets.bids.columns import short_labels
from chronobold.datasets.bids.spelling import (
    MISSING,
    NO_LABEL,
    look_alikes,
    quoted,
    same_labels,
    tidy_label,
)
from chronobold.datasets.options import MAX_GROUPS
from chronobold.io.tables import TableLimits, read_table

_ID = "participant_id"
_LIMITS = TableLimits(
    "participants", 200_000, 10_000, 64, "Keep the participants and columns that the study uses."
)
_VERSION = re.compile(r"[0-9]+\.[0-9]+")


def _label(cell: str) -> str:
    label = tidy_label(cell).replace("\u200b", "")
    return label[4:] if label.casefold().startswith("sub-") else label


def read_groups(path: str, column: str, subjects: Sequence[str]) -> dict[str, str]:
    """The group of each of the `subjects` that has one."""
    listed = _listed(path, column, "groups")
    _check_values(path, column, [value for value in listed.values() if value != NO_LABEL])
    found = _of_subjects(path, column, listed, subjects)
    if (n_groups := len(set(found.values()))) > MAX_GROUPS:
        problem = f"The column '{column}' gives {n_groups:,} groups. The limit is {MAX_GROUPS}."
        raise InputError(path, problem, "Name a column of a few categories in `groups`.")
    return found


def read_column(path: str, column: str, subjects: Sequence[str], setting: str) -> dict[str, str]:
    """The cell of each of the `subjects` that has one, for the `setting` that names the column."""
    return _of_subjects(path, column, _listed(path, column, setting), subjects)


def _listed(path: str, column: str, setting: str) -> dict[str, str]:
    if not os.path.isfile(path):
        remedy = f"Add it, with the columns {_ID} and {column}, or leave out `{setting}`."
        raise InputError(path, f"`{setting}` needs this file, which is missing.", remedy)
    table = read_table(path, (_ID, column), _LIMITS)
    values = short_labels(table, column)
    values = [NO_LABEL if value.casefold() in MISSING else value for value in values]
    spelt = {each: same[0] for same in same_labels([values]) for each in same}
    listed: dict[str, str] = {}
    for cell, value, line in zip(table.texts(_ID), values, table.lines, strict=True):
        if _label(cell) == NO_LABEL:
            if value != NO_LABEL:
                problem = f"Line {line} has a {column} and no {_ID}."
                raise InputError(path, problem, "Name the participant, or delete the line.")
        elif listed.setdefault(_label(cell), spelt[value]) != spelt[value]:
            problem = f"Line {line} gives {cell.strip()} a second {column}."
            raise InputError(path, problem, "Give each participant one row.")
    return listed


def _of_subjects(
    path: str, column: str, listed: dict[str, str], subjects: Sequence[str]
) -> dict[str, str]:
    """A spreadsheet may have unpadded their labels."""
    unpadded: dict[str, set[str]] = {}
    for label in listed.keys() - set(subjects):
        unpadded.setdefault(label.lstrip("0"), set()).add(listed[label])
    found = {}
    for subject in subjects:
        groups = (
            {listed[subject]} if subject in listed else unpadded.get(subject.lstrip("0"), set())
        )
        if len(groups) == 1 and NO_LABEL not in groups:
            found[subject] = next(iter(groups))
    if not found:
        problem = f"No participant of the analysis has a value in '{column}'."
        raise InputError(path, problem, f"Write {_ID} as in the folders' names: sub-{subjects[0]}.")
    return found


def _check_values(path: str, column: str, values: list[str]) -> None:
    counts = Counter(values)
    for group in look_alikes(counts):
        # Versions 1.1 and 1.10 are equal as numbers, and may still be two groups.
        if not all(_VERSION.fullmatch(value) for value in group):
            problem = f"The column '{column}' has both {quoted(group[:2])}."
            raise InputError(path, problem, "Spell each group in one way, and unlike the others.")
    sizes = list(counts.values())
    if sum(size > 1 for size in sizes) < 2 or 2 * sizes.count(1) > len(sizes):
        shown = ", ".join(list(counts)[:8]) or "none"
        raise InputError(
            path,
            f"The column '{column}' does not divide the participants into groups of two or more. "
            f"Its values are: {shown}{' and more' * (len(sizes) > 8)}.",
            "Name a column of categories, such as the diagnosis, in `groups`.",
        )
