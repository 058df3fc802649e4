"""Cross-validation of runs in memory, repeating all that learns from labels."""

import copy
import logging
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from chronobold.core.arrays import Array, Row
from chronobold.core.errors import DataWarning
from chronobold.core.folds import Fold
from chronobold.core.runs import Run, share_kernel
from chronobold.core.target import CLASSES, Target, target_of
from chronobold.evaluation.confounding import checked_relabelling
from chronobold.evaluation.relabelling import Relabelling
from chronobold.evaluation.schemes import RunKey
from chronobold.evaluation.scores import Scored, stimuli_of
from chronobold.evaluation.significance import p_value
from chronobold.evaluation.study import Method, Study
from chronobold.evaluation.value_scores import AnyScored, ScoredValues
from chronobold.methods.base import Decoder
from chronobold.methods.features.projections import (
    Projection,
    depends_on_labels,
    fold_projection,
    reselector,
)
from chronobold.methods.features.selection import Estimates, FeatureOptions, select
from chronobold.methods.scans.search import ShiftOptions, fit_shifts

logger = logging.getLogger(__name__)

Labels = Sequence[Array]
Side = Callable[[Fold, Sequence[Run], Labels], tuple[list[Run], list[Array]]]


@dataclass(frozen=True, eq=False)
class Fitted:
    """`runs` are all of the study's, as the decoder sees them."""

    decoder: Decoder
    projection: Projection
    runs: list[Run]


class Refit:
    """Voxel selection, label shift and fit, without the workflow's cached results of the first two.

    `kernel` holds the products of all the ROI's voxels, if they are known. `side` cuts
    a fold's training side from the runs.
    """

    def __init__(
        self,
        study: Study,
        method: Method,
        shift: ShiftOptions | None = None,
        kernel: Array | None = None,
        n_jobs: int = 1,
        side: Side = Fold.training,
    ) -> None:
        self.study, self.method = study, method
        self._shift, self._n_jobs, self._side = shift or ShiftOptions(), n_jobs, side
        self._selects = depends_on_labels(method.features, study.runs[0].n_features)
        self._kernel = None if self._selects else kernel
        self._estimates = Estimates()
        self._latest: tuple[Fold, Projection, list[Run]] | None = None

    def _features(self, fold: Fold, labels: Labels) -> tuple[Projection, list[Run]]:
        """Features that read no label are kept for the fold, and their decompositions with them."""
        if self._selects or self._latest is None or self._latest[0] is not fold:
            self._latest = None  # frees its memory
            options, runs = self.method.features, self.study.runs
            training, known = self._side(fold, runs, labels)
            chosen = None
            if self._selects:
                arguments = (self._estimates, self.method.seed, self._n_jobs, self.study.target)
                chosen = select(options, training, known, *arguments).chosen
            projection = fold_projection(options, runs, training, chosen, self._kernel)
            self._latest = fold, projection, projection.apply(runs)
        return self._latest[1:]

    def fit(self, fold: Fold, labels: Labels) -> Fitted:
        projection, runs = self._features(fold, labels)
        decoder = self.method.build(self._n_jobs)
        if decoder.needs_shift:
            runs = fit_shifts(self._shift, *self._side(fold, self.study.runs, labels)).apply(runs)
        training, known = self._side(fold, runs, labels)
        again, method = None, self.method
        if self._selects:
            voxels = self._side(fold, self.study.runs, labels)[0]
            again = reselector(method.features, voxels, known, training, method.seed, self._n_jobs)
        return Fitted(decoder.fit_selected(training, known, again), projection, runs)

    def predict(self, fold: Fold, labels: Labels) -> Array:
        """The label of each of the fold's test trials, run after run."""
        trained = np.concatenate(labels)[np.concatenate(fold.train)]
        if not np.concatenate(fold.test).any():  # it has only trials of untrained classes
            return trained[:0]
        # A small or relabelled training set can have one class, or one value in each run.
        if not self.study.target.can_be_learnt(list(map(np.compress, fold.train, labels))):
            return np.repeat(
                self.study.target.baseline(trained) or trained[0], np.concatenate(fold.test).sum()
            )
        fitted = self.fit(fold, labels)
        tested = fold.testing(fitted.runs).values()
        return np.concatenate([fitted.decoder.predict(run) for run in tested])

    def tested(self) -> tuple[Array, Array]:
        """Fold after fold, each test trial's index among all trials, and its subject."""
        study = self.study
        indices = np.concatenate([np.flatnonzero(np.concatenate(f.test)) for f in study.folds])
        subjects = np.repeat([key.subject for key in study.keys], list(map(len, study.labels)))
        return indices, subjects[indices]

    def baselines(self, labels: Labels, folds: Sequence[Fold]) -> Array:
        """Fold after fold, each test trial's `Target.baseline`."""
        trained = (np.concatenate(labels)[np.concatenate(fold.train)] for fold in folds)
        sizes = [np.concatenate(fold.test).sum() for fold in folds]
        return np.repeat(list(map(self.study.target.baseline, trained)), sizes)

    def figures(
        self, labels: Labels, predicted: Sequence[Array], folds: Sequence[Fold] = ()
    ) -> dict[str, Row]:
        """By subject, the scores of each fold's predictions. `folds` may have trained on less."""
        indices, subjects = self.tested()
        runs = np.repeat(np.arange(len(labels)), list(map(len, labels)))[indices]
        trials = (
            np.concatenate(labels)[indices],
            np.concatenate(predicted),
            runs,
            self.baselines(labels, folds or self.study.folds),
        )
        return {
            subject: self.study.target.figures(*(each[subjects == subject] for each in trials))
            for subject in dict.fromkeys(subjects.tolist())
        }

    def scores(self, labellings: Sequence[Labels]) -> dict[str, Array]:
        """By subject, the cross-validated score under each labelling."""
        predicted = []
        # Folds outside, so that a fold's decompositions are still at hand for the next labelling.
        for fold in self.study.folds:
            logger.info("Fold %d of %d", fold.index + 1, len(self.study.folds))
            predicted.append([self.predict(fold, labels) for labels in labellings])
        found = list(map(self.figures, labellings, zip(*predicted, strict=True)))
        column = self.study.target.score_column
        return {name: np.array([each[name][column] for each in found]) for name in found[0]}

    def null_scores(self, relabelling: Relabelling, numbers: range) -> dict[str, Array]:
        with warnings.catch_warnings():
            # What a decoder says of made-up labels, such as that no voxel is active, is no news.
            warnings.simplefilter("ignore", DataWarning)
            return self.scores([relabelling.draw(number) for number in numbers])


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The result of `cross_validate`.

    Attributes
    ----------
    balanced_accuracy : float
        The mean over classes of the fraction of trials that were predicted right, from 0 to 1.
    chance : float
        The balanced accuracy that guessing would reach.
    interval : tuple[float, float]
        The lower and upper end of the balanced accuracy's 95% confidence interval.
    p_value : float or None
        From the permutation test; None without permutations.
    predicted : list of arrays of shape (trials,)
        For each run, the predicted label of each trial.
    null : array of shape (permutations,)
        The score under each relabelling.
    score : float
        The balanced accuracy of classes, the r of a number, or the fidelity of an angle.
    mae : float or None
        The mean absolute error of a number or an angle, in the labels' units.

    Examples
    --------
    >>> import numpy as np, chronobold as cb
    >>> rng = np.random.default_rng(0)
    >>> onsets = np.arange(10, 130, 10)  # seconds
    >>> runs = [cb.Run.from_arrays(rng.normal(size=(75, 20)), 2.0, onsets) for _ in range(3)]
    >>> labels = [rng.permutation(["face", "house"] * 6) for _ in runs]
    >>> result = cb.cross_validate(cb.LSS(), runs, labels)
    >>> result.chance, result.predicted[0].shape
    (0.5, (12,))
    """

    balanced_accuracy: float
    chance: float
    interval: tuple[float, float]
    p_value: float | None
    predicted: list[Array] = field(repr=False)
    null: Array = field(repr=False)
    score: float = field(default=np.nan, repr=False)
    mae: float | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True)
class _Copies(Method):
    """A method given by an object, whose class need not be importable."""

    original: Decoder

    def build(self, n_jobs: int = 1) -> Decoder:
        return type(self.original)(**copy.deepcopy(self.original.get_params()))


def method_of(decoder: Decoder) -> Method:
    """Fresh copies of the `decoder`, on all features."""
    return _Copies("", "", {}, FeatureOptions(method="none"), original=decoder)


def study_of(
    runs: Sequence[Run], labels: Sequence[Array], tested_in: Array, target: Target = CLASSES
) -> Study:
    """One subject's study, whose runs are tested in the folds that `tested_in` (runs,) numbers."""
    folds = []
    for index, fold in enumerate(np.unique(tested_in)):
        test = [np.full(len(own), k == fold) for own, k in zip(labels, tested_in, strict=True)]
        folds.append(Fold(index, [~mask for mask in test], test))
    keys = [RunKey(f"run-{index}", "", "", str(index)) for index in range(len(runs))]
    return Study(keys, share_kernel(runs), list(labels), folds, target)


def checked_study(
    runs: Sequence[Run], labels: Sequence[ArrayLike], leave_out: int, target: Target
) -> Study:
    """A user's runs of one subject, with folds that each test `leave_out` consecutive ones."""
    arrays = [np.asarray(each) for each in labels]
    if [each.shape for each in arrays] != [(len(run.trials),) for run in runs]:
        raise ValueError("labels must hold an array for each run, with a label for each trial.")
    if not all(map(len, arrays)):
        raise ValueError("Every run needs a trial. Leave out those that have none.")
    if not 1 <= leave_out < len(runs):
        raise ValueError("leave_out must leave a run to train on.")
    if len({run.subject for run in runs}) > 1:
        raise ValueError("The runs must be one subject's. The workflow decodes across subjects.")
    study = study_of(runs, arrays, np.arange(len(runs)) // leave_out, target)
    if target.is_graded and any(
        a.dtype.kind not in "iuf" or not np.isfinite(a).all() for a in arrays
    ):
        raise ValueError("The labels must be finite numbers. Make other trials nuisance.")
    if not target.can_be_learnt(arrays):
        raise ValueError("The trials must be of at least two classes, or vary within a run.")
    return study


def score_study(refit: Refit) -> AnyScored:
    """The cross-validated predictions under the true labels, fold after fold."""
    study, (tested, _) = refit.study, refit.tested()
    by_fold = [refit.predict(fold, study.labels) for fold in study.folds]
    true, predicted = np.concatenate(study.labels)[tested], np.concatenate(by_fold)
    places = (
        np.repeat(np.arange(len(by_fold)), list(map(len, by_fold))),
        np.repeat(np.arange(len(study.runs)), list(map(len, study.labels)))[tested],
        np.concatenate([run.trials.onsets for run in study.runs])[tested],
    )
    groups = [row.get("cv_group", "") for run in study.columns for row in run]
    stimulus = stimuli_of([groups[index] for index in tested], true) if groups else None
    if study.target.is_graded:
        baselines = refit.baselines(study.labels, study.folds)
        return ScoredValues(study.target, true, predicted, *places, baselines, stimulus=stimulus)
    true, predicted = np.searchsorted(study.classes, [true, predicted])
    return Scored(list(study.classes), true, predicted, *places, stimulus=stimulus)


def cross_validate(
    decoder: Decoder,
    runs: Sequence[Run],
    labels: Sequence[ArrayLike],
    *,
    leave_out: int = 1,
    permutations: int = 0,
    seed: int = 0,
) -> Evaluation:
    """Cross-validate a decoder over one subject's runs, by default leaving one run out.

    Parameters
    ----------
    decoder : Decoder
        Each fold fits a fresh copy, so this one stays as it is.
    runs : sequence of Run
        Each series has shape (scans, features), with the same features.
    labels : sequence of arrays of shape (trials,)
        For each run, the label of each of its trials.
    leave_out : int, default=1
        How many consecutive runs each fold tests, after training on the rest.
    permutations : int, default=0
        How often to repeat the cross-validation on relabelled trials, for a p-value.
    seed : int, default=0
        Seeds the relabellings.

    Returns
    -------
    Evaluation
        The score, its interval and p-value, and each trial's prediction.
        docs/statistics.md describes the interval and the permutation test.

    Examples
    --------
    >>> import numpy as np, chronobold as cb
    >>> rng = np.random.default_rng(0)
    >>> onsets = np.arange(10, 130, 10)  # seconds
    >>> runs = [cb.Run.from_arrays(rng.normal(size=(75, 20)), 2.0, onsets) for _ in range(3)]
    >>> labels = [rng.permutation(["face", "house"] * 6) for _ in runs]
    >>> cb.cross_validate(cb.LSS(classifier="lda"), runs, labels, permutations=9).null.shape
    (9,)
    """
    if permutations < 0:
        raise ValueError("permutations must be 0 or more.")
    study = checked_study(runs, labels, leave_out, target_of(decoder.target, decoder.period))
    arrays, target = study.labels, study.target
    refit = Refit(study, method_of(decoder))
    scored, null = score_study(refit), np.empty(0)
    if permutations:
        relabelling = checked_relabelling(runs, arrays, seed, target)
        (null,) = refit.null_scores(relabelling, range(1, permutations + 1)).values()
    predicted = scored.predicted if target.is_graded else study.classes[scored.predicted]
    return Evaluation(
        np.nan if target.is_graded else scored.score,
        scored.score_chance,
        scored.interval(),
        p_value(scored.score, null) if permutations else None,
        np.split(predicted, np.cumsum(list(map(len, arrays)))[:-1]),
        null,
        scored.score,
        scored.figures().get("mae"),
    )
