"""Cross-validation and its statistics for runs in memory, without the workflow."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from chronobold.aggregate.intervals import accuracy_interval
from chronobold.aggregate.scores import Scored
from chronobold.arrays import Array
from chronobold.data import Run, share_kernel
from chronobold.decode.method import Method
from chronobold.decoders.base import Decoder
from chronobold.errors import DataWarning
from chronobold.features.options import FeatureOptions
from chronobold.folds.schemes import RunKey
from chronobold.folds.split import Fold
from chronobold.inference.refit import Refit
from chronobold.inference.relabelling import Relabelling
from chronobold.inference.significance import p_value
from chronobold.study import Study


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`chance` and the 95% `interval` are those of the balanced accuracy.

    `predicted` has an array for each run, as the labels do. `null` (permutations,) holds the scores
    after relabelling; without permutations it is empty, and `p_value` is None.
    """

    balanced_accuracy: float
    chance: float
    interval: tuple[float, float]
    p_value: float | None
    predicted: list[Array] = field(repr=False)
    null: Array = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class _Copies(Method):
    """A method given by an object, whose class need not be importable."""

    original: Decoder

    def build(self, n_jobs: int = 1) -> Decoder:
        return type(self.original)(**copy.deepcopy(self.original.get_params()))


def study_of(runs: Sequence[Run], labels: Sequence[Array], tested_in: Array) -> Study:
    """One subject's study, whose runs are tested in the folds that `tested_in` (runs,) numbers."""
    folds = []
    for index, fold in enumerate(np.unique(tested_in)):
        test = [np.full(len(own), k == fold) for own, k in zip(labels, tested_in, strict=True)]
        folds.append(Fold(index, [~mask for mask in test], test))
    keys = [RunKey(f"run-{index}", "", "", str(index)) for index in range(len(runs))]
    mask = np.ones(runs[0].n_features, bool)
    return Study(keys, share_kernel(runs), list(labels), folds, mask, np.eye(4))


def score_study(refit: Refit) -> Scored:
    """The cross-validated predictions under the true labels, fold after fold."""
    study, (tested, _) = refit.study, refit.tested()
    by_fold = [refit.predict(fold, study.labels) for fold in study.folds]
    return Scored(
        list(study.classes),
        np.searchsorted(study.classes, np.concatenate(study.labels)[tested]),
        np.searchsorted(study.classes, np.concatenate(by_fold)),
        np.repeat(np.arange(len(by_fold)), list(map(len, by_fold))),
        np.repeat(np.arange(len(study.runs)), list(map(len, study.labels)))[tested],
        np.concatenate([run.trials.onsets for run in study.runs])[tested],
    )


def cross_validate(
    decoder: Decoder,
    runs: Sequence[Run],
    labels: Sequence[ArrayLike],
    *,
    leave_out: int = 1,
    permutations: int = 0,
    seed: int = 0,
) -> Evaluation:
    """Test copies of `decoder` on each `leave_out` consecutive runs, after training on the rest.

    The runs are one subject's. `labels` holds an array for each, with a label for each trial.
    """
    arrays = [np.asarray(each) for each in labels]
    if [each.shape for each in arrays] != [(len(run.trials),) for run in runs]:
        raise ValueError("labels must hold an array for each run, with a label for each trial.")
    if not all(map(len, arrays)):
        raise ValueError("Every run needs a trial. Leave out those that have none.")
    if not 1 <= leave_out < len(runs) or permutations < 0:
        raise ValueError("leave_out must leave a run to train on, and permutations be 0 or more.")
    if len({run.subject for run in runs}) > 1:
        raise ValueError("The runs must be one subject's. The workflow decodes across subjects.")
    study = study_of(runs, arrays, np.arange(len(runs)) // leave_out)
    if len(study.classes) < 2:
        raise ValueError("The trials must be of at least two classes.")
    refit = Refit(study, _Copies("", "", {}, FeatureOptions(method="none"), original=decoder))
    scored, null = score_study(refit), np.empty(0)
    if permutations:
        relabelling = Relabelling.for_design(runs, arrays, seed=seed)
        for caveat in relabelling.caveats():
            warnings.warn(caveat, DataWarning, stacklevel=2)
        (null,) = refit.null_scores(relabelling, range(1, permutations + 1)).values()
    return Evaluation(
        scored.balanced_accuracy,
        scored.balanced_chance,
        accuracy_interval(scored),
        p_value(scored.balanced_accuracy, null) if permutations else None,
        np.split(study.classes[scored.predicted], np.cumsum(list(map(len, arrays)))[:-1]),
        null,
    )
