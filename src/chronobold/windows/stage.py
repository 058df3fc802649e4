"""The jobs beside decoding: a share of a heavy search, and the exploratory map."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Protocol, cast

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Run
from chronobold.decode.method import Method
from chronobold.decode.stage import Prepared, fold_features
from chronobold.folds.split import Fold
from chronobold.io.results import Row, read_csv, write_csv
from chronobold.study import Study
from chronobold.windows.grid import window_of
from chronobold.windows.search import Rows, Search

logger = logging.getLogger(__name__)

MAP_COLUMNS = (
    "subject", "roi", "method", "fold", "start_s", "end_s", "length_s", "n_trials", "accuracy",
    "balanced_accuracy",
)  # fmt: skip


class _Searching(Protocol):
    """The decoders are not imported, so that editing one does not rerun the other's jobs."""

    def search(self, runs: Sequence[Run]) -> Search: ...

    def search_chunk(self, runs: Sequence[Run], labels: Sequence[Array], chunk: str) -> Rows: ...


def search_windows(
    study: Study,
    method: Method,
    prepared: Prepared,
    folds: Sequence[Fold],
    chunk: str,
    n_jobs: int = 1,
) -> Iterator[Row]:
    """One `chunk` of each fold's search on its training side, for the decoding job to resume."""
    decoder = cast(_Searching, method.build(n_jobs))
    for fold in folds:
        logger.info("Fold %d, chunk %s", fold.index, chunk)
        runs = fold_features(study, method.features, prepared, fold)[1]
        for row in decoder.search_chunk(*fold.training(runs, study.labels), chunk):
            yield {"fold": fold.index} | row


def exploratory_map(
    study: Study,
    method: Method,
    roi: str,
    prepared: Prepared,
    folds: Sequence[Fold],
    chunk: str = "1of1",
    n_jobs: int = 1,
) -> Iterator[Row]:
    """Every window's score on each fold's test trials. No decoding job reads it."""
    decoder = cast(_Searching, method.build(n_jobs))
    for fold in folds:
        logger.info("Fold %d, chunk %s", fold.index, chunk)
        runs = fold_features(study, method.features, prepared, fold)[1]
        training, labels = fold.training(runs, study.labels)
        known, codes = np.unique(np.concatenate(labels), return_inverse=True)
        testing = fold.testing(runs)
        truth = np.concatenate([study.labels[index][fold.test[index]] for index in testing])
        subjects = np.repeat(
            [study.keys[index].subject for index in testing],
            [len(run.trials) for run in testing.values()],
        )
        search = decoder.search(training)
        search = replace(search, grid=search.grid.share(chunk))
        scored = search.scores(training, codes, list(testing.values()))
        for window, scores in zip(search.grid.rows(), scored, strict=True):
            correct = known[scores.argmax(axis=1)] == truth
            for subject in dict.fromkeys(subjects):
                own = subjects == subject
                about = {"subject": subject, "roi": roi, "method": method.name, "fold": fold.index}
                yield about | window | _figures(correct[own], truth[own], study.classes)


def _figures(correct: Array, truth: Array, classes: Array) -> Row:
    """A class with no test trial has no sensitivity."""
    found = {name: correct[truth == name].mean() for name in np.unique(truth)}
    return (
        {"n_trials": len(truth), "accuracy": correct.mean()}
        | {"balanced_accuracy": np.mean(list(found.values()))}
        | {f"sensitivity_{name}": found.get(name) for name in classes}
        | {f"trials_{name}": np.count_nonzero(truth == name) for name in classes}
    )


def join_maps(parts: Sequence[str], joined: str) -> None:
    """The same table that one job would have written."""
    rows = [row for path in parts for row in read_csv(path)]
    rows.sort(key=lambda row: (int(row["fold"]), *window_of(row)))
    write_csv(joined, rows, MAP_COLUMNS)
