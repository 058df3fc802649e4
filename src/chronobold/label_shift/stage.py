"""The label-shift job: the shifts of each fold, and for export each subject's shift on all runs."""

import warnings
from collections.abc import Iterator, Mapping, Sequence

from chronobold.data import Run
from chronobold.errors import DataWarning
from chronobold.io.results import Row, read_csv
from chronobold.label_shift import export, search
from chronobold.label_shift.export import Subject
from chronobold.label_shift.options import ShiftOptions
from chronobold.study import Study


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
            "optimum": [export.optimum_row(subject, shuffled)],
            "criterion": export.criterion_rows(subject, study.classes),
            "voxels": export.voxel_rows(subject, study.mask, study.affine),
            "flow": export.flow_rows(subject),
        }
        for table, rows in own.items():
            tables.setdefault(table, []).extend({"subject": name, "roi": roi} | r for r in rows)
    shifts = search.Shifts({name: subject.found.shift_s for name, subject in subjects.items()})
    tables["scans"] = [
        row
        for key, run, labels in zip(study.keys, study.runs, study.labels, strict=True)
        for row in export.scan_rows(key, roi, run, labels, shifts.of(key.subject))
    ]
    return tables | {"folds": _fold_rows(study, options, roi, subjects)}


def _fold_rows(
    study: Study, options: ShiftOptions, roi: str, whole: Mapping[str, Subject]
) -> list[Row]:
    rows, on_edge = [], set()
    for fold in study.folds:
        own = {}
        training = search.by_subject(*fold.training(study.runs, study.labels))
        for name, (runs, labels) in training.items():
            # Across subjects every fold trains on whole subjects, whose searches are known.
            known = _extent(runs) == _extent(whole[name].runs)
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
