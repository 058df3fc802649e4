"""The tests of a time course: each subject's p-values, and clusters of adjacent times."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.errors import warn_of_data
from chronobold.evaluation.clusters import clusters_of
from chronobold.evaluation.flips import MapTest, Tester
from chronobold.evaluation.inference import Confounding, Inference, claim
from chronobold.evaluation.significance import p_value
from chronobold.io.results import read_csv, write_csv
from chronobold.stages.tasks import (
    TASK_COLUMNS,
    Nulls,
    TaskKey,
    read_designs,
    read_nulls,
    task_key,
)

COLUMNS = ("subject", "roi", "train_s", "test_s", "score", "chance")
CLUSTER_COLUMNS = (
    "roi", "kind", "train_from_s", "train_to_s", "test_from_s", "test_to_s", "n_cells", "mass",
    "n_subjects", "p_fwe", "supports_claim", "test",
)  # fmt: skip


@dataclass(frozen=True)
class Testing:
    """The settings of the study's job. `biased_by` holds each question's kinds of confound."""

    inference: Inference
    biased_by: Mapping[str, tuple[str, ...]]


def write_tests(
    score_files: Sequence[str],
    null_files: Sequence[str],
    designs: Sequence[str],
    settings: Testing,
    scores_file: str,
    clusters_file: str,
) -> None:
    """Each task's tests are corrected for all its times and ROIs."""
    rows: list[Row] = [row for path in score_files for row in read_csv(path)]
    design, nulls = read_designs(designs), read_nulls(null_files)
    by_task: dict[TaskKey, list[Row]] = {}
    for row in rows:
        by_task.setdefault(task_key(row), []).append(row)
    found = []
    for key, own in by_task.items():
        confounding = {}
        for row in own:
            of_question = settings.biased_by[key[0]], row.get("confounds", "").split()
            confounding[row["subject"]] = design[row["subject"]].of_question(*of_question)
        drawn = _by_row(own, key, nulls) if nulls else None
        if drawn is not None:
            _test_subjects(own, drawn, confounding, settings.inference)
        named = {name: own[0][name] for name in TASK_COLUMNS if name in own[0]}
        found += [row | named for row in clusters(own, drawn, confounding, settings.inference)]
    write_csv(scores_file, rows, COLUMNS)
    write_csv(clusters_file, found, CLUSTER_COLUMNS)


def _by_row(rows: Sequence[Row], key: TaskKey, nulls: Nulls) -> Array:
    """Shape (relabellings, rows). A subject's rows in one ROI follow each other."""
    cases = dict.fromkeys((row["roi"], row["subject"]) for row in rows)
    return np.hstack([nulls[key, roi, subject] for roi, subject in cases])


def _column(rows: Sequence[Row], name: str) -> Array:
    return np.array([row[name] or "nan" for row in rows], float)


def _test_subjects(
    rows: Sequence[Row], nulls: Array, confounding: Mapping[str, Confounding], inference: Inference
) -> None:
    """Give the `rows` their subject's p-values."""
    scores, subjects = _column(rows, "score"), np.array([row["subject"] for row in rows])
    for subject in confounding:
        own = np.flatnonzero((subjects == subject) & np.isfinite(scores))
        if not len(own):
            continue
        p_fwe = Tester.of_regions().against_relabellings(np.vstack([scores[own], nulls[:, own]])).p
        allowed = claim([confounding[subject]], is_permuted=inference.is_auto)
        for index, corrected in zip(own.tolist(), p_fwe, strict=True):
            tested = {"p_value": p_value(scores[index], nulls[:, index]), "p_fwe": corrected}
            rows[index].update(tested, supports_claim=allowed.is_supported)


def clusters(
    rows: Sequence[Row],
    nulls: Array | None,
    confounding: Mapping[str, Confounding],
    inference: Inference,
) -> list[Row]:
    """Along the diagonal of one task's `rows` of timecourse.csv, and in any matrix that they have.

    Independent subjects' signs are flipped. One subject, or subjects who train each other's
    decoders, need their `nulls` (relabellings, rows). The rows of a matrix get their `cluster`.
    """
    is_flipped = inference.are_independent and len(confounding) > 1
    if not is_flipped and nulls is None:
        return []
    tested_s, trained_s = _column(rows, "test_s"), _column(rows, "train_s")
    is_one_fit, times = np.isnan(trained_s).all(), np.unique(tested_s)
    rois = list(dict.fromkeys(row["roi"] for row in rows))
    cells = (
        _codes([row["subject"] for row in rows]),
        _codes([row["roi"] for row in rows]),
        times.searchsorted(tested_s if is_one_fit else trained_s),
        times.searchsorted(tested_s),
    )
    present = np.zeros((len(confounding), len(times)), bool)
    present[cells[0], cells[3]] = True
    if not present.all():
        warn_of_data(
            "The subjects' TRs differ, and so do their times, which leaves the time course without "
            "a group test. Set `timecourse.step_s`."
        )
        return []
    scores = _column(rows, "score")[None]
    scores = scores if is_flipped or nulls is None else np.vstack([scores, nulls])
    excess, is_diagonal = scores - _column(rows, "chance"), cells[2] == cells[3]
    kinds = {"diagonal": (excess[:, is_diagonal], [each[is_diagonal] for each in cells[:3]])}
    if not is_diagonal.all():
        kinds["matrix"] = excess, list(cells)
    is_permuted = inference.is_auto and not is_flipped
    allowed = claim(
        confounding.values(), is_permuted=is_permuted, are_independent=inference.are_independent
    )
    about: Row = {"supports_claim": allowed.is_supported}
    about |= {"test": "sign flips" if is_flipped else "relabellings"}
    found = []
    for kind, (values, indices) in kinds.items():
        grid = np.full((len(values), *(each.max() + 1 for each in indices)), np.nan)
        grid[:, *indices] = values
        numbers = np.zeros(grid.shape[2:], int)
        for row, members in _clusters_in(grid, rois, times, inference.seed):
            untrained = {"train_from_s": None, "train_to_s": None} if is_one_fit else {}
            if kind == "matrix":
                row["cluster"] = numbers.flat[members] = numbers.max() + 1
            found.append(row | untrained | {"kind": kind} | about)
        for row, number in zip(rows, numbers[*indices[1:]].tolist(), strict=False):
            row |= {"cluster": number or None} if kind == "matrix" else {}
    return found


def _codes(names: Sequence[str]) -> Array:
    """Each name's rank, by where it first occurs."""
    ranks = {name: rank for rank, name in enumerate(dict.fromkeys(names))}
    return np.array([ranks[name] for name in names])


def _clusters_in(
    grid: Array, rois: Sequence[str], times: Array, seed: int
) -> Iterator[tuple[Row, Array]]:
    """With their cells. `grid` is (labellings, subjects, ROIs, times), and maybe times again."""
    shape, flat = grid.shape[2:], grid.reshape(*grid.shape[:2], -1)
    tester, counts = Tester.over_time(shape, seed), np.isfinite(flat[0]).sum(axis=0)
    if len(grid) == 1:
        test: MapTest = tester.against_zero(flat[0])
    else:
        test = tester.against_relabellings(np.nansum(flat, axis=1) / np.maximum(counts, 1))
    (numbers,) = clusters_of(test.strength[None] > 0, tester.edges)
    for number in range(1, numbers.max() + 1):
        members = np.flatnonzero(numbers == number)
        roi, *when = np.unravel_index(members, shape)
        train, tested = times[when[0]], times[when[-1]]
        about = {
            "roi": rois[roi[0]],
            "train_from_s": train.min(),
            "train_to_s": train.max(),
            "test_from_s": tested.min(),
            "test_to_s": tested.max(),
            "n_cells": len(members),
            "mass": test.strength[members[0]],
            "n_subjects": counts[members[0]],
            "p_fwe": test.p[members[0]],
        }
        yield about, members
