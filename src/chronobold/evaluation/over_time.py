"""Decoding at each time after the onset, and from each time to every other."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from chronobold.core.arrays import Array
from chronobold.core.compaction import Compaction
from chronobold.core.deconvolution import Deconvolution
from chronobold.core.design import Window, check_window
from chronobold.core.estimators import sampling_operator
from chronobold.core.folds import Fold
from chronobold.core.options import Duration, option
from chronobold.core.runs import Run
from chronobold.core.target import target_of
from chronobold.evaluation.refit import checked_study
from chronobold.evaluation.study import Study
from chronobold.methods.base import Reselect
from chronobold.methods.features.projections import depends_on_labels, fold_projection, reselector
from chronobold.methods.features.selection import Estimates, FeatureOptions, select
from chronobold.methods.learn.classifiers import ClassifierName, ClassifierOptions, softmax
from chronobold.methods.trialwise import RegressingDecoder

_MOST_TIMES = 200
_ALL_FEATURES = FeatureOptions(method="none")


@dataclass(frozen=True, kw_only=True)
class TimecourseOptions:
    """A classifier for each time, with the analysis's folds and its top-level `features`."""

    is_enabled_by_name: ClassVar[bool] = True

    enabled: bool = option(False, "Giving the section, even as `timecourse: {}`, switches it on.")
    range_s: Window = option((-2.0, 16.0), "The first and the last time after the onset.")
    step_s: Duration | None = option(None, "The times' spacing. Default: one TR.")
    estimate: Literal["scans", "deconvolved"] = option(
        "scans",
        "The scan interpolated at each time, or that without the neighbouring trials' responses.",
    )
    generalise: bool = option(False, "Also test each time's decoder at every other time.")
    evidence_from_s: Window | None = option(
        None,
        "`evidence.csv` comes from one decoder, trained on the mean of these times. Default: from "
        "each time's own decoder.",
    )
    classifier: ClassifierName = option("logistic", "As a method's `classifier`.")
    classifier_options: dict[str, Any] = option({}, "The arguments of a named `classifier`.")

    def __post_init__(self) -> None:
        check_window(self.range_s, "range_s")
        check_window(self.evidence_from_s, "evidence_from_s")
        if self.estimate not in ("scans", "deconvolved"):
            raise ValueError(f"estimate must be 'scans' or 'deconvolved', not {self.estimate!r}")
        if self.step_s is not None and not self.step_s > 0:
            raise ValueError("step_s must be positive")
        for start, stop in filter(None, (self.range_s, self.evidence_from_s)):
            if stop - start > _MOST_TIMES * (self.step_s or 1):
                raise ValueError(f"a range is in seconds, and spans at most {_MOST_TIMES} steps")
        ClassifierOptions(**self.classifying).named()

    @property
    def classifying(self) -> dict[str, Any]:
        return {"classifier": self.classifier, "classifier_options": self.classifier_options}

    def times(self, runs: Sequence[Run]) -> tuple[Array, Array]:
        """The times to decode at, and those that the evidence is learnt from, if any."""
        step = self.step_s or min(run.tr_s for run in runs)
        start, stop = self.range_s
        times = (start + step * np.arange(int((stop - start) / step + 1e-6) + 1)).round(6)
        if self.evidence_from_s is None:
            return times, np.empty(0)
        start, stop = self.evidence_from_s
        return times, np.linspace(start, stop, int(np.ceil((stop - start) / step - 1e-6)) + 1)


class _Sampler:
    """One fold's operators (times, trials, scans). They read no voxel, so regions share them."""

    def __init__(self, study: Study, fold: Fold, options: TimecourseOptions) -> None:
        times, window = options.times(study.runs)
        self._count, lags = len(times), np.r_[times, window]
        self._known: dict[Hashable, Array] = {}
        self._make: Callable[[Run], Array] = lambda run: sampling_operator(run, lags)
        if options.estimate == "deconvolved":
            runs, labels = fold.training(study.runs, study.labels)
            target, pooled = study.target, np.concatenate(labels)
            coded = target.centred(labels)
            if not target.is_graded:  # a classifier also learns from what differs between runs
                outputs = target.outputs(pooled)
                coded = [target.encode(own, outputs) - target.centre(pooled) for own in labels]
            self._make = Deconvolution.fit(runs, coded, lags).operator

    def __call__(self, run: Run) -> Array:
        """After the times comes the mean of the evidence's window, if there is one."""
        arrays = (run.frame_times, run.scans, run.trials.onsets, run.context.onsets)
        key = (run.filter, run.nuisance, *(each.tobytes() for each in arrays))
        if key not in self._known:
            times, window = np.split(self._make(run).astype(np.float32), [self._count])
            self._known[key] = np.r_[times, window.mean(axis=0)[None]] if len(window) else times
        return self._known[key]


@dataclass(kw_only=True, eq=False)
class _AtTime(RegressingDecoder):
    """Learns from the `sampler`'s time with this `index`."""

    sampler: _Sampler
    index: int

    def _operator(self, run: Run) -> Array:
        return self.sampler(run)[self.index][None]

    def _known_operator(self, run: Run) -> Array:
        return self._operator(run)

    def scores_at(self, run: Run, times: Array) -> Array:
        """Shape (trials, times, outputs), at the times with these indices."""
        operator = self.sampler(run)[times].swapaxes(0, 1)
        scores = self.model_.scores(Compaction([run], [operator.reshape(1, -1, len(run.scans))]))
        return np.asarray(scores - self.offsets_).reshape(*operator.shape[:2], -1)


@dataclass(frozen=True, eq=False)
class Tested:
    """Some trials of one run, as one fold predicted them.

    `predicted` has shape (trials, train times, test times), with one test time unless the decoders
    generalise. `evidence` (trials, times, outputs) holds probabilities if it `is_probability`.
    """

    run: int
    trials: Array
    is_scored: bool
    baseline: float
    outputs: Array
    predicted: Array
    evidence: Array
    is_probability: bool


def _remembered(reselect: Reselect | None) -> Reselect | None:
    """Every time's decoder has the same inner folds."""
    if reselect is None:
        return None
    known: dict[int, Sequence[Run]] = {}
    return lambda fold: known.get(fold.index) or known.setdefault(fold.index, reselect(fold))


def _test_fold(
    study: Study,
    fold: Fold,
    sampler: _Sampler,
    options: TimecourseOptions,
    features: FeatureOptions,
    seed: int,
) -> list[Tested]:
    target, (voxels, known) = study.target, fold.training(study.runs, study.labels)
    chosen = None
    if depends_on_labels(features, voxels[0].n_features):
        chosen = select(features, voxels, known, Estimates(), seed, 1, target).chosen
    runs = fold_projection(features, study.runs, voxels, chosen, None).apply(study.runs)
    training = fold.training(runs, study.labels)[0]
    again = _remembered(reselector(features, voxels, known, training, seed))
    sides = [
        (index, run, np.flatnonzero(side.test[index]), side is fold)
        for side in (fold, fold.probing)
        for index, run in side.testing(runs).items()
    ]
    every = np.arange(len(options.times(runs)[0]))
    given: dict[str, Any] = options.classifying | target.settings | {"random_state": seed}
    found = []  # by training time and then by side; only one decoder is held at a time
    for index in range(len(sampler(training[0]))):
        decoder = _AtTime(sampler=sampler, index=index, **given)
        decoder.fit_selected(training, known, again)
        at = every if options.generalise or index == len(every) else every[[index]]
        found.append([decoder.scores_at(run, at) for _, run, _, _ in sides])
    tested, baseline = [], target.baseline(np.concatenate(known))
    for (index, _, trials, is_scored), *by_time in zip(sides, *found, strict=True):
        scores = np.stack(by_time[: len(every)], axis=1)
        own = scores[:, every, every * options.generalise]
        evidence = by_time[-1] if options.evidence_from_s else own
        outputs, is_probability = decoder.classes_, decoder.has_probabilities
        predicted = target.predict(scores.reshape(-1, len(outputs)), outputs)
        results = (
            predicted.reshape(scores.shape[:3]),
            softmax(evidence) if is_probability else evidence,
            is_probability,
        )
        tested.append(Tested(index, trials, is_scored, baseline, outputs, *results))
    return tested


def decode_over_time(
    studies: Sequence[Study],
    options: TimecourseOptions,
    features: FeatureOptions = _ALL_FEATURES,
    seed: int = 0,
) -> list[list[Tested]]:
    """For each of the `studies`, which differ in their features alone."""
    found: list[list[Tested]] = [[] for _ in studies]
    for fold in studies[0].folds:
        sampler = _Sampler(studies[0], fold, options)
        for study, own in zip(studies, found, strict=True):
            own += _test_fold(study, fold, sampler, options, features, seed)
    return found


def score_over_time(study: Study, tested: Sequence[Tested]) -> tuple[Array, Array]:
    """The scores of these trials and their chance, each of shape (train times, test times)."""
    sizes = [len(each.trials) for each in tested]
    true = np.concatenate([study.labels[each.run][each.trials] for each in tested])
    runs, baseline = (
        np.repeat([getattr(t, k) for t in tested], sizes) for k in ("run", "baseline")
    )
    predicted = np.concatenate([each.predicted for each in tested])
    if not study.target.is_graded:  # numbers are quicker to compare than names
        true, predicted = (np.searchsorted(study.classes, each) for each in (true, predicted))
    cells = predicted.reshape(len(true), -1).T
    figures = [
        (study.target.score(true, each, runs, baseline), study.target.chance(true, each))
        for each in cells
    ]
    scores, chance = np.transpose(figures).reshape(2, *predicted.shape[1:])
    if not study.target.is_graded and any("cv_side" in row for run in study.columns for row in run):
        # Cross-decoding may test fewer classes than the decoders choose from.
        n_trained = len({name for each in tested for name in each.outputs})
        chance = np.minimum(chance, 1 / n_trained)
    return scores, chance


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
    (tested,) = decode_over_time([study], options)
    scores, chance = score_over_time(study, tested)
    evidence = []
    for each in tested:  # a fold may have lacked a class
        whole = np.full((*each.evidence.shape[:2], len(study.classes)), np.nan)
        whole[..., np.isin(study.classes, each.outputs)] = each.evidence
        evidence.append(np.nan_to_num(whole) if each.is_probability else whole)
    own = (np.diag(each) if generalise else each[:, 0] for each in (scores, chance))
    matrix = scores if generalise else None
    return Timecourse(options.times(runs)[0], next(own), next(own), study.classes, matrix, evidence)
