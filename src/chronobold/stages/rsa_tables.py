"""The jobs of RSA: each subject's distances, and their comparison with models."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.design import delayed
from chronobold.core.errors import InputError, warn_of_data
from chronobold.core.runs import Run
from chronobold.datasets.bids.participants import read_groups
from chronobold.evaluation.confounding import confounds
from chronobold.evaluation.distances import RDM, condition_patterns, distances, pair_variances
from chronobold.evaluation.inference import (
    Confounding,
    Inference,
    SubjectScore,
    between_groups,
    claim,
)
from chronobold.evaluation.over_subjects import tested_mean, welch, with_holm
from chronobold.evaluation.places import Place
from chronobold.evaluation.questions.rsa import UNEQUAL_NOISE, ModelFit, samples
from chronobold.evaluation.similarity import (
    Correlation,
    model_betas,
    model_differences,
    model_fits,
    model_summary,
    noise_bias,
    overall_distance,
)
from chronobold.evaluation.study import Method, Study
from chronobold.io.results import read_csv, write_csv
from chronobold.stages.groups import Grouping
from chronobold.stages.tasks import (
    NO_METHOD,
    Nulls,
    read_designs,
    read_nulls,
)

_COLUMNS = ("subject", "roi", "a", "b", "distance", "n_runs", "shrinkage", "confounds")
_TESTED = ("ci_low", "ci_high", "p_value", "p_holm", "supports_claim")
_BETWEEN = (
    "roi", "measure", "model", "group", "other", "n_subjects", "n_other", "mean", "mean_other",
    "difference",
)  # fmt: skip
NO_CLASSES = (
    "Distances lie between classes, and `events.target` makes none.",
    "Give `rsa` an analysis that has `events.classes`.",
)


@dataclass(frozen=True)
class Measuring:
    place: Place
    shrinkage: float | None
    delay_s: float
    methods: Sequence[Method] = (NO_METHOD,)


def write_distances(study: Study, settings: Measuring, table: str) -> None:
    """Of each subject in the `study`, in each part of the place. The parts share one GLM."""
    if study.target.is_continuous:  # the table was asked for as a target, without the setting
        raise InputError("rsa", *NO_CLASSES)
    rows: list[Row] = []
    for subject in dict.fromkeys(key.subject for key in study.keys):
        if len(study.runs_by_subject.get(subject, [])) < 2:
            warn_of_data(f"sub-{subject} has no distances: they need two runs with usable trials.")
            continue
        runs, labels = study.of_subject(subject)
        # All runs meet each other here, whatever the folds are.
        kinds = [each.kind for each in confounds(runs, labels) if each.kind in ModelFit.biased_by]
        for method in settings.methods:
            about = {"subject": subject, "confounds": " ".join(kinds)} | _named(method.name)
            own = samples(runs, method, settings.delay_s)
            rows += [about | row for row in _distances(study, subject, own, settings)]
    write_csv(table, rows, _COLUMNS)


def _named(method: str) -> Row:
    return {"method": method} if method else {}


def _distances(
    study: Study, subject: str, runs: Sequence[Run], settings: Measuring
) -> Iterator[Row]:
    scanned, labels = study.of_subject(subject)
    try:
        patterns = condition_patterns(runs, labels)
    except ValueError as error:
        remedy = "Use fewer classes or confounds, or leave out `rsa`."
        raise InputError(f"sub-{subject}", str(error), remedy) from None
    variances = pair_variances([delayed(run, settings.delay_s) for run in scanned], labels)
    n_lags = runs[0].n_features // study.runs[0].n_features
    columns = np.arange(runs[0].n_features).reshape(n_lags, -1)
    for roi, features in settings.place.features(study):
        own = patterns.select(columns[:, features].ravel()) if settings.place.each else patterns
        rdm = distances(own, settings.shrinkage)
        yield from ({"roi": roi} | row for row in _rows(rdm, variances))
        if lost := int(np.triu(rdm.n_runs < 2, 1).sum()):
            warn_of_data(
                f"{lost} pairs of classes have no distance in sub-{subject}. A pair needs two runs "
                "that each have both classes, at times that tell them from the other events."
            )


def _rows(rdm: RDM, variances: Array) -> Iterator[Row]:
    pairs = itertools.combinations(enumerate(rdm.conditions.tolist()), 2)
    for ((i, a), (j, b)), variance in zip(pairs, variances, strict=True):
        found = {"distance": rdm.distances[i, j], "n_runs": rdm.n_runs[i, j]}
        yield {"a": a, "b": b, "shrinkage": rdm.shrinkage, "design_variance": variance} | found


@dataclass(frozen=True, eq=False)
class _Group:
    """An ROI's `values` and the design's `variances`, both of shape (subjects, pairs)."""

    roi: str
    method: str
    confounding: dict[str, Confounding]
    values: Array
    variances: Array

    @property
    def subjects(self) -> list[str]:
        return list(self.confounding)

    def about(self, is_noise_fitted: bool = False) -> Row:
        noise = Confounding(("noise",) * is_noise_fitted)
        found = claim([*self.confounding.values(), noise])
        return {"roi": self.roi, "supports_claim": found.is_supported} | _named(self.method)


def _groups(rows: Sequence[Row], classes: Sequence[str]) -> Iterator[_Group]:
    place = {pair: index for index, pair in enumerate(itertools.combinations(classes, 2))}
    cases: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        cases.setdefault((row["roi"], row.get("method", "")), []).append(row)
    for case, own in cases.items():
        confounding = {row["subject"]: Confounding.of_row(row) for row in own}
        subjects = {name: index for index, name in enumerate(confounding)}
        values, variances = np.full((2, len(subjects), len(place)), np.nan)
        for row in own:
            at = subjects[row["subject"]], place[row["a"], row["b"]]
            values[at] = float(row["distance"] or "nan")
            variances[at] = float(row["design_variance"] or "nan")
        yield _Group(*case, confounding, values, variances)


def write_distance_tables(
    parts: Sequence[str], designs: Sequence[str], rdm: str, pairs: str, overall: str
) -> None:
    rows, design = [row for path in parts for row in read_csv(path)], read_designs(designs)
    for row in (row for row in rows if "control" in design[row["subject"]].found):
        row["confounds"] = f"{row['confounds']} control".strip()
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
    regress: bool = False

    def of_subjects(self, subjects: Sequence[str]) -> dict[str, Array]:
        """Each model, shape (subjects, pairs)."""
        return {name: np.array([own[s] for s in subjects]) for name, own in self.models.items()}


def _subject_fits(
    group: _Group, name: str, model: Array, settings: Modelling, nulls: Nulls
) -> Iterator[Row]:
    counts = np.isfinite(group.values + model).sum(axis=1)
    fits = model_fits(group.values, model, settings.correlation)
    for subject, fit, count in zip(group.subjects, fits, counts, strict=True):
        row = {"roi": group.roi, "model": name, "subject": subject, "correlation": fit}
        row |= {"n_pairs": count} | _named(group.method)
        if nulls and np.isfinite(fit):
            null = nulls[("rsa", group.method, name), group.roi, subject][:, 0]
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
    beta_tests: list[Row] = []
    for group in _groups(read_csv(rdm), classes):
        models, biases = settings.of_subjects(group.subjects), {}
        betas = model_betas(group.values, models) if settings.regress else {}
        beta_tests += [tested_mean(own, "beta") for own in betas.values()]
        for name, model in models.items():
            biases[name] = list(map(noise_bias, model, group.variances))
            own = list(_subject_fits(group, name, model, settings, nulls))
            for row, beta in zip(own, betas.get(name, ()), strict=settings.regress):
                row["beta"] = beta
            fits += own
            about = group.about(is_noise_fitted=max(biases[name]) > 0) | {"model": name}
            summaries.append(about | model_summary(group.values, model, kind))
        for row in model_differences(group.values, models, kind):
            is_biased = any(biases[row["model"]] + biases[row["other"]])
            differences.append(group.about(is_biased) | row)
        if any(1 in own or (any(own) and len(models) > 1) for own in biases.values()):
            warn_of_data(UNEQUAL_NOISE)
    for row, test in zip(summaries, with_holm(beta_tests), strict=settings.regress):
        row |= {"beta": test["beta"]} | {f"beta_{name}": test[name] for name in _TESTED[:-1]}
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
    cells: dict[tuple[str, ...], dict[str, list[float]]] = {}
    for row in [*distant, *(row for path in tables[1:] for row in read_csv(path))]:
        measure = "correlation" if "model" in row else "distance"
        if row[measure] and row["subject"] in groups:
            cell = cells.setdefault(
                (row["roi"], measure, row.get("model", ""), row.get("method", "")), {}
            )
            cell.setdefault(row["subject"], []).append(float(row[measure]))
    rows = []
    for (*where, method), cell in cells.items():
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
            rows.append(own | {"supports_claim": allowed.is_supported} | _named(method))
    write_csv(table, with_holm(rows), (*_BETWEEN, *_TESTED))
