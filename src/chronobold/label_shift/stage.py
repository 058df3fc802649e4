"""The label-shift job: a shift for each fold, and for export each subject's shift on all runs."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Run
from chronobold.errors import DataWarning
from chronobold.folds.schemes import RunKey
from chronobold.io.results import Row
from chronobold.label_shift import search
from chronobold.label_shift.criterion import class_counts
from chronobold.label_shift.labelling import Reason, Timeline, excluded_share
from chronobold.label_shift.options import ShiftOptions
from chronobold.study import Study


@dataclass(frozen=True, eq=False)
class _Subject:
    """A subject's runs with trials, and the search on all of them."""

    name: str
    runs: list[Run]
    labels: list[Array]
    found: search.Search


def shift_tables(study: Study, options: ShiftOptions, roi: str) -> dict[str, list[Row]]:
    """The tables `folds`, `optimum`, `criterion` and `scans`. Only the first serves decoding."""
    subjects = [
        _Subject(name, *group, search.search_shifts(options, *group, also=search.CRITERIA))
        for name, group in search.by_subject(study.runs, study.labels).items()
    ]
    tables: dict[str, list[Row]] = {"optimum": [], "criterion": [], "scans": []}
    for subject in subjects:
        about = {"subject": subject.name, "roi": roi}
        shuffled = search.shuffled_merit(subject.found, subject.runs, subject.labels)
        search.warn_if_doubtful(subject.found, shuffled, f"sub-{subject.name}")
        tables["optimum"].append(about | _optimum(subject, shuffled))
        tables["criterion"] += [about | row for row in _criterion(subject, study.classes)]
        for key, run, labels in zip(study.keys, study.runs, study.labels, strict=True):
            if key.subject == subject.name:
                tables["scans"] += _scans(key, roi, run, labels, subject.found.shift_s)
    return tables | {"folds": _folds(study, options, roi, subjects)}


def _folds(
    study: Study, options: ShiftOptions, roi: str, subjects: Sequence[_Subject]
) -> list[Row]:
    whole = {subject.name: subject for subject in subjects}
    rows, on_edge = [], []
    for fold in study.folds:
        searches = []
        for name, (runs, labels) in search.by_subject(
            *fold.training(study.runs, study.labels)
        ).items():
            # Across subjects every fold trains on whole subjects, whose searches are known.
            if _extent(runs) == _extent(whole[name].runs):
                searches.append(whole[name].found)
                continue
            searches.append(search.search_shifts(options, runs, labels))
            if searches[-1].is_on_edge and not whole[name].found.is_on_edge:
                on_edge.append(fold.index)
        shift_s = search.common_shift(searches)
        tested = (
            key.subject for key, mask in zip(study.keys, fold.test, strict=True) if mask.any()
        )
        rows += [
            {"subject": subject, "roi": roi, "fold": fold.index, "shift_s": shift_s}
            for subject in dict.fromkeys(tested)
        ]
    if on_edge:
        warnings.warn(
            f"In {len(set(on_edge))} of {len(study.folds)} folds the best label shift lies on the "
            "edge of those tried. See label_shift.csv, and consider a smaller ROI or a wider "
            "`label_shift.range_s`.",
            DataWarning,
            stacklevel=2,
        )
    return rows


def _extent(runs: Sequence[Run]) -> list[tuple[int, int]]:
    return [(len(run.trials), int(run.scans.sum())) for run in runs]


def _labels(subject: _Subject, classes: Array, shifts_s: Array | float) -> list[Array]:
    return [
        Timeline(run).labels(np.searchsorted(classes, labels), shifts_s)
        for run, labels in zip(subject.runs, subject.labels, strict=True)
    ]


def _optimum(subject: _Subject, shuffled: float) -> Row:
    found = subject.found
    labels = np.concatenate(_labels(subject, search.encode(subject.labels)[0], found.shift_s))
    row: Row = {"shift_s": found.shift_s, "criterion": found.criterion}
    for name in search.CRITERIA:
        row[f"shift_by_{name}_s"] = search.Search(found.shifts_s, found.curves, name).shift_s
    return row | {
        "n_labelled": (labels >= 0).sum(),
        "n_mixed": (labels == Reason.MIXED).sum(),
        "excluded_share": excluded_share(labels),
        "shuffled_criterion": shuffled if found.criterion == "variance" else -shuffled,
        "on_edge": found.is_on_edge,
        "flat": found.is_flat(shuffled),
    }


def _criterion(subject: _Subject, classes: Array) -> Iterator[Row]:
    found = subject.found
    labels = _labels(subject, classes, found.shifts_s)
    counts, n_mixed = class_counts(labels, len(classes)), (np.hstack(labels) == Reason.MIXED).sum(1)
    for index, shift_s in enumerate(found.shifts_s):
        row = {"shift_s": shift_s} | {name: found.curves[name][index] for name in search.CRITERIA}
        row |= {"n_labelled": counts[index].sum(), "n_mixed": n_mixed[index]}
        yield row | {f"scans_{name}": n for name, n in zip(classes, counts[index], strict=True)}


def _scans(key: RunKey, roi: str, run: Run, labels: Array, shift_s: float) -> Iterator[Row]:
    classes, codes = np.unique(labels, return_inverse=True)
    timeline = Timeline(run)
    shifted, at_zero = timeline.labels(codes, [shift_s, 0.0]).tolist()
    read_for = timeline.test_scans(shift_s) if len(run.trials) else np.empty((0, len(shifted)))

    def described(code: int, suffix: str = "") -> Row:
        label, reason = (classes[code], "") if code >= 0 else ("", Reason(code).name.lower())
        return {f"label{suffix}": label, f"reason{suffix}": reason}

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
            **described(shifted[scan]),
            "trial": trial if trial >= 0 else None,
            "onset": run.trials.onsets[trial] if trial >= 0 else None,
            "test_scan_of": " ".join(map(str, np.flatnonzero(read_for[:, scan]))),
            **described(at_zero[scan], "_at_zero"),
        }
