"""summary.csv and predictions.csv."""

from collections.abc import Iterator, Sequence

from chronobold.aggregate.intervals import accuracy_interval
from chronobold.aggregate.scores import Scored, by_subject, calibration_error, log_loss
from chronobold.io.results import Row, read_csv, write_csv
from chronobold.layout import PREDICTION_COLUMNS

Key = tuple[str, str, str]  # subject, ROI and method


def read_predictions(paths: Sequence[str]) -> Iterator[tuple[Key, list[dict[str, str]]]]:
    for path in paths:
        for subject, rows in by_subject(read_csv(path)).items():
            yield (subject, rows[0]["roi"], rows[0]["method"]), rows


def summarise(key: Key, scored: Scored) -> Row:
    low, high = accuracy_interval(scored)
    row: Row = dict(zip(("subject", "roi", "method"), key, strict=True)) | {
        "n_trials": len(scored.true),
        "accuracy": scored.correct.mean(),
        "balanced_accuracy": scored.balanced_accuracy,
        "chance": scored.chance,
        "balanced_chance": scored.balanced_chance,
        "ci_low": low,
        "ci_high": high,
        "log_loss": None,
        "calibration_error": None,
    }
    if scored.probabilities is not None:
        row["log_loss"] = log_loss(scored.probabilities, scored.true)
        row["calibration_error"] = calibration_error(scored.probabilities, scored.true)
    return row


def write_summary(
    paths: Sequence[str], simulated: bool, summary_file: str, predictions_file: str
) -> None:
    summary, predictions = [], []
    for key, rows in read_predictions(paths):
        summary.append(summarise(key, Scored.from_rows(rows)) | {"simulated": simulated})
        predictions += rows
    write_csv(predictions_file, predictions, PREDICTION_COLUMNS)
    write_csv(summary_file, summary)
