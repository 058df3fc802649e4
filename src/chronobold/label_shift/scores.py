"""Trial and scan accuracy of the methods that classify scans, and of their baselines."""

from collections.abc import Iterator, Sequence

import numpy as np

from chronobold.aggregate.intervals import paired_difference
from chronobold.aggregate.scores import Scored, by_subject, class_weights
from chronobold.io.results import Row, read_csv
from chronobold.layout import detail_file


def score_rows(
    entries: Sequence[Row], predictions: Sequence[str], details: Sequence[str]
) -> Iterator[Row]:
    """A row for each subject of each entry, which has one predictions file and one details folder.

    An entry has `roi`, `method`, `baseline` and `same_as`. A method's own has no `baseline`, and
    comes directly before those of its baselines.
    """
    own: dict[str, Scored] = {}
    for entry, path, folder in zip(entries, predictions, details, strict=True):
        scans = by_subject(read_csv(detail_file(folder, "scans.csv")))
        shifts = {r["fold"]: float(r["shift_s"]) for r in read_csv(detail_file(folder, "fit.csv"))}
        for subject, rows in by_subject(read_csv(path)).items():
            scored = Scored.from_rows(rows)
            true = np.unique([row["true"] for row in scans[subject]], return_inverse=True)[1]
            correct = np.array([row["true"] == row["predicted"] for row in scans[subject]], float)
            row = {"subject": subject} | entry
            row |= {
                "shift_s": np.median([shifts[fold] for fold in {each["fold"] for each in rows}]),
                "n_trials": len(rows),
                "accuracy": scored.correct.mean(),
                "balanced_accuracy": scored.balanced_accuracy,
                "n_scans": len(correct),
                "scan_accuracy": correct.mean(),
                "scan_balanced_accuracy": class_weights(true) @ correct,
            }
            gain = paired_difference(own[subject], scored) if entry["baseline"] else None
            if gain is None:
                own[subject] = scored
            yield row | {
                "gain": gain and gain.value,
                "gain_ci_low": gain and gain.low,
                "gain_ci_high": gain and gain.high,
            }
