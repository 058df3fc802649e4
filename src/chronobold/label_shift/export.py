"""What the search on all of a subject's runs found, as tables for the report and other tools."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Run
from chronobold.folds.schemes import RunKey
from chronobold.io.results import Row
from chronobold.label_shift.criterion import class_counts, voxel_criterion
from chronobold.label_shift.labelling import Reason, Timeline, excluded_share
from chronobold.label_shift.search import CRITERIA, Search, encode

_MAX_VOXELS = 250


@dataclass(frozen=True, eq=False)
class Subject:
    """A subject's runs with trials, their labels, and the search on all of them."""

    runs: list[Run]
    labels: list[Array]
    found: Search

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
        row[f"shift_by_{name}_s"] = Search(found.shifts_s, found.curves, name).shift_s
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


def voxel_rows(subject: Subject, mask: Array, affine: Array) -> Iterator[Row]:
    """The criterion by shift, of the voxels whose classes differ most at the chosen shift."""

    def criterion(runs: list[Run], shifts_s: Array | list[float]) -> Array:
        labels = subject.scan_labels(shifts_s)
        counts = class_counts(labels, len(subject.classes))
        return np.vstack(list(voxel_criterion(runs, labels, counts)))

    found = subject.found
    strongest = np.argsort(criterion(subject.runs, [found.shift_s])[0], kind="stable")[:_MAX_VOXELS]
    curves = criterion([r.with_series(r.data[:, strongest]) for r in subject.runs], found.shifts_s)
    places = np.argwhere(mask)[strongest] @ affine[:3, :3].T + affine[:3, 3]
    names = ["x_mm", "y_mm", "z_mm", *(f"at_{shift_s:.10g}_s" for shift_s in found.shifts_s)]
    for values in np.column_stack([places, curves.T]):
        yield {name: float(f"{value:.5g}") for name, value in zip(names, values, strict=True)}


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
