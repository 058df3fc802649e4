"""Across ROIs and analyses: comparisons within subjects, and the correction for them all."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Row
from chronobold.evaluation.confounding import CONFOUNDS
from chronobold.evaluation.inference import Confounding, Inference, claim
from chronobold.evaluation.over_subjects import evidence_differences, mean_estimate, with_holm
from chronobold.io.results import read_columns, read_csv, write_csv
from chronobold.stages.stage import Plan, Stage
from chronobold.stages.tasks import read_designs

#: The scores that summary.csv may be tested on, each with the column of its chance level.
_SCORES = {"balanced_accuracy": "balanced_chance", "r": "chance", "fidelity": "chance"}
_FIGURES = (
    "score", "n_subjects", "n_better", "n_worse", "difference", "ci_low", "ci_high", "descriptive",
    "supports_claim", "p_value", "p_holm",
)  # fmt: skip
Summary = Mapping[str, str]


def _score(row: Summary) -> str | None:
    return next((name for name in _SCORES if row.get(name)), None)


def _scale(row: Summary) -> tuple[str | None, str]:
    """Accuracies over different numbers of classes do not compare, even less their chance."""
    return _score(row), row.get("balanced_chance", "")


def above_chance(row: Summary) -> float:
    score = str(_score(row))
    return float(row[score]) - float(row.get(_SCORES[score]) or 0)


#: By analysis, ROI and method, each subject's score less its chance.
Excess = dict[tuple[str, str, str], dict[str, float]]


def case_of(row: Row) -> tuple[str, str, str]:
    return row.get("analysis", ""), row["roi"], row["method"]


def excess_scores(summary: Sequence[Row]) -> Excess:
    found: Excess = {}
    for row in filter(_score, summary):
        found.setdefault(case_of(row), {})[row["subject"]] = above_chance(row)
    return found


def with_p_study(group: Sequence[Row], excess: Excess, inference: Inference) -> list[Row]:
    """The rows of group.csv, with their p-values corrected for each other."""
    subjects = sorted({subject for own in excess.values() for subject in own})
    scores = [
        [excess.get(case_of(row), {}).get(name, np.nan) for row in group] for name in subjects
    ]
    plain = np.array([row.get("p_value", "") for row in group], object)
    corrected = inference.over_study(
        np.array(scores), np.where(plain == "", np.nan, plain).astype(float)
    )
    return [row | {"p_study": p} for row, p in zip(group, corrected, strict=True)]


def paired_differences(
    rows: Sequence[Summary], by: str, within: Sequence[str], dependent: Collection[str] = ()
) -> list[Row]:
    """Paired t-tests between the values of the column `by`, in rows of summary.csv.

    Each pair is compared in the subjects that have both, and Holm's method corrects for all pairs.
    Where a value is `dependent`, its subjects train each other's models and the test describes.
    """
    cells: dict[tuple[str, ...], dict[str, dict[str, Summary]]] = {}
    for row in filter(_score, rows):
        cell = cells.setdefault(tuple(row[name] for name in within), {})
        cell.setdefault(row[by], {})[row["subject"]] = row
    found = []
    for place, cell in cells.items():
        for first, second in itertools.combinations(cell, 2):
            pairs = [(a, cell[second][s]) for s, a in cell[first].items() if s in cell[second]]
            if pairs := [(a, b) for a, b in pairs if _scale(a) == _scale(b)]:
                about = {by: first, "other": second} | dict(zip(within, place, strict=True))
                found.append(about | _tested(pairs, first in dependent or second in dependent))
    return with_holm(found)


def _tested(pairs: Sequence[tuple[Summary, Summary]], are_dependent: bool) -> Row:
    gains = np.array([above_chance(a) - above_chance(b) for a, b in pairs])
    estimate = mean_estimate(gains)
    return {
        "score": _score(pairs[0][0]),
        "n_subjects": len(gains),
        "n_better": (gains > 1e-9).sum(),
        "n_worse": (gains < -1e-9).sum(),
        "difference": estimate.value,
        "ci_low": estimate.low,
        "ci_high": estimate.high,
        "descriptive": are_dependent or len(gains) < 2,
        # A test between scores keeps none of a permutation test's allowance for confounds.
        "supports_claim": claim(
            Confounding.of_row(row) for pair in pairs for row in pair
        ).is_supported,
        "p_value": estimate.p_value,
    }


@dataclass(frozen=True)
class Compared:
    rois: Sequence[str]
    are_independent: bool


def write_roi_differences(summary: str, settings: Compared, table: str) -> None:
    rows = [row for row in read_csv(summary) if row["roi"] in settings.rois]
    dependent = () if settings.are_independent else settings.rois
    found = paired_differences(rows, "roi", ["method"], dependent)
    write_csv(table, found, ("roi", "other", "method", *_FIGURES))


def write_evidence_differences(
    predictions: str, designs: Sequence[str], settings: Compared, table: str
) -> None:
    """The test of the classes that were not trained, where two were."""
    from pandas import DataFrame

    rows = [row for row in read_csv(predictions) if row["roi"] in settings.rois]
    scores = [name for name in read_columns(predictions) if name.startswith("score_")]
    trained, found = [name for name in scores if any(row[name] for row in rows)], []
    if len(trained) == 2:
        first, second = (name.removeprefix("score_") for name in trained)
        trials = DataFrame(rows).astype(dict.fromkeys(trained, float))
        about = {"evidence_for": first, "over": second, "descriptive": not settings.are_independent}
        # Both classes of a pair lean alike, so it does no harm that trained ones are not tested.
        kinds = [kind for kind in CONFOUNDS if kind != "side"]
        about |= claim(each.of_question(kinds) for each in read_designs(designs).values()).columns
        found = [row | about for row in evidence_differences(trials, first, second)]
    columns = "roi method true other evidence_for over difference ci_low ci_high p_value p_holm"
    write_csv(table, found, columns.split())


def write_analysis_differences(
    summaries: Sequence[str],
    are_independent: Mapping[str, bool],
    unlike: Sequence[tuple[str, str, str, str]],
    table: str,
) -> None:
    """`are_independent` says that of each analysis's subjects, in the order of the `summaries`.

    `unlike` is what `unlike_methods` gives.
    """
    pairs = zip(are_independent, summaries, strict=True)
    rows = [row | {"analysis": name} for name, path in pairs for row in read_csv(path)]
    dependent = [name for name, are_apart in are_independent.items() if not are_apart]
    found = paired_differences(rows, "analysis", ["roi", "method"], dependent)
    differing = {tuple(names): keys for *names, keys in unlike}
    for row in found:
        row["method_differs_in"] = differing.get((row["analysis"], row["other"], row["method"]))
    write_csv(table, found, ("analysis", "other", "roi", "method", *_FIGURES, "method_differs_in"))


def unlike_methods(plan: Plan) -> list[tuple[str, str, str, str]]:
    """Two analyses, a name that stands for another method in each, and the keys that differ."""
    found = []
    for (name, one), (other_name, other) in itertools.combinations(plan.config.analyses.items(), 2):
        for method in (method for method in one.methods if method in other.methods):
            if keys := one.methods[method].differences(other.methods[method]):
                found.append((name, other_name, method, " ".join(keys)))
    return found


def _settings(plan: Plan, _: str) -> Compared:
    return Compared(list(plan.rois.values()), plan.inference.of_methods().are_independent)


def _targets(plan: Plan) -> list[str]:
    if len(plan.inventory.subjects) < 2:
        return []
    has_selectors = bool(plan.config.cv.selectors) and not plan.config.events.target
    names = ["roi_differences.csv"] * (len(plan.rois) > 1)
    names += ["evidence_differences.csv"] * has_selectors
    return list(map(plan.layout.top, names))


STAGE = Stage(
    settings={"roi_differences": _settings},
    study_targets=_targets,
    sections={210: "chronobold.report.analyses:roi_differences_section"},
)
