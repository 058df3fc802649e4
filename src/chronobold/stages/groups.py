"""Groups of participants, compared on each score of summary.csv."""

import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array, Row, Slice
from chronobold.core.errors import warn_of_data
from chronobold.core.options import option
from chronobold.core.target import Target, target_of
from chronobold.datasets.bids.participants import read_groups
from chronobold.evaluation.over_subjects import welch, with_holm
from chronobold.io.results import read_csv, write_csv
from chronobold.stages.stage import Plan, Stage

COLUMNS = (
    "roi", "method", "group", "other", "n_subjects", "n_other", "mean", "mean_other", "difference",
    "ci_low", "ci_high", "descriptive", "supports_claim", "p_value", "p_holm",
)  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class GroupOptions:
    column: str | None = option(
        None, "A column of participants.tsv. `groups: diagnosis` is short for this."
    )


def compare_groups(
    summary: Sequence[Mapping[str, str]],
    groups: Mapping[str, str],
    target: Target,
    are_independent: bool = True,
) -> list[Row]:
    """Each pair of groups' scores minus chance. Holm's method corrects for all the rows."""
    cells: dict[tuple[str, str], dict[str, list[Mapping[str, str]]]] = {}
    for row in (row for row in summary if row["subject"] in groups):
        cell = cells.setdefault((row["roi"], row["method"]), {})
        cell.setdefault(groups[row["subject"]], []).append(row)

    def column(rows: Sequence[Mapping[str, str]], name: str) -> Array:
        return np.array([float(row[name]) for row in rows])

    found = []
    for where, cell in cells.items():
        for pair in itertools.combinations(sorted(cell), 2):
            sides = [cell[name] for name in pair]
            scores = [column(rows, target.score_column) for rows in sides]
            chance = [column(rows, target.chance_column) for rows in sides]
            estimate = welch(scores[0] - chance[0], scores[1] - chance[1])
            cells_of_row = (
                *(*where, *pair, *map(len, sides), *(each.mean() for each in scores)),
                *(estimate.value, estimate.low, estimate.high),
                not are_independent or np.isnan(estimate.p_value),
                not any(row.get("confounds") for rows in sides for row in rows),
                estimate.p_value,
            )
            found.append(dict(zip(COLUMNS, cells_of_row, strict=False)))
    return with_holm(found)


def write_groups(
    summary: str, participants: str, settings: Slice, table: str, members: str
) -> None:
    rows, subjects = read_csv(summary), settings["subjects"]
    groups = read_groups(participants, settings["column"], subjects)
    if missing := [f"sub-{subject}" for subject in subjects if subject not in groups]:
        warn_of_data(
            f"participants.tsv gives no '{settings['column']}' for {', '.join(missing)}, who are "
            "left out of the comparison of groups."
        )
    if len(set(groups.values())) < 2:
        warn_of_data("The participants of this analysis are in one group, so none are compared.")
    found = compare_groups(rows, groups, target_of(**settings["target"]), settings["independent"])
    write_csv(table, found, COLUMNS)
    write_csv(members, ({"subject": name, "group": own} for name, own in groups.items()))


def participants_file(plan: Plan) -> str:
    return os.path.join(plan.bids_dir, "participants.tsv")


def _settings(plan: Plan, _: str) -> Slice:
    return {
        "column": plan.config.groups.column,
        "subjects": plan.inventory.subjects,
        "target": plan.config.events.predicted.settings,
        "independent": plan.config.cv.scheme != "subject",
    }


def _if_asked(plan: Plan, *names: str) -> list[str]:
    return [plan.layout.top(name) for name in names if plan.config.groups.column]


STAGE = Stage(
    options={"groups": option(GroupOptions(), "Groups of participants to compare.")},
    settings={"between_groups": _settings},
    study_targets=lambda plan: _if_asked(plan, "between_groups.csv", "group_members.csv"),
    drawn=lambda plan: _if_asked(plan, ".chronobold/groups_notes.csv"),
    sections={215: "chronobold.report.groups:groups_section"},
)
