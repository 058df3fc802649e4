"""summary.csv and predictions.csv: each subject's score, with its test and what it may claim."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.target import CLASSES, Target
from chronobold.evaluation.controls.beyond import ConditionalTest
from chronobold.evaluation.inference import Confounding, Inference, SubjectScore
from chronobold.evaluation.over_subjects import Beyond
from chronobold.evaluation.value_scores import AnyScored, scored_rows
from chronobold.io.layout import PREDICTION_COLUMNS, UNTRAINED, detail_file
from chronobold.io.results import read_csv, write_csv
from chronobold.stages.stage import Plan, Stage
from chronobold.stages.tasks import read_designs
from chronobold.stages.variables import StoredVariables

Key = tuple[str, str, str]  # subject, ROI and method


@dataclass(frozen=True)
class Scoring:
    """The settings of the jobs that score and test predictions."""

    target: Target = CLASSES
    inference: Inference = field(default_factory=Inference)
    simulated: bool = False


@dataclass(frozen=True, eq=False)
class Result:
    """One subject's predictions by one method in one ROI, as `rows` of text and `scored`."""

    key: Key
    rows: Sequence[dict[str, str]]
    scored: AnyScored
    confounding: Confounding = field(default_factory=Confounding)
    null: Array | None = None
    beyond: Beyond | None = None

    @property
    def score(self) -> SubjectScore:
        scored, (subject, roi, _) = self.scored, self.key
        tested = self.confounding, self.null, scored.interval(), self.beyond
        return SubjectScore(subject, roi, scored.score, scored.score_chance, *tested)


class ResultFiles(Protocol):
    predictions: Sequence[str]
    permutations: Sequence[str]
    designs: Sequence[str]
    #: Each unit's controls, if there are any.
    variables: Sequence[str]


def read_results(files: ResultFiles, target: Target) -> Iterator[Result]:
    drawn, design = read_nulls(files.permutations, target), read_designs(files.designs)
    for key, rows, scored, beyond in read_predictions(files.predictions, files.variables, target):
        yield Result(key, rows, scored, design[key[0]], drawn[key] if drawn else None, beyond)


def read_predictions(
    paths: Sequence[str], variables: Sequence[str], target: Target
) -> Iterator[tuple[Key, list[dict[str, str]], AnyScored, Beyond | None]]:
    """`paths` holds equally many files for each unit, in the order of the units' `variables`."""
    tests: dict[str, ConditionalTest] = {}
    per_unit = len(paths) // max(len(variables), 1)
    for index, path in enumerate(paths):
        if variables and index % per_unit == 0:
            stored, tests = StoredVariables(variables[index // per_unit]), {}
        by_key: dict[Key, list[dict[str, str]]] = {}
        for row in (row for row in read_csv(path) if row.get("cv_scored") != "0"):
            by_key.setdefault((row["subject"], row["roi"], row["method"]), []).append(row)
        for key, rows in by_key.items():
            scored = scored_rows(rows, target)
            if variables and key[0] not in tests:  # all ROIs and methods have the same trials
                tests[key[0]] = ConditionalTest(stored.of(rows), scored)
            yield key, rows, scored, tests[key[0]].of(scored) if variables else None


def read_nulls(paths: Sequence[str], target: Target = CLASSES) -> Mapping[Key, Array]:
    """The scores under each relabelling, in the order of their numbers. Without files, none."""
    found: dict[Key, dict[int, float]] = {}
    for row in (row for path in paths for row in read_csv(path)):
        scores = found.setdefault((row["subject"], row["roi"], row["method"]), {})
        scores[int(row["permutation"])] = float(row[target.score_column])
    return {key: np.array([own[n] for n in sorted(own)]) for key, own in found.items()}


def summarise(key: Key, scored: AnyScored) -> Row:
    row: Row = dict(zip(("subject", "roi", "method"), key, strict=True))
    return row | {"n_trials": len(scored.true)} | scored.summary()


def tested(score: SubjectScore, settings: Scoring) -> Row:
    """The columns of summary.csv that follow those of `summarise`."""
    inference, origin = settings.inference, {"simulated": settings.simulated}
    return inference.of_subject(score) | origin | inference.claim([score]).columns


def write_summary(
    results: Iterator[Result],
    details: Sequence[str],
    settings: Scoring,
    summary_file: str,
    predictions_file: str,
) -> None:
    """The methods' `details` may hold the evidence for trials that cannot be scored."""
    summary, predictions = [], list[dict[str, str]]()
    for result in results:
        summary.append(summarise(result.key, result.scored) | tested(result.score, settings))
        predictions += result.rows
    for path in (detail_file(folder, f"{UNTRAINED}.csv") for folder in details):
        predictions += read_csv(path) if path.exists() else []
    write_csv(predictions_file, predictions, PREDICTION_COLUMNS)
    write_csv(summary_file, summary, ("subject", "roi", "method"))


def scoring(plan: Plan, _: str = "") -> Scoring:
    return Scoring(plan.config.events.predicted, plan.inference, plan.inventory.simulated)


STAGE = Stage(
    settings={"summary": scoring},
    sections={0: "chronobold.report.headline:headline_section"},
)
