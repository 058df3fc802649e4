"""Brain and behaviour: each trial's evidence or similarity, and each subject's score."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import MaxLen

from chronobold.core.arrays import Array, Row
from chronobold.core.design import indicators
from chronobold.core.errors import InputError, warn_of_data
from chronobold.core.options import option
from chronobold.core.target import Target
from chronobold.datasets.bids.participants import read_column
from chronobold.datasets.trial_features import cell_features, column_labels
from chronobold.evaluation.inference import Confounding, Inference, claim
from chronobold.evaluation.over_subjects import tested_mean, with_holm
from chronobold.evaluation.relations import Relation, class_evidence, value_evidence
from chronobold.io.layout import kept_name
from chronobold.io.results import read_csv, write_csv
from chronobold.stages.comparisons import above_chance
from chronobold.stages.descriptions import run_trials
from chronobold.stages.groups import participants_file
from chronobold.stages.questions import asked
from chronobold.stages.stage import Plan, Stage

Names = Annotated[list[str], MaxLen(100)]
_CASE = ("measure", "roi", "method", "column")
_TESTED = ("n_subjects", "r", "ci_low", "ci_high", "p_value", "p_holm", "supports_claim")


@dataclass(frozen=True, kw_only=True)
class BehaviourOptions:
    trials: Names = option(
        [], "Columns of `events.keep` to relate to each trial's evidence and similarity."
    )
    trial_covariates: Names = option(
        [],
        "Further kept columns to allow for, beside the run, the label and the onset.",
        needs={"trials": []},
    )
    participants: Names = option(
        [], "Columns of participants.tsv to relate to each subject's scores."
    )
    covariates: Names = option(
        [], "Columns of participants.tsv to allow for.", needs={"participants": []}
    )

    def __post_init__(self) -> None:
        if {*self.trials} & {*self.trial_covariates} or {*self.participants} & {*self.covariates}:
            raise ValueError("a column cannot be its own covariate")


@dataclass(frozen=True)
class Relating:
    """`measures` names the question of each of a job's tables."""

    columns: Sequence[str]
    covariates: Sequence[str]
    measures: Sequence[str]
    target: Target
    inference: Inference


def _variable(cells: Sequence[str], column: str, where: str) -> tuple[str, Array]:
    """Its name in the tables, and its numbers. Of two categories, the later one counts as 1."""
    features = cell_features(cells, column, where)
    if features.shape[1] > 2:
        problem = f"The column '{column}' has {features.shape[1]} categories."
        raise InputError(where, problem, "Relate numbers or two categories, or use `groups`.")
    name = f"{column}: {max(cells)}" if features.shape[1] == 2 else column
    return name, features[:, -1]


def _grouped(rows: Sequence[Row], *names: str) -> dict[tuple[str, ...], list[Row]]:
    found: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        found.setdefault(tuple(row.get(name, "") for name in names), []).append(row)
    return found


def _numbers(rows: Sequence[Row], name: str) -> Array:
    return np.array([row.get(name) or "nan" for row in rows], float)


def _kept(rows: Sequence[Row], column: str) -> list[str]:
    name = kept_name(column)
    cells = (str(row.get(f"event_{name}", row[name])) for row in rows)
    return ["" if cell == "n/a" else cell for cell in cells]


def _brain(rows: Sequence[Row], target: Target, runs: Array) -> Array:
    """Each trial's value, in rows of similarity.csv or of predictions.csv."""
    if "mismatch" in rows[0] and "predicted" not in rows[0]:
        return np.asarray(_numbers(rows, "match") - _numbers(rows, "mismatch"))
    if target.is_continuous:
        return value_evidence(target, _numbers(rows, "true"), _numbers(rows, "predicted"), runs)
    names = [name for name in rows[0] if name.startswith("score_")]
    scores = np.column_stack([_numbers(rows, name) for name in names])
    return class_evidence(scores, np.array([names.index(f"score_{row['true']}") for row in rows]))


def _trial_relations(rows: Sequence[Row], settings: Relating) -> Iterator[Row]:
    """Of each subject, in the `rows` of one ROI and method."""
    where, target = "behaviour.trials", settings.target
    rows = sorted(rows, key=lambda row: float(row["onset"]))
    subjects = np.array([row["subject"] for row in rows])
    every_run = np.array([f"{row['session']} {row.get('task')} {row['run']}" for row in rows])
    variables = [_variable(_kept(rows, name), name, where) for name in settings.columns]
    given = [cell_features(_kept(rows, name), name, where) for name in settings.covariates]
    for subject in sorted(set(subjects.tolist())):
        is_own = subjects == subject
        own, runs = list(itertools.compress(rows, is_own)), every_run[is_own]
        usual = [indicators(runs, np.unique(runs)), _numbers(own, "onset")]
        usual.append(target.encode(target.parse([row["true"] for row in own])))
        covariates = np.column_stack([*usual, *(each[is_own] for each in given)])
        brain = _brain(own, target, runs)
        for name, values in variables if np.isfinite(brain).any() else ():
            found = Relation.of(brain, values[is_own], covariates)
            yield {"subject": subject, "column": name, "n_trials": found.known.sum()} | {
                "r": found.r,
                "z": found.z,
                "p_value": found.p_by_shifts(runs, settings.inference.seed),
            }


def write_trial_relations(
    trials: Sequence[str], scores: Sequence[str], settings: Relating, table: str, group: str
) -> None:
    """For each of the measures, `trials` has its table of trials and `scores` that of subjects."""
    rows: list[Row] = []
    for measure, path, of_subjects in zip(settings.measures, trials, scores, strict=True):
        kinds = {row["subject"]: row["confounds"] for row in read_csv(of_subjects)}
        scored = [row for row in read_csv(path) if row.get("cv_scored") != "0"]
        for (roi, method), own in _grouped(scored, "roi", "method").items():
            for row in _trial_relations(own, settings):
                allowed = claim([Confounding.of_row({"confounds": kinds[row["subject"]]})])
                rows.append(
                    {"measure": measure, "roi": roi, "method": method} | row | allowed.columns
                )
    if any(np.isnan(row["r"]) for row in rows):
        warn_of_data(
            "Some subjects have no r in behaviour_trials.csv: beside the run and the label, the "
            "column does not vary, or too few of their trials have a value."
        )
    write_csv(table, rows, ("subject", *_CASE))
    tests = []
    for case, own in _grouped(rows, *_CASE).items():
        test = tested_mean(np.array([row["z"] for row in own]), "r", two_sided=True)
        test |= {name: np.tanh(test[name]) for name in ("r", "ci_low", "ci_high")}
        test["p_value"] = test["p_value"] if own[1:] else own[0]["p_value"]
        allowed = claim(map(Confounding.of_row, own))
        tests.append(dict(zip(_CASE, case, strict=True)) | test | allowed.columns)
    write_csv(group, with_holm(tests), (*_CASE, *_TESTED))


def _participants(
    path: str, subjects: Sequence[str], settings: Relating
) -> tuple[list[tuple[str, Array]], Array]:
    """Each of the columns with its name, and the covariates (subjects, covariates)."""
    cells = {}
    for name in (*settings.columns, *settings.covariates):
        known = read_column(path, name, subjects, "behaviour")
        cells[name] = [known.get(subject, "") for subject in subjects]
    given = [cell_features(cells[name], name, path) for name in settings.covariates]
    covariates = np.hstack([np.empty((len(subjects), 0)), *given])
    return [_variable(cells[name], name, path) for name in settings.columns], covariates


def _score(row: Row) -> float:
    """In a row of summary.csv, of rsa.csv or of a question's subjects."""
    if "correlation" in row:
        return float(row["correlation"] or "nan")
    return (
        float(row["score"] or "nan") - float(row["chance"]) if "score" in row else above_chance(row)
    )


def write_participant_relations(
    scores: Sequence[str], participants: str, settings: Relating, table: str, group: str
) -> None:
    """`scores` has a table of subjects for each of the measures."""
    points: list[Row] = []
    tests: list[Row] = []
    for measure, path in zip(settings.measures, scores, strict=True):
        cases = _grouped(read_csv(path), "roi", "method", "model")
        subjects = sorted({row["subject"] for own in cases.values() for row in own})
        variables, covariates = _participants(participants, subjects, settings)
        for ((roi, method, model), own), (name, values) in itertools.product(
            cases.items(), variables
        ):
            by_subject = {row["subject"]: _score(row) for row in own}
            brain = np.array([by_subject.get(subject, np.nan) for subject in subjects])
            found = Relation.of(brain, values, covariates)
            about = {"measure": f"{measure} {model}".strip(), "roi": roi, "method": method}
            about["column"] = name
            points += [about | row for row in _points(subjects, brain, values, found)]
            test = {"n_subjects": found.known.sum(), "r": found.r}
            test |= dict(zip(("ci_low", "ci_high"), found.interval(), strict=True))
            test["p_value"] = found.p_of_independent_cases()
            test["descriptive"] = not settings.inference.of_methods(method).are_independent
            tests.append(about | test | claim(map(Confounding.of_row, own)).columns)
    write_csv(table, points, ("subject", *_CASE))
    write_csv(group, with_holm(tests), (*_CASE, *_TESTED))


def _points(subjects: Sequence[str], brain: Array, values: Array, found: Relation) -> Iterator[Row]:
    if missing := [f"sub-{name}" for name in itertools.compress(subjects, ~found.known)]:
        warn_of_data(
            f"{', '.join(missing)} lack a score, a value or a covariate, and are left out of "
            "behaviour_participants.csv."
        )
    for place, index in enumerate(np.flatnonzero(found.known).tolist()):
        yield {"subject": subjects[index], "score": brain[index], "value": values[index]} | {
            "score_residual": found.brain[place],
            "value_residual": found.behaviour[place],
        }


def trial_tables(plan: Plan) -> Mapping[str, tuple[str, str]]:
    """By measure, its table of trials and that of subjects."""
    config, tables = plan.config, {}
    if config.decode:
        tables["evidence"] = "predictions.csv", "summary.csv"
    if config.similarity.enabled:
        tables["similarity"] = "similarity.csv", "similarity_subjects.csv"
    return {name: (plan.layout.top(a), plan.layout.top(b)) for name, (a, b) in tables.items()}


def score_tables(plan: Plan) -> Mapping[str, str]:
    """By measure, its table of subjects."""
    tables = {"decode": "summary.csv"} if plan.config.decode else {}
    tables |= {name: f"{name}_subjects.csv" for name in asked(plan)}
    if plan.config.rsa.enabled and plan.config.rsa.models:
        tables["rsa"] = "rsa.csv"
    return {name: plan.layout.top(table) for name, table in tables.items()}


def _relating(plan: Plan, over: str) -> Relating:
    options, how = plan.config.behaviour, (plan.config.events.predicted, plan.inference)
    if over == "trials":
        return Relating(options.trials, options.trial_covariates, list(trial_tables(plan)), *how)
    return Relating(options.participants, options.covariates, list(score_tables(plan)), *how)


def _check_trials(plan: Plan) -> None:
    options, where = plan.config.behaviour, "behaviour.trials"
    if not trial_tables(plan):
        raise InputError(
            where, "No question gives a trial a value.", "Decode, or add `similarity`."
        )
    for name in (*options.trials, *options.trial_covariates):
        if name not in plan.config.events.keep:
            raise InputError(
                where, f"The column '{name}' is not kept.", "List it in `events.keep`."
            )
    if not plan.makes_dataset:
        keys = [key for unit in plan.units for key in plan.run_keys(unit)]
        files = [run.events for unit in plan.units for run in plan.runs(unit)]
        runs = run_trials(keys, files, plan.config.events)
        for name in options.trials:
            _variable(column_labels(runs, name, where), name, where)


def _check_participants(plan: Plan) -> None:
    where, subjects = "behaviour.participants", plan.inventory.subjects
    if plan.makes_dataset:
        raise InputError(where, "It needs a dataset of your own.", "Add `bids_dir`.")
    if not score_tables(plan):
        raise InputError(where, "No question gives a subject a score.", "Decode, or add one.")
    variables, covariates = _participants(participants_file(plan), subjects, _relating(plan, ""))
    for name, values in variables:
        if np.isnan(Relation.of(values, values, covariates).r):
            problem = f"Beside the covariates, '{name}' varies in too few participants."
            raise InputError(where, problem, "It takes four, and one more for each covariate.")


def _asked(plan: Plan) -> list[str]:
    return [name for name in ("trials", "participants") if getattr(plan.config.behaviour, name)]


def _check(plan: Plan) -> list[InputError]:
    errors = []
    for name in _asked(plan):
        try:
            {"trials": _check_trials, "participants": _check_participants}[name](plan)
        except InputError as error:
            errors.append(error)
    return errors


def _files(plan: Plan, *patterns: str) -> list[str]:
    return [plan.layout.top(each.format(name)) for name in _asked(plan) for each in patterns]


STAGE = Stage(
    options={"behaviour": option(BehaviourOptions(), "Relations of the brain to behaviour.")},
    settings={"behaviour": _relating},
    check=_check,
    study_targets=lambda plan: _files(plan, "behaviour_{}.csv", "behaviour_{}_group.csv"),
    notes=lambda plan: _files(plan, ".chronobold/behaviour_{}_notes.csv"),
    sections={790: "chronobold.report.behaviour:behaviour_section"},
)
