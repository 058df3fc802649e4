"""The jobs beside decoding that search windows, and the study's tables on them."""

import itertools
import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol, cast

import numpy as np

from chronobold.core.arrays import Array, Row, Rows
from chronobold.core.folds import Fold
from chronobold.core.runs import Run
from chronobold.evaluation.engine import CrossValidation
from chronobold.evaluation.scores import Scored, by_subject, class_weights
from chronobold.io.layout import detail_file
from chronobold.io.results import read_csv, write_csv
from chronobold.methods.windows.grid import default_range, window_ends, window_of
from chronobold.methods.windows.search import WindowScorer
from chronobold.methods.windows.single_scan import SingleScan
from chronobold.methods.windows.window_search import WindowSearch
from chronobold.stages.resources import runtime_min
from chronobold.stages.stage import Plan, Stage, Wildcards

logger = logging.getLogger(__name__)

MAP_COLUMNS = (
    "subject", "roi", "method", "fold", "start_s", "end_s", "length_s", "n_trials", "accuracy",
    "balanced_accuracy",
)  # fmt: skip


class _Searching(Protocol):
    """The decoders are not imported, so that editing one does not rerun the other's jobs."""

    def search(self, runs: Sequence[Run]) -> WindowScorer: ...

    def search_chunk(self, runs: Sequence[Run], labels: Sequence[Array], chunk: str) -> Rows: ...


def search_windows(validation: CrossValidation, folds: Sequence[Fold], chunk: str) -> Iterator[Row]:
    """One `chunk` of each fold's search on its training side, for the decoding job to resume."""
    for fold in folds:
        logger.info("Fold %d, chunk %s", fold.index, chunk)
        prepared = validation.prepare(fold)
        decoder = cast(_Searching, prepared.build())
        for row in decoder.search_chunk(prepared.training, prepared.labels, chunk):
            yield {"fold": fold.index} | row


def exploratory_map(
    validation: CrossValidation, roi: str, folds: Sequence[Fold], chunk: str = "1of1"
) -> Iterator[Row]:
    """Every window's score on each fold's test trials. No decoding job reads it."""
    study, method = validation.study, validation.method.name
    for fold in (fold for fold in folds if np.concatenate(fold.test).any()):
        logger.info("Fold %d, chunk %s", fold.index, chunk)
        prepared, tested = validation.prepare(fold), np.concatenate(fold.test)
        known, codes = np.unique(np.concatenate(prepared.labels), return_inverse=True)
        truth, subjects = np.concatenate(study.labels)[tested], study.trials.subject[tested]
        search = cast(_Searching, prepared.build()).search(prepared.training)
        search = replace(search, grid=search.grid.share(chunk))
        scored = search.scores(prepared.training, codes, [side.run for side in prepared.testing])
        for window, scores in zip(search.grid.rows(), scored, strict=True):
            correct = known[scores.argmax(axis=1)] == truth
            for subject in dict.fromkeys(subjects):
                own = subjects == subject
                about = {"subject": subject, "roi": roi, "method": method, "fold": fold.index}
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


MAP = "desc-exploratory_map.csv"
_TREES_PER_CHUNK = 50_000  # for one of its six passes: five inner folds, and the influence index
_PASSES = 6
_MAX_CHUNKS = 100


def searching(plan: Plan) -> list[str]:
    """The methods that choose a window or a delay."""
    return [
        method
        for method, decoder in plan.decoders.items()
        if isinstance(decoder, WindowSearch)
        or (isinstance(decoder, SingleScan) and decoder.delay_s is None)
    ]


def sweeping(plan: Plan) -> list[str]:
    return [name for name, each in plan.decoders.items() if getattr(each, "sweep_lengths_s", None)]


def _trees_per_pass(plan: Plan, unit: str, decoder: WindowSearch) -> int:
    """An estimate: the default range grows with the trials' duration, which is not known yet."""
    tr_s = min(run.tr_s for run in plan.runs(unit))
    start, stop = decoder.range_s or default_range(0.0)
    ends = window_ends(int((stop - start) / tr_s + 1e-6) + 1, tr_s, decoder.step_s)
    return math.comb(len(ends), 2) * decoder.n_trees


def _n_chunks(plan: Plan, unit: str, method: str) -> int:
    """The jobs that share a fold's search, or 0 if the decoding job does it all."""
    decoder = plan.decoders[method]
    if not (isinstance(decoder, WindowSearch) and decoder.is_heavy):
        return 0
    needed = math.ceil(_trees_per_pass(plan, unit, decoder) / _TREES_PER_CHUNK)
    return decoder.n_chunks or min(max(1, needed), _MAX_CHUNKS)


def _chunk_files(plan: Plan, where: tuple[str, str, str], count: int, suffix: str) -> list[str]:
    return [
        plan.layout.of_part(f"chunk-{number + 1}of{count}_{suffix}", *where, part, "windows")
        for part in plan.parts(where[0])
        for number in range(count)
    ]


def prepared(plan: Plan, unit: str, roi: str, method: str) -> dict[str, Any]:
    """This stage's inputs to the method's decoding job, by their field of `StoredFiles`."""
    count = _n_chunks(plan, unit, method)
    searched = _chunk_files(plan, (unit, roi, method), count, "search.csv")
    return {"searched": searched} if searched else {}


def before_search(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Of a decoding job's prepared inputs, those that this stage does not make."""
    return {name: paths for name, paths in inputs.items() if name != "searched"}


def map_parts(plan: Plan, unit: str, roi: str, method: str) -> list[str]:
    """The map is a single pass, so it needs fewer jobs than the search."""
    count = math.ceil(_n_chunks(plan, unit, method) / _PASSES)
    return _chunk_files(plan, (unit, roi, method), count, MAP)


def chunk_minutes(plan: Plan, wildcards: Wildcards, attempt: int) -> int:
    """Two minutes for a window's six forests of 1,000 trees, which is 20 ms for a tree."""
    unit, decoder = wildcards.unit, plan.decoders[wildcards.method]
    assert isinstance(decoder, WindowSearch)
    trees = _trees_per_pass(plan, unit, decoder) / _n_chunks(plan, unit, wildcards.method)
    n_folds = plan.n_folds(unit) / len(plan.parts(unit))
    return runtime_min(plan, "unit", unit, attempt) + math.ceil(n_folds * trees / 1000) * 2**attempt


def unit_targets(plan: Plan) -> list[str]:
    everything = itertools.product(plan.units, plan.rois, searching(plan))
    return [plan.layout.of_method(MAP, *each, "windows") for each in everything]


def study_targets(plan: Plan) -> list[str]:
    names = ["windows.csv", "exploratory_windows.csv"] if searching(plan) else []
    names += ["exploratory_sweep.csv"] if sweeping(plan) else []
    return [plan.layout.top(name) for name in names]


# It has no notes: whatever its jobs could warn of, the decoding job meets in the same training set.
STAGE = Stage(
    needs_whole_rois=True,
    settings={"windows": lambda plan, method: plan.method(method)},
    prepared=prepared,
    unit_targets=unit_targets,
    study_targets=study_targets,
    sections={600: "chronobold.report.windows:windows_section"},
)
