"""`controls.balance` and `controls.remove`, as the folds job records them in trials.csv."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Row
from chronobold.core.errors import InputError, warn_of_data
from chronobold.datasets.bids.trial_measures import RunMeasures
from chronobold.evaluation.controls import bases
from chronobold.evaluation.controls.bases import Variables
from chronobold.evaluation.controls.matching import matched
from chronobold.io.layout import REMOVED, UNMATCHED
from chronobold.stages.variables import check_variables, of_trials, trial_variables

_MOST_CATEGORIES = 20


@dataclass(frozen=True)
class Adjustment:
    """The `variables` that are removed or balanced. Unless the user `named` them, any may lack."""

    variables: Sequence[str]
    named: bool
    remove: bool
    balance: bool


def adjust(
    owner: str,
    rows: Sequence[Row],
    folds: list[list[str]],
    runs: Sequence[RunMeasures],
    adjustment: Adjustment,
) -> list[list[str]]:
    """Change the `rows` of trials.csv, and return the `folds` of the trials that stay decoded."""
    required = adjustment.variables if adjustment.named else ()
    check_variables(runs, required)
    variables = trial_variables(runs, adjustment.variables, required)
    trials = [row for row in rows if row["status"] in ("decoded", "excluded")]
    is_decoded = np.array([row["status"] == "decoded" for row in trials])
    if not (of_decoded := of_trials(variables, is_decoded)):
        warn_of_data(
            f"None of the controls {', '.join(adjustment.variables)} varies in {owner}, so nothing "
            "is removed or balanced."
        )
        return folds
    if adjustment.remove:
        _record_removal(trials, variables)
    if not adjustment.balance:
        return folds
    return _balance(owner, list(itertools.compress(trials, is_decoded)), folds, of_decoded)


def _record_removal(trials: Sequence[Row], variables: Variables) -> None:
    """Give each of the `trials` the values that scale its response."""
    for name, values in variables.items():
        if bases.is_text(values) and (count := len(np.unique(values))) > _MOST_CATEGORIES:
            problem = f"'{name}' has {count} categories, and the limit is {_MOST_CATEGORIES}."
            raise InputError("controls.remove", problem, "For stimuli, use `cv.group_by`.")
    columns = np.hstack([bases.quadratic(values) for values in variables.values()])
    for row, values in zip(trials, columns.tolist(), strict=True):
        row[REMOVED] = " ".join(f"{value:.7g}" for value in values)


def _balance(
    owner: str, decoded: Sequence[Row], folds: Sequence[Sequence[str]], variables: Variables
) -> list[list[str]]:
    """Exclude the `decoded` trials that have no match, and return the folds of the others.

    Trials are matched with those of their run that the same fold tests, so every side of every
    fold is matched.
    """
    roles, labels = np.array(folds), np.array([row["label"] for row in decoded])
    is_tested = roles == "test"
    tested_by = np.where(is_tested.any(axis=0), is_tested.argmax(axis=0), -1).tolist()
    pairs = zip(decoded, tested_by, strict=True)
    cells = np.array([f"{row['name']} {row.get('cv_side')} {fold}" for row, fold in pairs])
    kept = matched(variables, labels, cells, np.unique(labels[(roles == "train").any(axis=0)]))
    kept |= ~np.isin(roles, ["train", "test"]).any(axis=0)
    names = ", ".join(variables)
    is_trained = (roles[:, kept] == "train").any(axis=1).all()
    if (
        set(labels[kept]) != set(labels)
        or not is_trained
        or is_tested.any() > is_tested[:, kept].any()
    ):
        raise InputError(
            owner,
            f"The classes cannot be matched on {names}: too few of a run's trials are alike.",
            "Name fewer `controls.variables`, use `controls.remove`, or list the participant under "
            "`exclude`.",
        )
    counts: Counter[str] = Counter()
    for row, stays in zip(decoded, kept, strict=True):
        if stays:
            row["trial"] = counts[row["name"]]
            counts[row["name"]] += 1
        else:
            row.update(status="excluded", trial=None, reason=f"{UNMATCHED} {names}")
    if not kept.all():
        warn_of_data(
            f"Matching the classes on {names} leaves out trials. exclusions.csv lists them, and "
            "design.csv counts those that stay."
        )
    return [own for own in roles[:, kept].tolist() if "test" in own or "probe" in own]
