"""Groups of participants, compared on each score of summary.csv."""

import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.errors import warn_of_data
from chronobold.core.options import option
from chronobold.core.target import Target
from chronobold.datasets.bids.participants import read_groups
from chronobold.evaluation.inference import Confounding, between_groups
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
            confounding = [Confounding.of_row(row) for rows in sides for row in rows]
            # With classes, chance is one over their number. An angle's varies with the predictions.
            levels = [[0.0] if target.is_continuous else each.tolist() for each in chance]
            claim = between_groups(confounding, *levels)
            found.append(
                {
                    **dict(zip(("roi", "method", "group", "other"), (*where, *pair), strict=True)),
                    "n_subjects": len(sides[0]),
                    "n_other": len(sides[1]),
                    "mean": scores[0].mean(),
                    "mean_other": scores[1].mean(),
                    "difference": estimate.value,
                    "ci_low": estimate.low,
                    "ci_high": estimate.high,
                    "descriptive": not are_independent or np.isnan(estimate.p_value),
                    "supports_claim": claim.is_supported,
                    "p_value": estimate.p_value,
                }
            )
    return with_holm(found)


@dataclass(frozen=True)
class Grouping:
    """The `column` of participants.tsv that divides the `subjects`."""

    column: str
    subjects: Sequence[str]
    target: Target
    are_independent: bool


def write_groups(
    summary: str, participants: str, settings: Grouping, table: str, members: str
) -> None:
    rows, subjects = read_csv(summary), settings.subjects
    groups = read_groups(participants, settings.column, subjects)
    if missing := [f"sub-{subject}" for subject in subjects if subject not in groups]:
        warn_of_data(
            f"participants.tsv gives no '{settings.column}' for {', '.join(missing)}, who are "
            "left out of the comparison of groups."
        )
    if len(set(groups.values())) < 2:
        warn_of_data("The participants of this analysis are in one group, so none are compared.")
    found = compare_groups(rows, groups, settings.target, settings.are_independent)
    write_csv(table, found, COLUMNS)
    write_csv(members, ({"subject": name, "group": own} for name, own in groups.items()))


def participants_file(plan: Plan) -> str:
    return os.path.join(plan.bids_dir, "participants.tsv")


def grouping(plan: Plan, _: str) -> Grouping:
    config, are_independent = plan.config, plan.inference.of_methods().are_independent
    column = config.groups.column or ""
    return Grouping(column, plan.inventory.subjects, config.events.predicted, are_independent)


def _if_asked(plan: Plan, *names: str) -> list[str]:
    return [plan.layout.top(name) for name in names if plan.config.groups.column]


STAGE = Stage(
    options={"groups": option(GroupOptions(), "Groups of participants to compare.")},
    settings={"between_groups": grouping},
    study_targets=lambda plan: _if_asked(plan, "between_groups.csv", "group_members.csv"),
    drawn=lambda plan: _if_asked(plan, ".chronobold/groups_notes.csv"),
    sections={215: "chronobold.report.groups:groups_section"},
)
