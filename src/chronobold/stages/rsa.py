"""Representational similarity: each subject's distances, and their comparison with models."""

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Ge, Le, MaxLen

from chronobold.core.arrays import Array, Row
from chronobold.core.design import delayed
from chronobold.core.errors import InputError, warn_of_data
from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.core.options import Permutations, option
from chronobold.datasets.bids.participants import read_groups
from chronobold.datasets.model_matrices import read_model
from chronobold.evaluation.confounding import confounds
from chronobold.evaluation.distances import RDM, condition_patterns, distances, pair_variances
from chronobold.evaluation.inference import (
    Confounding,
    Inference,
    SubjectScore,
    between_groups,
    claim,
)
from chronobold.evaluation.over_subjects import welch, with_holm
from chronobold.evaluation.places import Place
from chronobold.evaluation.questions.rsa import UNEQUAL_NOISE, ModelFit
from chronobold.evaluation.similarity import (
    Correlation,
    model_differences,
    model_fits,
    model_summary,
    noise_bias,
    overall_distance,
    tested_mean,
)
from chronobold.evaluation.study import Study
from chronobold.io.results import read_csv, write_csv
from chronobold.stages.groups import Grouping
from chronobold.stages.inference import spans
from chronobold.stages.stage import Plan, Stage
from chronobold.stages.tasks import (
    Answering,
    Nulls,
    model_tasks,
    model_values,
    read_nulls,
    study_classes,
)

NOTES = ".chronobold/rsa_notes.csv"
BETWEEN_NOTES = ".chronobold/rsa_between_groups_notes.csv"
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
    permutations: Permutations | None = option(
        None,
        "Relabellings for each subject's test of the `models`. Default: the top-level number.",
        needs={"models": []},
    )


@dataclass(frozen=True)
class Measuring:
    place: Place
    shrinkage: float | None
    delay_s: float


def write_distances(study: Study, settings: Measuring, table: str) -> None:
    """Of each subject in the `study`, in each part of the place. The parts share one GLM."""
    if study.target.is_continuous:  # the table was asked for as a target, without the setting
        raise InputError("rsa", *_NO_CLASSES)
    rows: list[Row] = []
    for subject in dict.fromkeys(key.subject for key in study.keys):
        own = study.runs_by_subject.get(subject, [])
        if len(own) < 2:
            warn_of_data(f"sub-{subject} has no distances: they need two runs with usable trials.")
            continue
        runs, labels = [study.runs[i] for i in own], [study.labels[i] for i in own]
        kinds = [
            confound.kind
            for confound in confounds(runs, labels)
            if confound.kind in ModelFit.biased_by
        ]
        runs = [delayed(run, settings.delay_s) for run in runs]
        try:
            patterns = condition_patterns(runs, labels)
        except ValueError as error:
            remedy = "Use fewer classes or confounds, or leave out `rsa`."
            raise InputError(f"sub-{subject}", str(error), remedy) from None
        variances = pair_variances(runs, labels)
        for roi, features in settings.place.features(study):
            rdm = distances(patterns.select(features), settings.shrinkage)
            about = {"subject": subject, "roi": roi, "confounds": " ".join(kinds)}
            rows += [about | row for row in _rows(rdm, variances)]
        if lost := int(np.triu(patterns.known.sum(axis=0) < 2, 1).sum()):
            warn_of_data(
                f"{lost} pairs of classes have no distance in sub-{subject}. A pair needs two runs "
                "that each have both classes, at times that tell them from the other events."
            )
    write_csv(table, rows, _COLUMNS)


def _rows(rdm: RDM, variances: Array) -> Iterator[Row]:
    pairs = itertools.combinations(enumerate(rdm.conditions.tolist()), 2)
    for ((i, a), (j, b)), variance in zip(pairs, variances, strict=True):
        found = {"distance": rdm.distances[i, j], "n_runs": rdm.n_runs[i, j]}
        yield {"a": a, "b": b, "shrinkage": rdm.shrinkage, "design_variance": variance} | found


@dataclass(frozen=True, eq=False)
class _Group:
    """An ROI's `values` and the design's `variances`, both of shape (subjects, pairs)."""

    roi: str
    confounding: dict[str, Confounding]
    values: Array
    variances: Array

    @property
    def subjects(self) -> list[str]:
        return list(self.confounding)

    def about(self, is_noise_fitted: bool = False) -> Row:
        noise = Confounding(("noise",) * is_noise_fitted)
        found = claim([*self.confounding.values(), noise])
        return {"roi": self.roi, "supports_claim": found.is_supported}


def _groups(rows: Sequence[Row], classes: Sequence[str]) -> Iterator[_Group]:
    place = {pair: index for index, pair in enumerate(itertools.combinations(classes, 2))}
    by_roi: dict[str, list[Row]] = {}
    for row in rows:
        by_roi.setdefault(row["roi"], []).append(row)
    for roi, own in by_roi.items():
        confounding = {row["subject"]: Confounding.of_row(row) for row in own}
        subjects = {name: index for index, name in enumerate(confounding)}
        values, variances = np.full((2, len(subjects), len(place)), np.nan)
        for row in own:
            at = subjects[row["subject"]], place[row["a"], row["b"]]
            values[at] = float(row["distance"] or "nan")
            variances[at] = float(row["design_variance"] or "nan")
        yield _Group(roi, confounding, values, variances)


def write_distance_tables(parts: Sequence[str], rdm: str, pairs: str, overall: str) -> None:
    rows = [row for path in parts for row in read_csv(path)]
    write_csv(rdm, rows, _COLUMNS)
    classes = sorted({row[side] for row in rows for side in "ab"})
    groups = list(_groups(rows, classes))
    each = [
        group.about() | {"a": a, "b": b} | tested_mean(values, "distance")
        for group in groups
        for (a, b), values in zip(itertools.combinations(classes, 2), group.values.T, strict=True)
    ]
    write_csv(pairs, with_holm(each), ("roi", "a", "b", "n_subjects", "distance", *_TESTED))
    means = [group.about() | overall_distance(group.values) for group in groups]
    write_csv(overall, with_holm(means), ("roi", "n_subjects", "distance", *_TESTED))


@dataclass(frozen=True)
class Modelling:
    """`models` holds, by name and subject, a value for each pair of the `classes`."""

    classes: Sequence[str]
    models: Mapping[str, Mapping[str, Sequence[float]]]
    correlation: Correlation
    inference: Inference


def _subject_fits(
    group: _Group, name: str, model: Array, settings: Modelling, nulls: Nulls
) -> Iterator[Row]:
    counts = np.isfinite(group.values + model).sum(axis=1)
    fits = model_fits(group.values, model, settings.correlation)
    for subject, fit, count in zip(group.subjects, fits, counts, strict=True):
        row = {"roi": group.roi, "model": name, "subject": subject, "correlation": fit}
        row["n_pairs"] = count
        if nulls and np.isfinite(fit):
            null = nulls[("rsa", "", name), group.roi, subject][:, 0]
            score = SubjectScore(subject, group.roi, fit, 0, group.confounding[subject], null)
            row |= settings.inference.of_subject(score)
            row["supports_claim"] = settings.inference.claim([score]).is_supported
        yield row


def write_model_tables(
    rdm: str, null_files: Sequence[str], settings: Modelling, tables: Mapping[str, str]
) -> None:
    """`tables` has the paths to write."""
    classes, kind, nulls = settings.classes, settings.correlation, read_nulls(null_files)
    fits: list[Row] = []
    summaries: list[Row] = []
    differences: list[Row] = []
    for group in _groups(read_csv(rdm), classes):
        models, biases = {}, {}
        for name, by_subject in settings.models.items():
            model = models[name] = np.array([by_subject[subject] for subject in group.subjects])
            biases[name] = list(map(noise_bias, model, group.variances))
            fits += _subject_fits(group, name, model, settings, nulls)
            about = group.about(is_noise_fitted=max(biases[name]) > 0) | {"model": name}
            summaries.append(about | model_summary(group.values, model, kind))
        for row in model_differences(group.values, models, kind):
            is_biased = any(biases[row["model"]] + biases[row["other"]])
            differences.append(group.about(is_biased) | row)
        if any(1 in own or (any(own) and len(models) > 1) for own in biases.values()):
            warn_of_data(UNEQUAL_NOISE)
    write_csv(tables["fits"], fits, ("subject", "roi", "model", "correlation", "n_pairs"))
    columns = ("roi", "model", "n_subjects", "correlation", *_TESTED, "ceiling_low", "ceiling_high")
    write_csv(tables["group"], with_holm(summaries), columns)
    compared = ("roi", "model", "other", "n_subjects", "difference", *_TESTED)
    write_csv(tables["differences"], with_holm(differences), compared)
    as_read = []
    for name, by_subject in settings.models.items():
        first = next(iter(by_subject.values()))
        is_shared = all(np.array_equal(first, own, equal_nan=True) for own in by_subject.values())
        for subject, values in ({"": first} if is_shared else by_subject).items():
            for (a, b), value in zip(itertools.combinations(classes, 2), values, strict=True):
                as_read.append(
                    {"model": name, "subject": subject, "a": a, "b": b, "distance": value}
                )
    write_csv(tables["models"], as_read, ("model", "subject", "a", "b", "distance"))


def write_between_groups(
    tables: Sequence[str], participants: str, settings: Grouping, table: str
) -> None:
    """Welch's tests of the mean distance, and of each model's fit. `tables` are rdm.csv and any
    rsa.csv.
    """
    groups = read_groups(participants, settings.column, settings.subjects)
    distant = read_csv(tables[0])
    confounding = {row["subject"]: Confounding.of_row(row) for row in distant}
    classes: dict[str, set[str]] = {}
    for row in distant:
        classes.setdefault(row["subject"], set()).update((row["a"], row["b"]))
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
            counts = [[len(classes[subject]) for subject in side] for side in sides]
            allowed = between_groups(map(confounding.__getitem__, sides[0] + sides[1]), *counts)
            rows.append(own | {"supports_claim": allowed.is_supported})
    write_csv(table, with_holm(rows), (*_BETWEEN, *_TESTED))


def model_files(plan: Plan) -> list[str]:
    models, subjects = plan.config.rsa.models.values(), plan.inventory.subjects
    return sorted({plan.resolve(path, subject) for path in models for subject in subjects})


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
    classes = study_classes(plan)
    for path in model_files(plan):
        try:
            if not os.path.lexists(path):
                remedy = f"Correct the path. A relative one starts at {os.getcwd()}."
                raise InputError(path, "`rsa.models` names this file, and it is missing.", remedy)
            read_model(path, classes)
        except InputError as error:
            errors.append(error)
    return errors


def _measuring(plan: Plan, roi: str) -> Measuring:
    return Measuring(plan.place(roi), plan.config.rsa.shrinkage, plan.config.rsa.delay_s)


def _modelling(plan: Plan, _: str) -> Modelling:
    options = plan.config.rsa
    models = {name: model_values(plan, name, plan.inventory.subjects) for name in options.models}
    return Modelling(study_classes(plan), models, options.correlation, plan.inference)


def answering(plan: Plan, unit: str, roi: str) -> Answering:
    tasks = model_tasks(plan, unit, list(plan.config.rsa.models))
    return Answering(tasks, plan.place(roi), plan.relabeller)


def null_files(plan: Plan) -> list[str]:
    own = spans(plan, plan.config.rsa.permutations) if plan.config.rsa.models else []
    return [path for span in own for path in _each_roi(plan, f"part-{span}_null.csv")]


def _notes(plan: Plan) -> list[str]:
    config, names = plan.config, []
    if config.rsa.enabled:
        names = [NOTES] * bool(config.rsa.models) + [BETWEEN_NOTES] * bool(config.groups.column)
    return _each_roi(plan, "notes.csv") + [plan.layout.top(name) for name in names]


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
    settings={"distances": _measuring, "rsa": _modelling},
    check=_check,
    unit_targets=lambda plan: _each_roi(plan, "rdm.csv") + null_files(plan),
    study_targets=_targets,
    notes=_notes,
    sections={780: "chronobold.report.patterns:rsa_section"},
)
