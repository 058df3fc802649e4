"""Time as an axis that crosses a place: a question put at each time after the onset.

By default a trial's pattern is the scan at that time, and each time has a fit of its own. An entry
of `methods` is instead fitted once, as in an ROI, and tested with the trials moved in time.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from annotated_types import MinLen

from chronobold.core.arrays import Array
from chronobold.core.compaction import Compaction
from chronobold.core.deconvolution import Deconvolution
from chronobold.core.design import Window, check_window, delayed
from chronobold.core.estimators import sampling_operator
from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.core.options import Duration, Permutations, option
from chronobold.core.runs import Run
from chronobold.core.target import Target
from chronobold.evaluation.engine import PreparedFold, TestSide
from chronobold.evaluation.questions.base import (
    FoldQuestion,
    HeldOut,
    Question,
    RunsQuestion,
    Score,
)
from chronobold.evaluation.questions.decode import Decode, only_label, scored
from chronobold.evaluation.steps import Training
from chronobold.evaluation.study import Labels, Method
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.learn.classifiers import ClassifierName, ClassifierOptions, softmax
from chronobold.methods.trialwise import RegressingDecoder

#: When the canonical response to a brief event peaks.
PEAK_S = CANONICAL_DELAY_S - 1
_MOST_TIMES = 200


@dataclass(frozen=True, kw_only=True)
class TimecourseOptions:
    """The times, and what is asked at each. The folds are the analysis's."""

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
    questions: Annotated[list[str], MinLen(1)] = option(
        ["decode"], "Of `decode`, `pairwise`, `rsa`, `similarity` and `encoding`."
    )
    methods: list[str] | None = option(
        None,
        "Entries of `methods`, each fitted as in an ROI and tested at every time. Default: the "
        "`classifier` on the scan at each time, with the top-level `features`.",
    )
    permutations: Permutations | None = option(
        None, "Relabellings for each subject's p-values. Default: the top-level number."
    )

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
        ClassifierOptions(
            classifier=self.classifier, classifier_options=self.classifier_options
        ).named()
        of_scans = self.estimate != "scans" or self.generalise or self.evidence_from_s
        if self.methods and (of_scans or self.classifier != "logistic"):
            raise ValueError(
                "estimate, generalise, evidence_from_s and classifier are for the scan at each "
                "time, which `methods` replaces"
            )
        if "decode" not in self.questions and (self.generalise or self.evidence_from_s):
            raise ValueError("generalise and evidence_from_s need the question `decode`")

    def scan_method(self, target: Target, features: FeatureOptions, seed: int = 0) -> Method:
        """What reads the scan at each time."""
        params = {"classifier": self.classifier, "classifier_options": self.classifier_options}
        return Method("", f"{__name__}:AtTime", params | target.settings, features, seed)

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

    def __init__(self, training: Training, options: TimecourseOptions) -> None:
        self.times, window = options.times(training.whole)
        lags = np.r_[self.times, window]
        self._known: dict[Hashable, Array] = {}
        self._make: Callable[[Run], Array] = lambda run: sampling_operator(run, lags)
        if options.estimate == "deconvolved":
            target, labels = training.target, training.labels
            coded, pooled = target.centred(labels), np.concatenate(labels)
            if not target.is_continuous:  # a classifier also learns from what differs between runs
                outputs = target.outputs(pooled)
                coded = [target.encode(own, outputs) - target.centre(pooled) for own in labels]
            self._make = Deconvolution.fit(training.runs, coded, lags).operator

    def __call__(self, run: Run) -> Array:
        """After the times comes the mean of the evidence's window, if there is one."""
        arrays = (run.frame_times, run.scans, run.trials.onsets, run.context.onsets)
        key = (run.filter, run.nuisance, *(array.tobytes() for array in arrays))
        if key not in self._known:
            times, window = np.split(self._make(run).astype(np.float32), [len(self.times)])
            self._known[key] = np.r_[times, window.mean(axis=0)[None]] if len(window) else times
        return self._known[key]


@dataclass(kw_only=True, eq=False)
class AtTime(RegressingDecoder):
    """Learns from the `sampler`'s time with this `index`."""

    sampler: Callable[[Run], Array] = field(
        default=lambda run: sampling_operator(run, np.r_[PEAK_S])
    )
    index: int = 0

    def _operator(self, run: Run) -> Array:
        return self.sampler(run)[self.index][None]

    def _known_operator(self, run: Run) -> Array:
        return self._operator(run)

    def scores_at(self, run: Run, times: Array) -> Array:
        """Shape (trials, times, outputs), at the times with these indices."""
        operator = self.sampler(run)[times].swapaxes(0, 1)
        scores = self.model_.scores(Compaction([run], [operator.reshape(1, -1, len(run.scans))]))
        return np.asarray(scores - self.offsets_).reshape(*operator.shape[:2], -1)


class _Samplers:
    """The latest fold's, which the parts of a place share."""

    def __init__(self, options: TimecourseOptions) -> None:
        self._options, self._fold = options, object()
        self._known: dict[bytes, _Sampler] = {}

    def of(self, fold: PreparedFold) -> _Sampler:
        if fold.fold is not self._fold:
            self._fold, self._known = fold.fold, {}
        reads_labels = self._options.estimate == "deconvolved"
        key = np.concatenate(fold.labels).tobytes() if reads_labels else b""
        if key not in self._known:
            self._known[key] = _Sampler(fold.voxels, self._options)
        return self._known[key]


def _read_at(run: Run, time_s: float) -> Run:
    """The run on a clock by which this time after an onset is that of the response's peak."""
    return delayed(run, CANONICAL_DELAY_S + time_s - PEAK_S)


def _moved(sides: Sequence[TestSide], times: Array) -> list[TestSide]:
    """The `sides` for one time after the other."""
    return [replace(side, run=_read_at(side.run, time_s)) for time_s in times for side in sides]


def _by_trial(values: Array, n_times: int) -> Array:
    """From (times × trials, ...) to (trials, times, ...)."""
    return values.reshape(n_times, -1, *values.shape[1:]).swapaxes(0, 1)


def _stacked(scores: Sequence[Score], shape: tuple[int, ...]) -> Score:
    values, chance = np.reshape([(score.value, score.chance) for score in scores], (*shape, 2)).T
    return Score(values.T, chance.T)


class FoldsOverTime(FoldQuestion):
    """Any `question` with folds. Its score has shape (times, 1)."""

    def __init__(self, question: FoldQuestion, options: TimecourseOptions) -> None:
        self.question, self.options = question, options
        self._samplers = _Samplers(options)

    def on_fold(self, fold: PreparedFold) -> Array:
        times = self.options.times(fold.voxels.whole)[0]
        if self.options.methods:
            moved = fold.moved(lambda sides: _moved(sides, times))
            return _by_trial(self.question.on_fold(moved), len(times))
        sampler = self._samplers.of(fold)
        at_each = (fold.with_params(sampler=sampler, index=index) for index in range(len(times)))
        return np.stack([self.question.on_fold(each) for each in at_each], axis=1)

    def score(self, held_out: HeldOut) -> Score:
        by_time = held_out.values.swapaxes(0, 1)
        scores = [self.question.score(held_out.with_values(each)) for each in by_time]
        return _stacked(scores, (len(scores), 1))


class DecodeOverTime(FoldsOverTime):
    """Decoding, which also keeps each trial's evidence, and may test every time's fit at all.

    Its values have two fields. `predicted` has shape (train times, test times), with one test time
    unless it generalises. `evidence` (times, classes) holds probabilities if the decoder has them,
    and NaN for a class that the fold did not train on.
    """

    tests_untrained = True

    def on_fold(self, fold: PreparedFold) -> Array:
        times, target = self.options.times(fold.voxels.whole)[0], fold.target
        shape = len(times), len(times) if self.options.generalise else 1
        labels = float if target.is_continuous else fold.classes.dtype
        kinds: list[Any] = [
            ("predicted", labels, shape),
            ("evidence", float, (len(times), len(fold.classes))),
        ]
        if has_cells := self._is_skewed(target):
            kinds.append(("cells", np.float32, (*shape, len(fold.classes))))
        n_trials = np.concatenate([*fold.fold.test, *fold.fold.probe]).sum()
        values = np.zeros(n_trials, kinds)
        values["evidence"] = np.nan
        if not target.can_be_learnt(fold.labels):
            values["predicted"] = only_label(fold)
            return values
        sides = fold.testing + fold.untrained
        read = self._method_scores if self.options.methods else self._scan_scores
        scores, evidence = read(fold, sides, times)
        outputs = target.outputs(np.concatenate(fold.labels))
        predicted = target.predict(scores.reshape(-1, len(outputs)), outputs)
        values["predicted"] = predicted.reshape(n_trials, *shape)
        if has_cells:
            values["cells"] = np.nan
            values["cells"][..., np.isin(fold.classes, outputs)] = scores
        evidence = softmax(evidence) if fold.build().has_probabilities else evidence
        values["evidence"][..., np.isin(fold.classes, outputs)] = evidence
        return values

    def _method_scores(
        self, fold: PreparedFold, sides: list[TestSide], times: Array
    ) -> tuple[Array, Array]:
        decoder = fold.fit()
        found = [decoder.decision_function(side.run) for side in _moved(sides, times)]
        scores = _by_trial(np.concatenate(found), len(times))
        return scores[:, :, None], scores

    def _scan_scores(
        self, fold: PreparedFold, sides: list[TestSide], times: Array
    ) -> tuple[Array, Array]:
        """Shapes (trials, train times, test times, outputs) and (trials, times, outputs)."""
        sampler, every = self._samplers.of(fold), np.arange(len(times))

        def tested(index: int, at: Array) -> Array:
            decoder = fold.with_params(sampler=sampler, index=index).fit()
            assert isinstance(decoder, AtTime)
            return np.concatenate([decoder.scores_at(side.run, at) for side in sides])

        generalises = self.options.generalise
        by_time = [
            tested(index, every if generalises else every[[index]]) for index in every.tolist()
        ]
        scores = np.stack(by_time, axis=1)
        if self.options.evidence_from_s:
            return scores, tested(len(times), every)
        return scores, scores[:, every, every * generalises]

    def score(self, held_out: HeldOut) -> Score:
        predicted = held_out.values["predicted"]
        # Numbers are quicker to compare than names, so the labels are coded once for all times.
        whole = scored(held_out.with_values(predicted.reshape(len(predicted), -1)))
        cells = [replace(whole, predicted=each) for each in whole.predicted.T]
        found = _stacked([Score(c.score, c.score_chance) for c in cells], predicted.shape[1:])
        if not self._is_skewed(whole.target):
            return found
        is_diagonal = np.eye(predicted.shape[1], dtype=bool)
        lean = _accuracy_without_means(held_out.values["cells"], whole.true)
        return Score(found.value, np.where(is_diagonal, found.chance, lean))

    def _is_skewed(self, target: Target) -> bool:
        """Whether another time's decoder meets what deconvolution leaves of the neighbours.

        That has a mean of zero. But where classes repeat it is mostly small and for the trial's
        class, and seldom large and against it, which an accuracy takes for information.
        """
        is_deconvolved = self.options.estimate == "deconvolved"
        return is_deconvolved and self.options.generalise and not target.is_continuous


def _accuracy_without_means(evidence: Array, true: Array) -> Array:
    """The balanced accuracy of `evidence` (trials, ..., classes) if all classes had one mean."""
    centred = evidence - np.nanmean(evidence, axis=-1, keepdims=True)
    members = {code: true == code for code in np.unique(true)}
    means = {code: np.nan_to_num(centred[own]).mean(axis=0) for code, own in members.items()}
    shared, shares = np.mean(list(means.values()), axis=0), []
    for code, own in members.items():
        levelled = np.nan_to_num(centred[own] - means[code] + shared, nan=-np.inf)
        shares.append((levelled.argmax(axis=-1) == code).mean(axis=0))
    return np.asarray(np.mean(shares, axis=0))


class RunsOverTime(RunsQuestion):
    """Any `question` without folds, with the response's peak modelled at each time."""

    def __init__(self, question: RunsQuestion, options: TimecourseOptions) -> None:
        self.question, self.options = question, options

    def on_runs(
        self, runs: Sequence[Run], labellings: Sequence[Labels], method: Method
    ) -> list[Score]:
        by_time = [
            self.question.on_runs([_read_at(run, time_s) for run in runs], labellings, method)
            for time_s in self.options.times(runs)[0]
        ]
        return [_stacked(scores, (len(scores), 1)) for scores in zip(*by_time, strict=True)]


def over_time(question: Question, options: TimecourseOptions) -> Question:
    if isinstance(question, RunsQuestion):
        return RunsOverTime(question, options)
    assert isinstance(question, FoldQuestion)
    kind = DecodeOverTime if isinstance(question, Decode) else FoldsOverTime
    return kind(question, options)
