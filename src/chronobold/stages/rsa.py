"""Representational similarity: each subject's distances, and their comparison with models."""

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Ge, Le, MaxLen

from chronobold.core.arrays import Array, Row, Slice
from chronobold.core.design import delayed
from chronobold.core.errors import InputError, warn_of_data
from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.core.options import option
from chronobold.datasets.bids.participants import read_groups
from chronobold.datasets.model_matrices import read_model
from chronobold.evaluation.confounding import confounds
from chronobold.evaluation.distances import RDM, condition_patterns, distances
from chronobold.evaluation.over_subjects import welch, with_holm
from chronobold.evaluation.regions import region_name
from chronobold.evaluation.similarity import (
    Correlation,
    model_differences,
    model_fits,
    model_summary,
    overall_distance,
    tested_mean,
)
from chronobold.evaluation.study import Study
from chronobold.io.results import read_csv, write_csv
from chronobold.stages.stage import Plan, Stage

#: Differences are taken within runs, so a class that goes with a run or a session does no harm.
_BIASING = ("order", "time")
_COLUMNS = ("subject", "roi", "a", "b", "distance", "n_runs", "shrinkage", "confounds")
_TESTED = ("ci_low", "ci_high", "p_value", "p_holm", "supports_claim")
_BETWEEN = (
    "roi", "measure", "model", "group", "other", "n_subjects", "n_other", "mean", "mean_other",
    "difference",
)  # fmt: skip
_NO_CLASSES = (
    "Distances lie between classes, and `events.target` makes none.",
    "Give `rsa` an analysis that has `events.classes`.",
)


@dataclass(frozen=True, kw_only=True)
class RsaOptions:
    is_enabled_by_name: ClassVar[bool] = True

    enabled: bool = option(False, "Giving the section turns this on: `rsa: {}` is enough.")
    models: Annotated[dict[str, str], MaxLen(100)] = option(
        {}, "Tables of dissimilarities between the classes, by name. Paths may hold `{subject}`."
    )
    correlation: Correlation = option(
        "rho_a",
        "How distances are compared with a model. `rho_a` is Spearman's correlation with ties "
        "broken at random, which does not favour models that have many ties.",
        needs={"models": []},
    )
    shrinkage: Annotated[float, Ge(0), Le(1)] | None = option(
        None, "How far the noise covariance is drawn to its diagonal. Default: estimated."
    )
    delay_s: Annotated[float, Ge(-2), Le(14)] = option(CANONICAL_DELAY_S, "The response's delay.")


def write_distances(study: Study, settings: Slice, table: str) -> None:
    """Of each subject in the `study`: in the ROI or, with the setting `each`, in its regions."""
    if study.target.is_graded:  # the table was asked for as a target, without the setting
        raise InputError("rsa", *_NO_CLASSES)
    rows: list[Row] = []
    for subject in dict.fromkeys(key.subject for key in study.keys):
        own = [i for i, k in enumerate(study.keys) if k.subject == subject and len(study.labels[i])]
        if len(own) < 2:
            warn_of_data(f"sub-{subject} has no distances: they need two runs with usable trials.")
            continue
        runs, labels = [study.runs[i] for i in own], [study.labels[i] for i in own]
        kinds = " ".join(each.kind for each in confounds(runs, labels) if each.kind in _BIASING)
        try:
            patterns = condition_patterns([delayed(r, settings["delay_s"]) for r in runs], labels)
        except ValueError as error:
            remedy = "Use fewer classes or confounds, or leave out `rsa`."
            raise InputError(f"sub-{subject}", str(error), remedy) from None
        for roi, features in _parts(study, settings):
            rdm = distances(patterns.select(features), settings["shrinkage"])
            rows += [{"subject": subject, "roi": roi, "confounds": kinds} | r for r in _rows(rdm)]
        if lost := int(np.triu(patterns.known.sum(axis=0) < 2, 1).sum()):
            warn_of_data(
                f"{lost} pairs of classes have no distance in sub-{subject}. A pair needs two runs "
                "that each have both classes, at times that tell them from the other events."
            )
    write_csv(table, rows, _COLUMNS)


def _parts(study: Study, settings: Slice) -> Iterator[tuple[str, Array | slice]]:
    if not settings["each"]:
        yield settings["roi"], slice(None)
        return
    for index, name in enumerate(study.space.region_names):
        yield region_name(settings["roi"], name), np.flatnonzero(study.space.regions == index)


def _rows(rdm: RDM) -> Iterator[Row]:
    for (i, a), (j, b) in itertools.combinations(enumerate(rdm.conditions.tolist()), 2):
        found = {"distance": rdm.distances[i, j], "n_runs": rdm.n_runs[i, j]}
        yield {"a": a, "b": b, "shrinkage": rdm.shrinkage} | found


@dataclass(frozen=True, eq=False)
class _Group:
    """An ROI's `values` (subjects, pairs)."""

    about: Row
    subjects: list[str]
    values: Array


def _groups(rows: Sequence[Row], classes: Sequence[str]) -> Iterator[_Group]:
    place = {pair: index for index, pair in enumerate(itertools.combinations(classes, 2))}
    by_roi: dict[str, list[Row]] = {}
    for row in rows:
        by_roi.setdefault(row["roi"], []).append(row)
    for roi, own in by_roi.items():
        values = {
            name: np.full(len(place), np.nan) for name in dict.fromkeys(r["subject"] for r in own)
        }
        for row in own:
            values[row["subject"]][place[row["a"], row["b"]]] = float(row["distance"] or "nan")
        about = {"roi": roi, "supports_claim": not any(row["confounds"] for row in own)}
        yield _Group(about, list(values), np.array(list(values.values())))


def write_distance_tables(parts: Sequence[str], rdm: str, pairs: str, overall: str) -> None:
    rows = [row for path in parts for row in read_csv(path)]
    write_csv(rdm, rows, _COLUMNS)
    classes = sorted({row[side] for row in rows for side in "ab"})
    groups = list(_groups(rows, classes))
    each = [
        group.about | {"a": a, "b": b} | tested_mean(values, "distance")
        for group in groups
        for (a, b), values in zip(itertools.combinations(classes, 2), group.values.T, strict=True)
    ]
    write_csv(pairs, with_holm(each), ("roi", "a", "b", "n_subjects", "distance", *_TESTED))
    means = [group.about | overall_distance(group.values) for group in groups]
    write_csv(overall, with_holm(means), ("roi", "n_subjects", "distance", *_TESTED))


def write_model_tables(
    rdm: str, settings: Slice, files: Mapping[str, Mapping[str, str]], tables: Mapping[str, str]
) -> None:
    """`files` has each model's file by subject. `tables` has the paths to write."""
    classes, kind = settings["classes"], settings["correlation"]
    paths = dict.fromkeys(path for own in files.values() for path in own.values())
    read = {path: read_model(path, classes) for path in paths}
    fits: list[Row] = []
    summaries: list[Row] = []
    differences: list[Row] = []
    for group in _groups(read_csv(rdm), classes):
        models = {
            name: np.array([read[own[s]] for s in group.subjects]) for name, own in files.items()
        }
        for name, model in models.items():
            counts = np.isfinite(group.values + model).sum(axis=1)
            found = zip(group.subjects, model_fits(group.values, model, kind), counts, strict=True)
            about = {"roi": group.about["roi"], "model": name}
            fits += [about | {"subject": s, "correlation": r, "n_pairs": n} for s, r, n in found]
            summaries.append(group.about | about | model_summary(group.values, model, kind))
        differences += [group.about | row for row in model_differences(group.values, models, kind)]
    write_csv(tables["fits"], fits, ("subject", "roi", "model", "correlation", "n_pairs"))
    columns = ("roi", "model", "n_subjects", "correlation", *_TESTED, "ceiling_low", "ceiling_high")
    write_csv(tables["group"], with_holm(summaries), columns)
    compared = ("roi", "model", "other", "n_subjects", "difference", *_TESTED)
    write_csv(tables["differences"], with_holm(differences), compared)
    as_read = [
        {"model": name, "subject": subject, "a": a, "b": b, "distance": value}
        for name, own in files.items()
        for subject, path in (
            own if len(set(own.values())) > 1 else {"": min(own.values())}
        ).items()
        for (a, b), value in zip(itertools.combinations(classes, 2), read[path], strict=True)
    ]
    write_csv(tables["models"], as_read, ("model", "subject", "a", "b", "distance"))


def write_between_groups(
    tables: Sequence[str], participants: str, settings: Slice, table: str
) -> None:
    """Welch's tests of the mean distance, and of each model's fit. `tables` are rdm.csv and any
    rsa.csv.
    """
    groups = read_groups(participants, settings["column"], settings["subjects"])
    distant = read_csv(tables[0])
    confounded = {row["subject"] for row in distant if row["confounds"]}
    cells: dict[tuple[str, str, str], dict[str, list[float]]] = {}
    for row in [*distant, *(row for path in tables[1:] for row in read_csv(path))]:
        measure = "correlation" if "model" in row else "distance"
        if row[measure] and row["subject"] in groups:
            cell = cells.setdefault((row["roi"], measure, row.get("model", "")), {})
            cell.setdefault(row["subject"], []).append(float(row[measure]))
    rows = []
    for where, cell in cells.items():
        for pair in itertools.combinations(sorted({groups[subject] for subject in cell}), 2):
            sides = [[subject for subject in cell if groups[subject] == name] for name in pair]
            first, second = (
                np.array([np.mean(cell[subject]) for subject in side]) for side in sides
            )
            found = welch(first, second)
            values = (*where, *pair, len(first), len(second), first.mean(), second.mean())
            own: Row = dict(zip(_BETWEEN, (*values, found.value), strict=True))
            own |= {"ci_low": found.low, "ci_high": found.high, "p_value": found.p_value}
            rows.append(own | {"supports_claim": confounded.isdisjoint(sides[0] + sides[1])})
    write_csv(table, with_holm(rows), (*_BETWEEN, *_TESTED))


def model_files(plan: Plan) -> dict[str, dict[str, str]]:
    """By model and subject."""
    return {
        name: {subject: plan.resolve(path, subject) for subject in plan.inventory.subjects}
        for name, path in plan.config.rsa.models.items()
    }


def given_files(plan: Plan) -> list[str]:
    return sorted({path for own in model_files(plan).values() for path in own.values()})


def _classes(plan: Plan) -> list[str]:
    return sorted({name for unit in plan.units for run in plan.runs(unit) for name in run.classes})


def _check(plan: Plan) -> list[InputError]:
    if not plan.config.rsa.enabled:
        return []
    if plan.config.events.target:
        return [InputError("rsa", *_NO_CLASSES)]
    errors = [
        InputError(
            f"sub-{subject}",
            "`rsa` cross-validates between runs, and fewer than two have trials.",
            "Leave out `rsa`, or list the participant under `exclude`.",
        )
        for subject in plan.inventory.subjects
        if sum(run.n_trials > 0 for run in plan.inventory.runs(subject)) < 2
    ]
    classes = _classes(plan)
    for path in given_files(plan):
        try:
            if not os.path.lexists(path):
                remedy = f"Correct the path. A relative one starts at {os.getcwd()}."
                raise InputError(path, "`rsa.models` names this file, and it is missing.", remedy)
            read_model(path, classes)
        except InputError as error:
            errors.append(error)
    return errors


def _distance_settings(plan: Plan, roi: str) -> Slice:
    options, name = plan.config.rsa, plan.all_rois[roi]
    each = roi in plan.divided
    return {"roi": name, "each": each, "shrinkage": options.shrinkage, "delay_s": options.delay_s}


def _model_settings(plan: Plan, _: str) -> Slice:
    return {"classes": _classes(plan), "correlation": plan.config.rsa.correlation}


def _group_settings(plan: Plan, _: str) -> Slice:
    return {"column": plan.config.groups.column, "subjects": plan.inventory.subjects}


def _targets(plan: Plan) -> list[str]:
    names = ["rdm", "rdm_group", "rdm_overall"] if plan.config.rsa.enabled else []
    if names and plan.config.rsa.models:
        names += ["rsa", "rsa_group", "rsa_differences", "rsa_models"]
    if names and plan.config.groups.column:
        names.append("rsa_between_groups")
    return [plan.layout.top(f"{name}.csv") for name in names]


def _each_roi(plan: Plan, suffix: str) -> list[str]:
    return plan.roi_files("rsa", suffix, plan.all_rois) if plan.config.rsa.enabled else []


STAGE = Stage(
    options={"rsa": option(RsaOptions(), "Representational similarity analysis.")},
    settings={
        "distances": _distance_settings,
        "rsa": _model_settings,
        "rsa_groups": _group_settings,
    },
    check=_check,
    unit_targets=lambda plan: _each_roi(plan, "rdm.csv"),
    study_targets=_targets,
    notes=lambda plan: _each_roi(plan, "notes.csv"),
    sections={780: "chronobold.report.patterns:rsa_section"},
)
