"""The Python API's analyses of one subject's runs in memory: `cross_validate` and `timecourse`."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from chronobold.core.arrays import Array
from chronobold.core.design import Window
from chronobold.core.folds import Fold
from chronobold.core.runs import Run, RunKey, share_kernel
from chronobold.core.target import CLASSES, Target, target_of
from chronobold.evaluation.confounding import checked_relabelling
from chronobold.evaluation.engine import CrossValidation, held_out, null_scores
from chronobold.evaluation.over_time import DecodeOverTime, TimecourseOptions
from chronobold.evaluation.questions.decode import Decode, scored
from chronobold.evaluation.significance import p_value
from chronobold.evaluation.study import Method, Study
from chronobold.evaluation.value_scores import AnyScored
from chronobold.methods.base import Decoder
from chronobold.methods.features.selection import FeatureOptions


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

    def build(self, n_jobs: int = 1, **params: object) -> Decoder:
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
    arrays = [np.asarray(run_labels) for run_labels in labels]
    if [array.shape for array in arrays] != [(len(run.trials),) for run in runs]:
        raise ValueError("labels must hold an array for each run, with a label for each trial.")
    if not all(map(len, arrays)):
        raise ValueError("Every run needs a trial. Leave out those that have none.")
    if not 1 <= leave_out < len(runs):
        raise ValueError("leave_out must leave a run to train on.")
    if len({run.subject for run in runs}) > 1:
        raise ValueError("The runs must be one subject's. The workflow decodes across subjects.")
    study = study_of(runs, arrays, np.arange(len(runs)) // leave_out, target)
    if target.is_continuous and any(
        a.dtype.kind not in "iuf" or not np.isfinite(a).all() for a in arrays
    ):
        raise ValueError("The labels must be finite numbers. Make other trials nuisance.")
    if not target.can_be_learnt(arrays):
        raise ValueError("The trials must be of at least two classes, or vary within a run.")
    return study


def cross_validated(validation: CrossValidation) -> AnyScored:
    """The predictions under the true labels, fold after fold."""
    ((found,),) = held_out(Decode(), [validation], [validation.study.labels])
    return scored(found, with_stimuli=True)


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
    validation = CrossValidation(study, method_of(decoder))
    found, null = cross_validated(validation), np.empty(0)
    if permutations:
        relabelling = checked_relabelling(runs, arrays, seed, target)
        numbers = range(1, permutations + 1)
        (null,) = null_scores(Decode(), [validation], [relabelling], numbers)[0].values()
    predicted = found.predicted if target.is_continuous else study.classes[found.predicted]
    return Evaluation(
        np.nan if target.is_continuous else found.score,
        found.score_chance,
        found.interval(),
        p_value(found.score, null) if permutations else None,
        np.split(predicted, np.cumsum(list(map(len, arrays)))[:-1]),
        null,
        found.score,
        found.metrics().get("mae"),
    )


@dataclass(frozen=True, eq=False)
class Timecourse:
    """The result of `timecourse`."""

    times_s: Array
    scores: Array
    chance: Array
    classes: Array
    matrix: Array | None = field(repr=False)
    evidence: list[Array] = field(repr=False)


def timecourse(
    runs: Sequence[Run],
    labels: Sequence[ArrayLike],
    range_s: Window = (-2.0, 16.0),
    *,
    step_s: float | None = None,
    estimate: Literal["scans", "deconvolved"] = "scans",
    generalise: bool = False,
    evidence_from_s: Window | None = None,
    classifier: Any = "logistic",
    target: str = "classes",
    period: float | None = None,
    leave_out: int = 1,
) -> Timecourse:
    """Decode one subject's trials at each time after their onset, leaving out runs.

    Parameters
    ----------
    runs : sequence of Run
        Each series has shape (scans, features), with the same features.
    labels : sequence of arrays of shape (trials,)
        For each run, the label of each of its trials.
    range_s : tuple[float, float], default=(-2, 16)
        The first and the last time, in seconds after the onset.
    step_s : float, optional
        The times' spacing in seconds. By default it is one TR.
    estimate : 'scans' or 'deconvolved', default='scans'
        The scan interpolated at each time, or that without the neighbouring trials' responses.
    generalise : bool, default=False
        Whether to test each time's decoder at every other time too.
    evidence_from_s : tuple[float, float], optional
        The evidence comes from one decoder, trained on the mean of these times, in seconds. By
        default it comes from each time's own decoder.
    classifier : str or scikit-learn classifier, default='logistic'
        As a decoder's. Numbers and angles are predicted by ridge regression.
    target : 'classes' or 'number' or 'angle', default='classes'
        What the labels are.
    period : float, optional
        With angles, the full turn in their units.
    leave_out : int, default=1
        How many consecutive runs each fold tests, after training on the rest.

    Returns
    -------
    Timecourse
        `times_s`, `scores` (balanced accuracy, r or fidelity) and `chance` have shape (times,).
        With `generalise`, `matrix` has shape (train times, test times). `evidence` holds an array
        (trials, times, classes) for each run, in the order of `classes`: probabilities where the
        classifier has them, and otherwise its scores.

    Examples
    --------
    >>> import numpy as np, chronobold as cb
    >>> rng = np.random.default_rng(0)
    >>> onsets = np.arange(10, 130, 10)  # seconds
    >>> runs = [cb.Run.from_arrays(rng.normal(size=(75, 20)), 2.0, onsets) for _ in range(3)]
    >>> labels = [rng.permutation(["face", "house"] * 6) for _ in runs]
    >>> found = cb.timecourse(runs, labels, (0, 6), generalise=True)
    >>> found.times_s.tolist(), found.matrix.shape, found.evidence[0].shape
    ([0.0, 2.0, 4.0, 6.0], (4, 4), (12, 4, 2))
    """
    options = TimecourseOptions(
        range_s=range_s,
        step_s=step_s,
        estimate=estimate,
        generalise=bool(generalise),
        evidence_from_s=evidence_from_s,
        classifier=classifier,
    )
    study = checked_study(runs, labels, leave_out, target_of(target, period))
    method = options.scan_method(study.target, FeatureOptions(method="none"))
    validation, question = CrossValidation(study, method), DecodeOverTime(Decode(), options)
    ((found,),) = held_out(question, [validation], [study.labels])
    score, evidence = question.score(found), found.values["evidence"]
    if method.build().has_probabilities:  # a fold may have lacked a class
        evidence = np.nan_to_num(evidence)
    matrix, chance = np.asarray(score.value), np.asarray(score.chance)
    return Timecourse(
        times_s=options.times(runs)[0],
        scores=np.diag(matrix) if generalise else matrix[:, 0],
        chance=np.diag(chance) if generalise else chance[:, 0],
        classes=study.classes,
        matrix=matrix if generalise else None,
        evidence=np.split(evidence, study.first_trials[1:]),
    )
