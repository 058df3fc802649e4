"""Trial and scan accuracy of the methods that classify scans, and of their baselines."""

from collections.abc import Iterator, Sequence

import numpy as np

from chronobold.aggregate.intervals import paired_difference
from chronobold.aggregate.scores import Scored, by_subject, class_weights
from chronobold.io.results import Row, read_csv
from chronobold.layout import detail_file


def scan_scores(rows: Sequence[Row]) -> Row:
    """From the rows of one subject in a method's `scans` table, with every cell as text.

    Scan accuracy is over the scans that the trials are read from, which timing alone chooses. The
    thesis scores the unmixed scans instead. That choice reads the test labels and drops the scans
    that are hardest to classify, so it is given for comparison only.
    """
    read = [row for row in rows if row["read"] == "1"]
    correct = np.array([row["true"] == row["predicted"] for row in read], float)
    by_scan: dict[tuple[str, ...], set[tuple[str, str]]] = {}
    for row in rows:
        if row["shown"] == "1":
            key = tuple(row[name] for name in ("fold", "session", "run", "scan"))
            by_scan.setdefault(key, set()).add((row["true"], row["predicted"]))
    unmixed = [true == said for each in by_scan.values() if len(each) == 1 for true, said in each]
    return {
        "n_scans": len(read),
        "scan_accuracy": correct.mean(),
        "scan_balanced_accuracy": class_weights(np.array([row["true"] for row in read])) @ correct,
        "n_unmixed_scans": len(unmixed),
        "unmixed_scan_accuracy": np.mean(unmixed) if unmixed else None,
    }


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
            row = {"subject": subject} | entry
            row |= {
                "shift_s": np.median([shifts[fold] for fold in {each["fold"] for each in rows}]),
                "n_trials": len(rows),
                "accuracy": scored.correct.mean(),
                "balanced_accuracy": scored.balanced_accuracy,
            }
            row |= scan_scores(scans[subject])
            gain = paired_difference(own[subject], scored) if entry["baseline"] else None
            if gain is None:
                own[subject] = scored
            yield row | {
                "gain": gain and gain.value,
                "gain_ci_low": gain and gain.low,
                "gain_ci_high": gain and gain.high,
            }
