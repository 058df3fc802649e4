"""The label-shift job: each fold's shifts, and the search on all of a subject's runs as tables."""

import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.errors import DataWarning
from chronobold.core.runs import Run, RunKey
from chronobold.core.space import Space
from chronobold.evaluation.controls.removal import without_controls
from chronobold.evaluation.study import Study
from chronobold.io.results import read_csv
from chronobold.methods.scans import search
from chronobold.methods.scans.labelling import Reason, Timeline, excluded_share
from chronobold.methods.scans.search import (
    CRITERIA,
    ShiftOptions,
    ShiftSearch,
    class_counts,
    encode,
    voxel_criterion,
)
from chronobold.stages.stage import Plan, Stage

_MAX_VOXELS = 250


@dataclass(frozen=True, eq=False)
class Subject:
    """A subject's runs with trials, their labels, and the search on all of them."""

    runs: list[Run]
    labels: list[Array]
    found: ShiftSearch

    @property
    def classes(self) -> Array:
        return encode(self.labels)[0]

    def scan_labels(self, shifts_s: Array | list[float]) -> list[Array]:
        """For each run (shifts, scans): an index into `classes`, or a `Reason`."""
        pairs = zip(self.runs, encode(self.labels)[1], strict=True)
        return [Timeline(run).labels(codes, shifts_s) for run, codes in pairs]


def optimum_row(subject: Subject, shuffled: float) -> Row:
    found = subject.found
    labels, at_zero = np.hstack(subject.scan_labels([found.shift_s, 0.0]))
    kept = labels >= 0
    row: Row = {"shift_s": found.shift_s, "criterion": found.criterion}
    for name in CRITERIA:
        row[f"shift_by_{name}_s"] = ShiftSearch(found.shifts_s, found.curves, name).shift_s
    return row | {
        "n_labelled": kept.sum(),
        "n_mixed": (labels == Reason.MIXED).sum(),
        "excluded_share": excluded_share(labels),
        "labelled_at_zero_share": (at_zero[kept] >= 0).mean(),
        "same_at_zero_share": (at_zero[kept] == labels[kept]).mean(),
        "shuffled_criterion": shuffled if found.criterion == "variance" else -shuffled,
        "on_edge": found.is_on_edge,
        "flat": found.is_flat(shuffled),
    }


def criterion_rows(subject: Subject, all_classes: Array) -> Iterator[Row]:
    """A row for each shift."""
    found, classes = subject.found, subject.classes
    labels = subject.scan_labels(found.shifts_s)
    counts, n_mixed = class_counts(labels, len(classes)), (np.hstack(labels) == Reason.MIXED).sum(1)
    for index, shift_s in enumerate(found.shifts_s):
        own = dict(zip(classes, counts[index], strict=True))
        row = {"shift_s": shift_s} | {name: found.curves[name][index] for name in CRITERIA}
        row |= {"n_labelled": counts[index].sum(), "n_mixed": n_mixed[index]}
        yield row | {f"scans_{name}": own.get(name, 0) for name in all_classes}


def voxel_rows(subject: Subject, space: Space) -> Iterator[Row]:
    """The criterion by shift, of the voxels whose classes differ most at the chosen shift."""

    def criterion(runs: list[Run], shifts_s: Array | list[float]) -> Array:
        labels = subject.scan_labels(shifts_s)
        counts = class_counts(labels, len(subject.classes))
        return np.vstack(list(voxel_criterion(runs, labels, counts)))

    found = subject.found
    strongest = np.argsort(criterion(subject.runs, [found.shift_s])[0], kind="stable")[:_MAX_VOXELS]
    curves = criterion([r.with_series(r.data[:, strongest]) for r in subject.runs], found.shifts_s)
    places = space.coordinates()[strongest]
    columns = np.flatnonzero(space.inside)[strongest]
    names = ["x_mm", "y_mm", "z_mm", *(f"at_{shift_s:.10g}_s" for shift_s in found.shifts_s)]
    for column, values in zip(columns, np.column_stack([places, curves.T]), strict=True):
        where = {} if space.places is None else {"column": column}
        yield where | {
            name: float(f"{value:.5g}") for name, value in zip(names, values, strict=True)
        }


def _described(code: int, classes: Array, suffix: str = "") -> Row:
    label, reason = (classes[code], "") if code >= 0 else ("", Reason(code).name.lower())
    return {f"label{suffix}": label, f"reason{suffix}": reason}


def flow_rows(subject: Subject) -> Iterator[Row]:
    """How many scans go from each label or reason at zero shift to each at the chosen shift."""
    labels, classes = np.hstack(subject.scan_labels([0.0, subject.found.shift_s])), subject.classes
    for (before, after), count in sorted(Counter(map(tuple, labels.T.tolist())).items()):
        row = _described(before, classes, "_at_zero") | _described(after, classes)
        yield row | {"n_scans": count}


def scan_rows(key: RunKey, roi: str, run: Run, labels: Array, shift_s: float) -> Iterator[Row]:
    """A row for every scan of the run, censored or not."""
    classes, codes = np.unique(labels, return_inverse=True)
    timeline = Timeline(run)
    shifted, at_zero = timeline.labels(codes, [shift_s, 0.0]).tolist()
    read_for = timeline.test_scans(shift_s) if len(run.trials) else np.empty((0, len(shifted)))
    for scan, trial in enumerate(timeline.trials(shift_s)):
        yield {
            "subject": key.subject,
            "session": key.session,
            "run": key.run,
            "roi": roi,
            "name": key.name,
            "scan": scan,
            "time_s": run.frame_times[scan],
            "shift_s": shift_s,
            **_described(shifted[scan], classes),
            "trial": trial if trial >= 0 else None,
            "onset": run.trials.onsets[trial] if trial >= 0 else None,
            "test_scan_of": " ".join(map(str, np.flatnonzero(read_for[:, scan]))),
            **_described(at_zero[scan], classes, "_at_zero"),
        }


def shift_tables(study: Study, options: ShiftOptions, roi: str) -> dict[str, list[Row]]:
    """The job's tables by name. Only `folds` serves decoding: the others have seen every label."""
    subjects = {
        name: Subject(*group, search.search_shifts(options, *group, also=search.CRITERIA))
        for name, group in search.by_subject(study.runs, study.labels).items()
    }
    tables: dict[str, list[Row]] = {}
    for name, subject in subjects.items():
        shuffled = search.shuffled_merit(subject.found, subject.runs, subject.labels)
        search.warn_if_doubtful(subject.found, shuffled, f"sub-{name}")
        own = {
            "optimum": [optimum_row(subject, shuffled)],
            "criterion": criterion_rows(subject, study.classes),
            "voxels": voxel_rows(subject, study.space),
            "flow": flow_rows(subject),
        }
        for table, rows in own.items():
            tables.setdefault(table, []).extend({"subject": name, "roi": roi} | r for r in rows)
    shifts = search.Shifts({name: subject.found.shift_s for name, subject in subjects.items()})
    tables["scans"] = [
        row
        for key, run, labels in zip(study.keys, study.runs, study.labels, strict=True)
        for row in scan_rows(key, roi, run, labels, shifts.of(key.subject))
    ]
    return tables | {"folds": _fold_rows(study, options, roi, subjects)}


def _fold_rows(
    study: Study, options: ShiftOptions, roi: str, whole: Mapping[str, Subject]
) -> list[Row]:
    rows, on_edge = [], set()
    for fold in study.folds:
        own = {}
        training = search.by_subject(
            *fold.training(without_controls(fold, study.runs), study.labels)
        )
        for name, (runs, labels) in training.items():
            # Across subjects every fold trains on whole subjects, whose searches are known.
            known = _extent(runs) == _extent(whole[name].runs) and study.runs[0].controls is None
            found = whole[name].found if known else search.search_shifts(options, runs, labels)
            if found.is_on_edge and not whole[name].found.is_on_edge:
                on_edge.add(fold.index)
            own[name] = found.shift_s
        shifts = search.Shifts(own)
        tested = {key.subject for key, mask in zip(study.keys, fold.test, strict=True) if any(mask)}
        for name in dict.fromkeys(key.subject for key in study.keys):
            about = {"subject": name, "roi": roi, "fold": fold.index}
            rows.append(about | {"shift_s": shifts.of(name), "tested": name in tested})
    if on_edge:
        warnings.warn(
            f"In {len(on_edge)} of {len(study.folds)} folds the best label shift lies on the "
            "edge of those tried. See label_shift.csv, and consider a smaller ROI or a wider "
            "`label_shift.range_s`.",
            DataWarning,
            stacklevel=2,
        )
    return rows


def _extent(runs: Sequence[Run]) -> list[tuple[int, int]]:
    return [(len(run.trials), int(run.scans.sum())) for run in runs]


def tested_shifts(paths: Sequence[str]) -> Iterator[Row]:
    """From `folds` tables, the shift at which each fold reads its test subjects."""
    for path in paths:
        yield from (row for row in read_csv(path) if row.pop("tested") == "1")


def _searches(plan: Plan) -> bool:
    return any(decoder.needs_shift for decoder in plan.decoders.values())


def _searched_rois(plan: Plan) -> list[str]:
    only = plan.config.label_shift.roi
    return [roi for roi, name in plan.rois.items() if only in (None, name)]


def search_files(plan: Plan, suffix: str) -> list[str]:
    """One of the search's files, for each unit and each ROI that is searched."""
    rois = _searched_rois(plan)
    return [plan.layout.of_roi("label_shift", suffix, u, roi) for u in plan.units for roi in rois]


def prepared(plan: Plan, unit: str, roi: str, method: str) -> dict[str, Any]:
    """This stage's inputs to the method's decoding job, by their field of `StoredFiles`."""
    if not plan.decoders[method].needs_shift:
        return {}
    searched = roi if plan.config.label_shift.roi is None else _searched_rois(plan)[0]
    return {"shift": plan.layout.of_roi("label_shift", "folds.csv", unit, searched)}


def _unit_targets(plan: Plan) -> list[str]:
    tables = ("scans.csv", "criterion.csv", "voxels.csv", "flow.csv") if _searches(plan) else ()
    return [path for suffix in tables for path in search_files(plan, suffix)]


def _study_targets(plan: Plan) -> list[str]:
    names = ["label_shift.csv", "label_shift_all_runs.csv"] if _searches(plan) else []
    return [plan.layout.top(name) for name in names]


STAGE = Stage(
    needs_whole_rois=True,
    settings={"label_shift": lambda plan, _: plan.config.label_shift.of_search},
    prepared=prepared,
    unit_targets=_unit_targets,
    study_targets=_study_targets,
    notes=lambda plan: search_files(plan, "desc-shift_notes.csv") if _searches(plan) else [],
    sections={500: "chronobold.report.label_shift:label_shift_section"},
)
