"""`rsa.models` as the plan reads them: a value for each pair of classes, in each subject."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from chronobold.core.errors import DataWarning, InputError
from chronobold.datasets.model_matrices import column_model, read_model
from chronobold.evaluation.similarity import regress
from chronobold.stages.descriptions import run_trials
from chronobold.stages.stage import Plan


@cache
def study_classes(plan: Plan) -> list[str]:
    return sorted({name for unit in plan.units for run in plan.runs(unit) for name in run.classes})


def model_values(plan: Plan, name: str, subjects: Sequence[str]) -> dict[str, list[float]]:
    """One of `rsa.models`, by subject. Jobs get the values as settings, and never read the file."""
    given = plan.config.rsa.models[name]
    if isinstance(given, Mapping):
        return {subject: _of_column(plan, name, subject) for subject in subjects}
    return {subject: _of_file(plan, plan.resolve(given, subject)) for subject in subjects}


@cache
def _of_file(plan: Plan, path: str) -> list[float]:
    values: list[float] = read_model(path, study_classes(plan)).tolist()
    return values


@cache
def _of_column(plan: Plan, name: str, subject: str) -> list[float]:
    unit, given, where = f"sub-{subject}", plan.config.rsa.models[name], f"rsa.models.{name}"
    if plan.makes_dataset:
        problem = "A model from a column is read before any job, and the events do not yet exist."
        raise InputError(where, problem, "Give `bids_dir`, or a file as the model.")
    files = [run.events for run in plan.runs(unit)]
    runs = run_trials(plan.run_keys(unit), files, plan.config.events)
    how = str(given["column"]), bool(given.get("categorical"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        values: list[float] = column_model(runs, study_classes(plan), *how, where).tolist()
    plan.inventory.warnings += [str(w.message) for w in caught if w.category is DataWarning]
    return values


def model_files(plan: Plan) -> list[str]:
    paths = [each for each in plan.config.rsa.models.values() if isinstance(each, str)]
    return sorted({plan.resolve(path, s) for path in paths for s in plan.inventory.subjects})


def check_models(plan: Plan) -> list[InputError]:
    errors, models, subjects = [], [], plan.inventory.subjects
    for name in plan.config.rsa.models:
        try:
            models.append(model_values(plan, name, subjects))
        except InputError as error:
            errors.append(error)
    for subject in subjects if plan.config.rsa.regress and not errors else ():
        own = np.array([model[subject] for model in models])
        if np.isnan(regress(np.arange(own.shape[1], dtype=float), own)).any():
            problem = (
                f"In sub-{subject} the models cannot be told apart: one follows from the others, "
                "or they share too few pairs of classes."
            )
            return [InputError("rsa.regress", problem, "Leave a model out, or add classes.")]
    return errors
