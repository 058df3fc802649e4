"""The decoding job: fit on each fold's training side, and predict its test side."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.folds import Fold
from chronobold.core.runs import Run
from chronobold.core.space import Space
from chronobold.core.target import Number
from chronobold.evaluation.engine import CrossValidation, PreparedFold, TestSide
from chronobold.evaluation.steps import Stored
from chronobold.evaluation.study import Method, Study
from chronobold.evaluation.transfer import training_sd
from chronobold.io.files import read_json, write_json
from chronobold.io.layout import PREDICTION_COLUMNS, UNTRAINED, detail_file, detail_names
from chronobold.io.maps import read_maps, read_space, write_maps
from chronobold.io.matrices import read_kernel
from chronobold.io.results import read_csv, write_csv
from chronobold.methods.base import Decoder, FeatureMap
from chronobold.methods.features.projections import Projection
from chronobold.methods.networks.structure import link_recurrence
from chronobold.stages.forking import forked_map
from chronobold.stages.stage import Stage

#: Tables that need all folds: by name, the decoder's table that each is made from, and how.
#: The function must accept rows whose cells are all text, as they are when parts are merged.
ACROSS_FOLDS: dict[str, tuple[str, Callable[[list[Row]], list[Row]]]] = {
    "links": ("parents", link_recurrence),
}


@dataclass(eq=False)
class Outcome:
    """`maps` holds, by kind and volume name, a sum over voxels and how many maps went into it."""

    predictions: list[Row] = field(default_factory=list)
    tables: dict[str, list[Row]] = field(default_factory=dict)
    maps: dict[str, dict[str, tuple[Array, int]]] = field(default_factory=dict)

    def add_rows(self, name: str, rows: Sequence[Row]) -> None:
        self.tables.setdefault(name, []).extend(rows)

    def add_volume(self, kind: str, name: str, values: Array, count: int = 1) -> None:
        total, before = self.maps.setdefault(kind, {}).get(name, (0.0, 0))
        self.maps[kind][name] = (total + values * count, before + count)

    def add(self, other: "Outcome") -> None:
        self.predictions += other.predictions
        for name, rows in other.tables.items():
            self.add_rows(name, rows)
        for kind, volumes in other.maps.items():
            for name, (total, count) in volumes.items():
                self.add_volume(kind, name, total / count, count)

    def summarise(self) -> None:
        """Add the tables of `ACROSS_FOLDS`. The outcome must hold all of the method's folds."""
        for name, (source, summary) in ACROSS_FOLDS.items():
            if source in self.tables:
                self.tables[name] = summary(self.tables[source])

    def save(self, predictions: str, details: str, space: Space) -> None:
        """Write the predictions, and into the folder `details` the tables and the mean maps."""
        Path(details).mkdir(parents=True, exist_ok=True)
        for name, rows in self.tables.items():
            write_csv(detail_file(details, f"{name}.csv"), rows)
        for kind, volumes in self.maps.items():
            means = np.array([total / count for total, count in volumes.values()], np.float32)
            write_maps(
                detail_file(details, kind + space.geometry.extension),
                means,
                space,
                names=list(volumes),
            )
            counts = [count for _, count in volumes.values()]
            description = {"Volumes": list(volumes), "MapsAveraged": counts}
            write_json(detail_file(details, f"{kind}.json"), description)
        write_csv(predictions, self.predictions, PREDICTION_COLUMNS)


def merge_parts(parts: Sequence[tuple[str, str]], roi: str, predictions: str, details: str) -> None:
    """Join the predictions and details of jobs that each decoded some of the folds."""
    space, merged = read_space(roi), Outcome()
    for part_predictions, folder in parts:
        merged.predictions += read_csv(part_predictions)
        for name in detail_names(folder, ".csv"):
            merged.add_rows(name, read_csv(detail_file(folder, f"{name}.csv")))
        for kind in detail_names(folder, space.geometry.extension):
            about = read_json(detail_file(folder, f"{kind}.json"))
            means = read_maps(detail_file(folder, kind + space.geometry.extension), space)
            for entry in zip(about["Volumes"], means, about["MapsAveraged"], strict=True):
                merged.add_volume(kind, *entry)
    for rows in (merged.predictions, *merged.tables.values()):
        rows.sort(key=lambda row: int(row["fold"]))
    merged.summarise()
    merged.save(predictions, details, space)


logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class StoredFiles(Stored):
    """Files of the cached stages that the method uses, each with a result for every fold."""

    space: Space
    chosen_file: str | None = None
    kernel_file: str | None = None
    shift_file: str | None = None  # a table with `fold`, `subject` and `shift_s`
    search_files: Sequence[str] | None = None  # tables with `fold`, for `Decoder.resume`

    @classmethod
    def from_inputs(cls, space: Space, inputs: Mapping[str, Any]) -> "StoredFiles":
        return cls(space, *map(inputs.get, ("chosen", "kernel", "shift", "searched")))

    def chosen(self, fold: Fold) -> Array | None:
        return read_maps(self.chosen_file, self.space, fold.index)[0] if self.chosen_file else None

    def kernel(self, fold: Fold) -> Array | None:
        return read_kernel(self.kernel_file, fold.index)

    def shifts(self, fold: Fold) -> Mapping[str, float]:
        rows = _rows_of(fold, [self.shift_file] if self.shift_file else [])
        return {row["subject"]: float(row["shift_s"]) for row in rows}

    def searched(self, fold: Fold) -> list[Row]:
        return _rows_of(fold, self.search_files or ())


def share_of(folds: Sequence[Fold], part: str | None) -> Sequence[Fold]:
    """The folds of a job whose `part` reads like `2of6`."""
    number, count = map(int, (part or "1of1").split("of"))
    return folds[number - 1 :: count]


def _rows_of(fold: Fold, paths: Sequence[str]) -> list[Row]:
    return [row for path in paths for row in read_csv(path) if row["fold"] == str(fold.index)]


def decode(
    study: Study,
    method: Method,
    roi: str,
    stored: Stored,
    folds: Sequence[Fold],
    n_jobs: int = 1,
) -> Outcome:
    """The `n_jobs` go to the method if it can use them, and otherwise share the folds."""
    inner, outer = (n_jobs, 1) if method.build().uses_threads else (1, n_jobs)
    validation, outcome = CrossValidation(study, method, stored, inner), Outcome()
    for each in forked_map(partial(_decode_fold, validation, roi), folds, outer):
        outcome.add(each)
    return outcome


def _decode_fold(validation: CrossValidation, roi: str, fold: Fold) -> Outcome:
    study, prepared = validation.study, validation.prepare(fold)
    logger.info("Fold %d (of %d in the study)", fold.index, len(study.folds))
    decoder = prepared.fit()
    about = {"roi": roi, "method": validation.method.name, "fold": fold.index}
    scored, untrained = fold_predictions(study, prepared, decoder, about)
    outcome = Outcome(scored)
    if untrained:
        outcome.add_rows(UNTRAINED, untrained)
    _add_maps(outcome, decoder.maps(), prepared.projection)
    for name, rows in decoder.tables().items():
        outcome.add_rows(name, [about | row for row in rows])
    for side in prepared.testing:
        where, numbers = _where(study, side.index) | about, study.trials.number[side.trials]
        truth = study.labels[side.index][numbers]
        _add_maps(outcome, decoder.run_maps(side.run), prepared.projection)
        for name, rows in decoder.run_tables(side.run).items():
            outcome.add_rows(name, [where | _with_truth(row, numbers, truth) for row in rows])
    return outcome


def fold_predictions(
    study: Study, fold: PreparedFold, decoder: Decoder, about: Row
) -> tuple[list[Row], list[Row]]:
    """The rows of the fold's test trials, and those of its trials of a class that never trains."""
    baseline = study.target.baseline(np.concatenate(fold.labels))
    offset = {"baseline": baseline} if isinstance(study.target, Number) else {}

    def rows_of(sides: Sequence[TestSide], is_scored: bool) -> list[Row]:
        found = []
        for side in sides:
            where, numbers = _where(study, side.index) | about, study.trials.number[side.trials]
            # The test labels are first touched here, after fitting, and only to be written down.
            rows = _predictions(decoder, side.run, study.labels[side.index][numbers], study)
            found += _placed(
                study, side.index, numbers, where, [r | offset for r in rows], is_scored
            )
        return found

    return rows_of(fold.testing, is_scored=True), rows_of(fold.untrained, is_scored=False)


def _where(study: Study, run: int) -> Row:
    key = study.keys[run]
    return {"subject": key.subject, "session": key.session, "run": key.run}


def _placed(
    study: Study, run: int, numbers: Array, where: Row, rows: list[Row], is_scored: bool
) -> list[Row]:
    """The `rows` of a run's trials with these `numbers`, with all that is known of each trial."""
    placed = []
    for number, row in zip(numbers, rows, strict=True):
        about = study.about(run, number)
        scored: Row = {}
        if "cv_side" in about:
            scored = {
                "cv_scored": is_scored,
                "cv_training_sd": training_sd(study)[where["subject"]],
            }
        placed.append(where | {"trial": number} | row | about | scored)
    return placed


def _predictions(decoder: Decoder, run: Run, truth: Array, study: Study) -> list[Row]:
    # A class that the fold never trained on has no probability.
    classes = study.trained_classes if decoder.has_probabilities else ()
    blank = {f"p_{name}": 0.0 for name in classes}
    found = zip(run.trials.onsets, truth, decoder.prediction_rows(run), strict=True)
    return [{"onset": onset, "true": true} | blank | row for onset, true, row in found]


def _with_truth(row: Row, numbers: Array, truth: Array) -> Row:
    if row.get("trial") is None:
        return row
    return row | {"trial": numbers[row["trial"]], "true": truth[row["trial"]]}


def _add_maps(outcome: Outcome, maps: dict[str, FeatureMap], projection: Projection) -> None:
    for kind, each in maps.items():
        for name, values in zip(each.volumes, projection.to_voxels(kind, each.values), strict=True):
            outcome.add_volume(kind, name, values)


STAGE = Stage(
    settings={"decode": lambda plan, method: plan.method(method)},
    unit_targets=lambda plan: plan.method_files("decode", "predictions.csv"),
    notes=lambda plan: plan.method_files("decode", "notes.csv"),
    drawn=lambda plan: plan.method_files("decode", "details"),
    sections={
        300: "chronobold.report.courses:courses_section",
        450: "chronobold.report.courses:response_section",
        650: "chronobold.report.networks:networks_section",
        700: "chronobold.report.maps:maps_section",
    },
)
