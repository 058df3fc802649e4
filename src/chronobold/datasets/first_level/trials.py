"""What is known of each beta, from its tool, its name and the user's table: a row of text."""

import math
import re
from collections.abc import Mapping, Sequence

from chronobold.core.errors import InputError
from chronobold.datasets.bids.spelling import NO_LABEL
from chronobold.datasets.bids.tree import unpadded
from chronobold.datasets.first_level.options import N_EVENTS, Beta
from chronobold.datasets.options import MAX_EVENTS
from chronobold.io.files import warn
from chronobold.io.results import unescape
from chronobold.io.tables import TableLimits, read_table

Cells = dict[str, str]
Labels = Mapping[str, str]

_LIMITS = TableLimits("trials", 20 * MAX_EVENTS, 2_000, 256, "Give a table for each subject.")
_OURS = ("subject", "session", "run", "onset", "duration", "trial_type")
#: Betas that share an onset are set this far apart, since a beta is found by its onset.
_APART_S = 0.001


def run_label(cell: str) -> str:
    """`run-01`, `01` and `1.0` are the run 1."""
    return unpadded(re.sub(r"^run[-_ ]?(?=\d)|(?<=\d)\.0+$", "", cell.strip(), flags=re.IGNORECASE))


def read_trials(path: str) -> list[Cells]:
    """The columns that we know may be in any case. `label` may stand for `trial_type`."""
    table = read_table(path, _OURS, _LIMITS)
    names = {index: name for index, name in enumerate(table.names) if name}
    if table.find("trial_type") is None and (index := table.find("label")) is not None:
        columns = {"trial_type": table.column(index)}
    else:
        columns = {}
    names |= {index: name for name in _OURS if (index := table.find(name)) is not None}
    columns |= {name: table.column(index) for index, name in names.items()}
    for name in ("onset", "duration"):
        if name in columns:
            columns[name] = [NO_LABEL if math.isnan(t) else repr(t) for t in table.numbers(name)]
    if "regressor_peak" in columns:  # our own table of betas, as it is written for spreadsheets
        columns = {name: list(map(unescape, cells)) for name, cells in columns.items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _same(name: str, cell: str, label: str) -> bool:
    prefix = f"{name[:3]}-"
    return run_label(cell.strip().removeprefix(prefix)) == run_label(label)


def rows_for(model: str, labels: Labels, tables: Mapping[str, Labels]) -> tuple[str, list[Cells]]:
    """The rows for the betas of a `model`, whose path has these `labels`, and where they are from.

    `tables` holds the labels of each table's path.
    """
    own = [p for p, has in tables.items() if all(labels.get(k, v) == v for k, v in has.items())]
    if not own:
        remedy = "Correct `first_level.trials`, or list the run under `exclude`."
        raise InputError(model, "No table of trials goes with it.", remedy)
    rows = []
    for path in own:
        found = [row | dict(tables[path]) for row in read_trials(path)]
        # A table without a column for the subject or the session holds for all of them.
        if "run" in labels and found and "run" not in found[0]:
            problem = "It has no column `run`, and serves the betas of several runs."
            raise InputError(path, problem, "Add that column, or write {run} in its path.")
        for name, label in labels.items():
            found = [row for row in found if name not in row or _same(name, row[name], label)]
        rows += found
    return own[0] + (f" and {len(own) - 1} more" if own[1:] else ""), rows


def described(
    model: str, betas: Sequence[Beta], rows: Sequence[Cells], names: str | None
) -> list[Cells]:
    """A row for each beta. What the user's `rows` say takes the place of what the tool says."""
    found, unmatched = [], []
    for beta, given in zip(betas, rows, strict=True):
        row = {"trial_type": beta.name, "regressor": beta.name} if beta.name else {}
        if beta.onsets:
            row |= {"onset": repr(beta.onsets[0]), "duration": repr(beta.duration)}
        row |= given
        if names:
            name = beta.name or row.get("trial_type", "")
            match = re.search(names, name)
            unmatched += [] if match else [name]
            row |= {key: (match and match[key]) or NO_LABEL for key in re.compile(names).groupindex}
        is_timed = row.get("onset", NO_LABEL) != NO_LABEL
        found.append(row | {N_EVENTS: str(len(beta.onsets) or 1) if is_timed else NO_LABEL})
    shown = ", ".join(list(dict.fromkeys(unmatched))[:6])
    if len(unmatched) == len(betas):
        problem = f"`first_level.names` matches none of its regressors, such as {shown}."
        raise InputError(model, problem, "Correct the expression.")
    if unmatched:
        warn(model, f"`first_level.names` leaves its columns n/a for the regressors {shown}.")
    return found


def in_order(rows: Sequence[Cells]) -> tuple[list[int], list[float], bool]:
    """A run's rows by onset, with those onsets made distinct, and whether they are real.

    Unless every beta has an onset, their numbers from 0 stand in.
    """
    if any(row[N_EVENTS] == NO_LABEL for row in rows):
        return list(range(len(rows))), [float(n) for n in range(len(rows))], False
    order = sorted(range(len(rows)), key=lambda index: float(rows[index]["onset"]))
    onsets: list[float] = []
    for index in order:
        earliest = onsets[-1] + _APART_S if onsets else -math.inf
        onsets.append(round(max(float(rows[index]["onset"]), earliest), 6))
    return order, onsets, True
