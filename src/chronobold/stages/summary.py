"""summary.csv and predictions.csv: each subject's score, with its test and what it may claim."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.target import CLASSES, Target
from chronobold.evaluation.inference import Confounding, Inference, SubjectScore
from chronobold.evaluation.scores import by_subject
from chronobold.evaluation.value_scores import AnyScored, scored_rows
from chronobold.io.layout import PREDICTION_COLUMNS, UNTRAINED, detail_file
from chronobold.io.results import read_csv, write_csv
from chronobold.stages.stage import Plan, Stage
from chronobold.stages.tasks import read_designs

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

    @property
    def score(self) -> SubjectScore:
        scored, (subject, roi, _) = self.scored, self.key
        tested = self.confounding, self.null, scored.interval()
        return SubjectScore(subject, roi, scored.score, scored.score_chance, *tested)


def read_results(
    predictions: Sequence[str], nulls: Sequence[str], designs: Sequence[str], target: Target
) -> Iterator[Result]:
    drawn, design = read_nulls(nulls, target), read_designs(designs)
    for path in predictions:
        for subject, rows in by_subject(read_csv(path)).items():
            key = subject, rows[0]["roi"], rows[0]["method"]
            null = drawn[key] if drawn else None
            yield Result(key, rows, scored_rows(rows, target), design[subject], null)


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
