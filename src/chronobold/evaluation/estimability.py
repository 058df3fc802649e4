"""How well a design lets its trials and classes be told apart, as variance inflation factors.

A factor of 1 means that nothing overlaps. One of 4 doubles an estimate's standard error.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.estimators import (
    apart_from,
    basis_of,
    inflation,
    mutual_inflation,
    nuisance_excess,
    trial_design,
)
from chronobold.core.runs import Run
from chronobold.core.target import CLASSES, Target

POOR = 5.0
_MOST = 1e6


@dataclass(frozen=True)
class Estimability:
    """`lss` and `lsa` are the median trial's factors by the other trials, in either model.

    `nuisance` is the factor that the nuisance events put on the mean response in the median run,
    and `classes` that on the contrast of classes that they hurt most. `n_merged` counts the runs in
    which `lss` takes their response as part of the trials'.
    """

    lss: float
    lsa: float
    nuisance: float
    classes: float
    n_merged: int

    def caveats(self) -> list[str]:
        found = []
        if self.classes > POOR:
            found.append(
                "Nuisance events go with the classes (`class_inflation` in design.csv), so their "
                "responses cannot be told apart. `lss` and `joint` lose the classes' difference "
                "with them, and other methods may score on them. If they belong to the trial, give "
                "them one label, or `n/a`."
            )
        elif self.n_merged and self.nuisance > POOR:
            found.append(
                "Nuisance events come so close to the trials that their responses cannot be told "
                "apart (`nuisance_inflation` in design.csv). Each trial's estimate includes them."
            )
        if self.lss > POOR:
            found.append(
                "Trials overlap so much that single ones are poorly estimated (`lss_inflation` in "
                "design.csv). If they form blocks, set `events.merge_gap_s`."
            )
        return found


def estimability(
    runs: Sequence[Run], labels: Sequence[Array], target: Target = CLASSES
) -> Estimability:
    """Only the runs' timing and filters are read. `labels` holds an array for each run."""
    classes = target.outputs(np.concatenate(labels))
    lss, lsa, mean, n_merged = [], [], [], 0
    before, after = np.zeros((2, len(classes), len(classes)))
    for run, own in zip(runs, labels, strict=True):
        trials, nuisance = trial_design(run)
        total, each = trials.sum(axis=1, keepdims=True), trials[:, : len(own)]
        lss += [inflation(column[:, None], total - column[:, None])[0] for column in each.T]
        lsa += list(mutual_inflation(trials)[: len(own)])
        mean.append(inflation(total, nuisance)[0])
        n_merged += nuisance_excess(trials, nuisance) > 1
        courses = each @ target.encode(own, classes)
        summed = each.sum(axis=1, keepdims=True)
        for gram, others in ((before, summed), (after, np.hstack([summed, nuisance]))):
            axes = basis_of(others)
            left = apart_from(courses, axes)
            gram += left.T @ left
    values, vectors = np.linalg.eigh(before)
    known = values > 1e-9 * max(values[-1], 1)
    sphering = vectors[:, known] / np.sqrt(values[known])
    least = np.linalg.eigvalsh(sphering.T @ after @ sphering).min(initial=1)
    medians = [float(np.median(each)) for each in (lss, lsa, mean)]
    return Estimability(medians[0], medians[1], medians[2], 1 / max(least, 1 / _MOST), n_merged)
