"""Loading what the earlier stages wrote: one subject's runs (or the group's) inside one ROI."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from chronobold.cleaning.blanks import check_responses
from chronobold.core.arrays import Array, Row
from chronobold.core.errors import InputError
from chronobold.core.filters import Filter
from chronobold.core.folds import Fold
from chronobold.core.runs import Events, Run, RunKey, Series, estimated_run, share_kernel
from chronobold.core.space import Space
from chronobold.core.target import CLASSES, Target, target_of
from chronobold.evaluation.controls.removal import with_controls
from chronobold.evaluation.study import Study
from chronobold.io.files import read_json
from chronobold.io.layout import FILTER, MEMBERS, REMOVED, SERIES, SIDECAR, TRIAL_COLUMNS, run_files
from chronobold.io.maps import read_space
from chronobold.io.matrices import StoredMatrix, stored_voxels
from chronobold.io.results import read_csv


def load_series(cleaned: Sequence[str], keys: Sequence[RunKey], space: Space) -> list[StoredMatrix]:
    """Each run's features in `space`, left on disk in the folders `cleaned`."""
    return [stored_voxels(path, space.inside) for path in run_files(cleaned, keys, SERIES)]


class FoldFiles(Protocol):
    """`cleaned` has each subject's folder of cleaned runs."""

    cleaned: Sequence[str]
    folds: str
    trials: str


class StudyFiles(FoldFiles, Protocol):
    """As `Plan.study_files` names them."""

    regions: str
    region_names: str


def load_study(files: StudyFiles, keys: Sequence[RunKey]) -> Study:
    names = tuple(row["name"] for row in read_csv(files.region_names))
    space = read_space(files.regions, names)
    return study_in(space, load_series(files.cleaned, keys, space), files, keys)


def study_in(
    space: Space, series: Sequence[Series], files: FoldFiles, keys: Sequence[RunKey]
) -> Study:
    """With these `series`, one for each run."""
    trials = read_csv(files.trials)
    roles = read_csv(files.folds)
    period = float(roles[0]["period"]) if roles[0].get("period") else None
    target = target_of(roles[0].get("target", "classes"), period)
    runs, labels = load_runs(files.cleaned, keys, series, trials, space, target)
    runs = _with_removed(runs, keys, trials)
    folds = _load_folds(roles, keys, [len(each) for each in labels])
    columns = kept_columns(trials, [key.name for key in keys])
    return Study(list(keys), share_kernel(runs), labels, folds, target, columns)


def kept_columns(trials: Sequence[Row], names: Sequence[str]) -> list[list[Row]]:
    """`Study.columns` of the runs with these `names`, from the rows of trials.csv."""
    found: dict[str, list[Row]] = {name: [] for name in names}
    kept = [
        name for row in trials[:1] for name in row if name not in (*TRIAL_COLUMNS, REMOVED, MEMBERS)
    ]
    for row in (row for row in trials if row["status"] == "decoded"):
        found[row["name"]].append({name: row[name] for name in kept})
    return list(found.values())


def load_runs(
    cleaned: Sequence[str],
    keys: Sequence[RunKey],
    stored: Sequence[Series],
    trials: Sequence[Row],
    space: Space,
    target: Target = CLASSES,
) -> tuple[list[Run], list[Array]]:
    """The runs whose series are `stored`, and their labels. `trials` holds trials.csv's rows."""
    rows: dict[tuple[str, str], list[dict[str, str]]] = {}
    for row in trials:
        rows.setdefault((row["name"], row["status"]), []).append(row)
    runs, labels = [], []
    sidecars = run_files(cleaned, keys, SIDECAR)
    for index, series in enumerate(stored):
        key, sidecar = keys[index], read_json(sidecars[index])
        decoded = rows.get((key.name, "decoded"), [])
        labels.append(target.parse([row["label"] for row in decoded]))
        if "Onsets" in sidecar:
            runs.append(
                replace(_of_betas(series, sidecar, decoded), subject=key.subject, space=space)
            )
            continue
        scans = np.arange(series.shape[0])
        kept = ~np.isin(scans, sidecar["CensoredScans"])
        check_responses(sidecar, decoded)
        (basis,) = run_files([os.path.dirname(sidecars[index])], [key], FILTER)
        runs.append(
            Run(
                series=series,
                frame_times=sidecar["StartTime"] + sidecar["RepetitionTime"] * scans,
                filter=Filter(kept, np.array(StoredMatrix(basis)[:])),
                scans=kept,
                trials=_events(decoded),
                context=_events(rows.get((key.name, "excluded"), [])),
                nuisance=_events(rows.get((key.name, "nuisance"), []), with_kinds=True),
                rest=_events(rows.get((key.name, "rest"), [])),
                subject=key.subject,
                space=space,
            )
        )
    return runs, labels


def _of_betas(series: Series, sidecar: Row, decoded: list[Row]) -> Run:
    onsets = np.array(sidecar["Onsets"])
    run = estimated_run(series, onsets, _events(decoded), sidecar["HasOnsets"])
    for row, source in sidecar["BlankBetas"].items():
        if run.scans[int(row)]:
            problem = "This beta is zero or missing everywhere, as for a regressor without events."
            raise InputError(source, problem, "Leave it out with `events.where`, or label it n/a.")
    return run


def _with_removed(runs: list[Run], keys: Sequence[RunKey], trials: Sequence[Row]) -> list[Run]:
    """Give the runs the controls that each fold removes, if there are any."""
    rows: dict[str, list[Row]] = {key.name: [] for key in keys}
    for row in (row for row in trials if row.get(REMOVED)):
        rows[row["name"]].append(row)
    if not any(rows.values()):
        return runs
    width = len(next(own for own in rows.values() if own)[0][REMOVED].split())
    cells = ([row[REMOVED].split() for row in own] for own in rows.values())
    values = [np.array(own, float).reshape(-1, width) for own in cells]
    return with_controls(runs, [_events(own) for own in rows.values()], values)


def _events(rows: list[dict[str, str]], with_kinds: bool = False) -> Events:
    is_pooled = any(row.get(MEMBERS) for row in rows)
    return Events(
        np.array([float(row["onset"]) for row in rows]),
        np.array([float(row["duration"]) for row in rows]),
        np.array([row["label"] for row in rows], str) if with_kinds else None,
        np.fromiter(map(_members, rows), object, len(rows)) if is_pooled else None,
    )


def _members(row: dict[str, str]) -> Events:
    return Events(*np.array(row[MEMBERS].split(), float).reshape(-1, 2).T)


def _load_folds(
    roles: Sequence[Row], keys: Sequence[RunKey], n_trials: Sequence[int]
) -> list[Fold]:
    index = {key.name: number for number, key in enumerate(keys)}
    folds: dict[int, Fold] = {}
    for row in roles:
        number = int(row["fold"])
        if number not in folds:
            train, test, probe = ([np.zeros(count, bool) for count in n_trials] for _ in range(3))
            gap_s = float(row["gap_s"]) if row["gap_s"] else None
            folds[number] = Fold(number, train, test, gap_s, probe)
        if row["role"] in ("train", "test", "probe"):
            getattr(folds[number], row["role"])[index[row["name"]]][int(row["trial"])] = True
    return list(folds.values())
