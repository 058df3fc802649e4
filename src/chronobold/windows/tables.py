"""The study's tables on windows. Rows that come from files have all their cells as text."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from chronobold.aggregate.scores import Scored, by_subject, class_weights
from chronobold.arrays import Array
from chronobold.io.results import Row, read_csv, write_csv
from chronobold.layout import detail_file
from chronobold.windows.grid import window_of

_ABOUT = ("subject", "roi", "method")
_SENSITIVITY = "sensitivity_"


def write_window_tables(
    predictions: Sequence[str],
    details: Sequence[str],
    maps: Sequence[str],
    chosen_file: str,
    gaps_file: str,
) -> None:
    """The three lists have an entry for each unit, ROI and searching method."""
    chosen: list[Row] = []
    gaps: list[Row] = []
    for predicted, folder, tested in zip(predictions, details, maps, strict=True):
        candidates = _grouped(read_csv(detail_file(folder, "candidates.csv")), "fold")
        by_window = by_subject(read_csv(tested))
        for subject, rows in by_subject(read_csv(predicted)).items():
            about, scored = {key: rows[0][key] for key in _ABOUT}, Scored.from_rows(rows)
            chosen += [about | row for row in chosen_windows(scored, candidates)]
            gaps.append(about | best_on_test(scored, by_window[subject]))
    write_csv(chosen_file, chosen)
    write_csv(gaps_file, gaps)


def chosen_windows(scored: Scored, candidates: dict[str, list[Row]]) -> Iterator[Row]:
    """Each fold's window and what it then scored. `candidates` are by fold, from the best down."""
    for fold in np.unique(scored.fold):
        ranked, correct = candidates[str(fold)], scored.correct[scored.fold == fold]
        kept = ("start_s", "end_s", "length_s", "inner_balanced_accuracy")
        yield (
            {"fold": fold}
            | {key: float(ranked[0][key]) for key in kept}
            | {"n_candidates": len(ranked)}
            | {"ten_best_length_s": _column(ranked[:10], "length_s").mean()}
            | {"n_trials": len(correct), "accuracy": correct.mean()}
        )


def best_on_test(scored: Scored, tested: Sequence[Row]) -> Row:
    """The paper's figures, from one subject's exploratory map, beside the nested ones.

    Each figure takes, in each fold, the window that is best for that figure. Folds count by their
    trials, as in summary.csv, so no figure can lie below the nested one.
    """
    classes = [key.removeprefix(_SENSITIVITY) for key in tested[0] if key.startswith(_SENSITIVITY)]
    folds = list(_grouped(tested, "fold").values())
    totals = {name: sum(int(rows[0][f"trials_{name}"]) for rows in folds) for name in classes}
    classes = [name for name in classes if totals[name]]
    counts = np.array([totals[name] for name in classes])
    hits = [_hits(rows, classes) for rows in folds]  # each (windows, classes)
    # What each window of a fold would add to the subject's accuracy.
    gains = [each.sum(axis=1) / counts.sum() for each in hits]
    best = sum(each.max() for each in gains)
    balanced = sum((each / counts).mean(axis=1).max() for each in hits)
    lengths = [
        np.average(_column(rows, "length_s"), weights=top_weights(each, 10))
        for rows, each in zip(folds, gains, strict=True)
    ]
    sensitivities = sum(each.max(axis=0) for each in hits) / counts
    return {
        "n_windows": max(map(len, folds)),
        "nested_accuracy": scored.correct.mean(),
        "best_on_test_accuracy": best,
        "gap": round(best - scored.correct.mean(), 9),
        "nested_balanced_accuracy": scored.balanced_accuracy,
        "best_on_test_balanced_accuracy": balanced,
        "balanced_gap": round(balanced - scored.balanced_accuracy, 9),
        "five_best_accuracy": sum(np.sort(each)[-5:].mean() for each in gains),
        "ten_best_length_s": np.mean(lengths),
    } | {f"best_{_SENSITIVITY}{n}": value for n, value in zip(classes, sensitivities, strict=True)}


def top_weights(values: Array, count: int) -> Array:
    """1 for the `count` highest of `values` (windows,), and 0 for the rest.

    Those tied for the last places share them: on a few test trials many windows tie, and any order
    among them would decide their mean length.
    """
    count = min(count, len(values))
    lowest = np.sort(values)[-count]
    above, tied = values > lowest, values == lowest
    return above + tied * (count - above.sum()) / tied.sum()


def sweep_scores(rows: Iterable[Row]) -> Iterator[Row]:
    """A subject's accuracy for each window length, from the sweep's predictions."""
    for own in by_subject(rows).values():
        for length_s, trials in _grouped(own, "length_s").items():
            correct = np.array([row["true"] == row["predicted"] for row in trials])
            weights = class_weights(np.array([row["true"] for row in trials]))
            yield (
                {key: trials[0][key] for key in _ABOUT}
                | {"length_s": float(length_s)}
                | dict(zip(("start_s", "end_s"), window_of(trials[0]), strict=True))
                | {"n_trials": len(trials), "accuracy": correct.mean()}
                | {"balanced_accuracy": weights @ correct}
            )


def write_sweep(details: Sequence[str], table: str) -> None:
    swept = (read_csv(detail_file(folder, "exploratory_sweep.csv")) for folder in details)
    write_csv(table, (row for rows in swept for row in sweep_scores(rows)))


def _hits(rows: Sequence[Row], classes: Sequence[str]) -> Array:
    """How many of each class's trials each window got right."""
    columns = [_column(rows, _SENSITIVITY + n) * _column(rows, f"trials_{n}") for n in classes]
    return np.column_stack(columns).round()


def _column(rows: Sequence[Row], key: str) -> Array:
    return np.array([float(row[key] or 0) for row in rows])


def _grouped(rows: Iterable[Row], key: str) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(str(row[key]), []).append(row)
    return groups
