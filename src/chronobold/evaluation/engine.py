"""The one cross-validation: it puts a question to a study, fold by fold.

A question sees a fold's training runs with their labels, and its test runs without theirs. The test
trials' labels come in only when the folds are pooled and scored.
"""

import copy
import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import DataWarning
from chronobold.core.folds import Fold
from chronobold.core.runs import Run
from chronobold.evaluation.controls.removal import without_controls
from chronobold.evaluation.crossed_null import turns
from chronobold.evaluation.patterns import Patterns
from chronobold.evaluation.questions.base import (
    FoldQuestion,
    HeldOut,
    Question,
    RunsQuestion,
    Score,
)
from chronobold.evaluation.relabelling import Relabelling
from chronobold.evaluation.steps import (
    Cut,
    SelectFeatures,
    ShiftLabels,
    Step,
    Stored,
    Training,
    with_shifts_of,
)
from chronobold.evaluation.study import Labels, Method, Study
from chronobold.methods.base import Decoder
from chronobold.methods.features.projections import Projection
from chronobold.methods.features.selection import EstimateCache
from chronobold.methods.trialwise import trial_estimator

logger = logging.getLogger(__name__)

#: A part's score in each subject.
Scores = dict[str, Score]
#: Stands for the subjects where their trials are scored together.
POOLED = "all"


class CrossValidation:
    """A method and its steps, in the features of one part of a place.

    `stored` spares what earlier jobs have learnt, and `cut` may train on less than a fold allows.
    The methods of one study may share the `estimates` that their selectors read.
    """

    def __init__(
        self,
        study: Study,
        method: Method,
        stored: Stored | None = None,
        n_jobs: int = 1,
        cut: Cut = Fold.training,
        estimates: EstimateCache | None = None,
    ) -> None:
        self.study, self.method, self.n_jobs, self.cut = study, method, n_jobs, cut
        self.stored = stored or Stored()
        how = method.seed, n_jobs, self.stored, study.runs[0].controls is not None
        self.features = SelectFeatures(method.features, *how, estimates)
        self.selects = self.features.reads_labels(study.runs[0].n_features)
        self._steps: list[Step] = []
        if method.needs_shift:
            self._steps.append(ShiftLabels(method.shift, self.stored))
        self._adjusted: tuple[Fold, Sequence[Run]] | None = None
        self._latest: tuple[Fold, Projection, list[Run]] | None = None

    def prepare(self, fold: Fold, labels: Labels | None = None) -> "PreparedFold":
        """Under the study's own labels, unless others are given."""
        labels = self.study.labels if labels is None else labels
        if self._adjusted is None or self._adjusted[0] is not fold:  # labellings share it
            self._adjusted = None  # frees its memory
            self._adjusted = fold, without_controls(fold, self.study.runs)
        voxels = Training.of(fold, self._adjusted[1], labels, self.study.target, self.cut)
        return PreparedFold(self, voxels, labels)

    def transformed(self, voxels: Training) -> tuple[Projection, list[Run]]:
        """All runs after the steps. Features that read no label serve the fold's next labelling."""
        if self.selects or self._latest is None or self._latest[0] is not voxels.fold:
            self._latest = None  # frees its memory
            projection = self.features.fit(voxels)
            self._latest = voxels.fold, projection, projection.apply(voxels.whole)
        _, projection, runs = self._latest
        for step in self._steps:
            runs = step.fit(voxels).apply(runs)
        return projection, runs


@dataclass(frozen=True, eq=False)
class TestSide:
    """Some trials of the study's run with this `index`. `trials` index all the study's trials."""

    index: int
    run: Run
    trials: Array


class PreparedFold:
    """A fold under one labelling. Its steps are fitted when something first needs them."""

    def __init__(self, validation: CrossValidation, voxels: Training, labels: Labels) -> None:
        self._validation, self._labels = validation, labels
        #: The training side before any step.
        self.voxels = voxels
        self.fold, self.target = voxels.fold, voxels.target
        self._params: dict[str, object] = {}
        self._move: Callable[[list[TestSide]], list[TestSide]] | None = None
        self._reselected: dict[int, list[Run]] = {}
        self._narrowed: dict[tuple[str, ...], PreparedFold] = {}

    @property
    def classes(self) -> Array:
        """All of the study's, some of which this fold may not train on."""
        return self._validation.study.classes

    @cached_property
    def _transformed(self) -> tuple[Projection, list[Run]]:
        return self._validation.transformed(self.voxels)

    @property
    def projection(self) -> Projection:
        return self._transformed[0]

    @cached_property
    def training(self) -> list[Run]:
        """The training runs, as the method gets them."""
        return self._validation.cut(self.fold, self._transformed[1], self._labels)[0]

    @property
    def labels(self) -> list[Array]:
        """Those of each training run."""
        return self.voxels.labels

    @cached_property
    def testing(self) -> list[TestSide]:
        return self._sides(self.fold)

    @cached_property
    def untrained(self) -> list[TestSide]:
        """The test trials of classes that never train, which are predicted and not scored."""
        return self._sides(self.fold.probing)

    def _sides(self, fold: Fold) -> list[TestSide]:
        starts = self._validation.study.first_trials
        return [
            TestSide(index, run, starts[index] + np.flatnonzero(fold.test[index]))
            for index, run in fold.testing(self._transformed[1]).items()
        ]

    def with_params(self, **params: object) -> "PreparedFold":
        """The same fold and steps, for the method with these further arguments."""
        _ = self.training, self.testing  # so that the copies share them
        twin = copy.copy(self)
        twin._params = params
        return twin

    def moved(self, move: Callable[[list[TestSide]], list[TestSide]]) -> "PreparedFold":
        """The same fold, tested on what `move` makes of its test sides."""
        twin = self.with_params(**self._params)
        twin.testing, twin._move = move(self.testing), move
        return twin

    def trained_on(self, classes: tuple[str, ...]) -> "PreparedFold":
        """The same fold, whose steps and method learn from the trials of these `classes` alone."""
        if (own := self._narrowed.get(classes)) is None:
            pairs = zip(self.fold.train, self._labels, strict=True)
            train = [mask & np.isin(labels, classes) for mask, labels in pairs]
            own = self._validation.prepare(replace(self.fold, train=train), self._labels)
        if self._params:  # the copies for the other times will ask too
            self._narrowed[classes] = own
        own = own.with_params(**self._params)
        return own.moved(self._move) if self._move else own

    def test_stimuli(self) -> Array:
        """The test trials' labels. They are only for a model that predicts the brain from them."""
        return np.concatenate(self._labels)[np.concatenate([side.trials for side in self.testing])]

    def build(self) -> Decoder:
        """The method's decoder, not yet fitted."""
        return self._validation.method.build(self._validation.n_jobs, **self._params)

    def fit(self) -> Decoder:
        decoder = self.build()
        if searched := self._validation.stored.searched(self.fold):
            decoder.resume(searched)
        if prior := self._validation.stored.prior(self.fold, self._labels):
            decoder.borrow_from(prior)
        reselect = self._reselect if self._validation.selects else None
        return decoder.fit_selected(self.training, self.labels, reselect)

    def patterns(self) -> tuple[Patterns, Patterns]:
        """The method's estimates of the training trials, and of the test trials."""
        estimate = trial_estimator(self.build(), self.training, self.labels)
        trained = np.flatnonzero(np.concatenate(self.fold.train))
        tested = np.concatenate([side.trials for side in self.testing])
        trials, space = self._validation.study.trials, self.training[0].space
        return (
            Patterns(estimate(self.training), trials[trained], space),
            Patterns(estimate([side.run for side in self.testing]), trials[tested], space),
        )

    @cached_property
    def _inner_features(self) -> SelectFeatures:
        return self._validation.features.for_inner_folds()

    def _reselect(self, inner: Fold) -> list[Run]:
        """The training runs, with the features that an inner fold of them would choose."""
        if inner.index in self._reselected:
            return self._reselected[inner.index]
        voxels = self.voxels.runs
        side = Training(inner, voxels, *inner.training(voxels, self.labels), self.target)
        runs = with_shifts_of(self._inner_features.fit(side).apply(voxels), self.training)
        if self._params:  # the copies' decoders all have the same inner folds
            self._reselected[inner.index] = runs
        return runs


def held_out(
    question: FoldQuestion,
    validations: Sequence[CrossValidation],
    labellings: Sequence[Labels],
    folds: Sequence[Fold] | None = None,
) -> Iterator[list[HeldOut]]:
    """For each of the parts' `validations`, what the folds found under each labelling."""
    study = validations[0].study
    tested = {fold: _tested(question, fold) for fold in (study.folds if folds is None else folds)}
    tested = {fold: sides for fold, sides in tested.items() if any(map(len, sides))}
    values: list[list[list[Array]]] = [[[] for _ in labellings] for _ in validations]
    # Folds outside, as parts and labellings share a fold's trial estimators and decompositions.
    for fold in tested:
        logger.debug("Fold %d of %d", fold.index + 1, len(study.folds))
        for validation, of_part in zip(validations, values, strict=True):
            for labels, found in zip(labellings, of_part, strict=True):
                found.append(question.on_fold(validation.prepare(fold, labels)))
    if not tested:
        yield from ([] for _ in validations)
        return
    indices = np.concatenate([side for sides in tested.values() for side in sides])
    is_scored = np.concatenate([np.arange(len(a) + len(b)) < len(a) for a, b in tested.values()])
    sizes = [len(scored) + len(unscored) for scored, unscored in tested.values()]
    numbers, trials = np.repeat([fold.index for fold in tested], sizes), study.trials[indices]
    truths = []
    for pooled in map(np.concatenate, labellings):
        baselines = [study.target.baseline(pooled[np.concatenate(fold.train)]) for fold in tested]
        truths.append((pooled[indices], np.repeat(baselines, sizes)))
    for of_part in values:
        yield [
            HeldOut(np.concatenate(found), true, trials, numbers, baseline, is_scored, study)
            for found, (true, baseline) in zip(of_part, truths, strict=True)
        ]


def _tested(question: FoldQuestion, fold: Fold) -> tuple[Array, Array]:
    """The indices of the trials that the fold scores, and of those that it only predicts."""
    scored = np.flatnonzero(np.concatenate(fold.test))
    if not question.tests_untrained:
        return scored, scored[:0]
    return scored, np.flatnonzero(np.concatenate(fold.probing.test))


def subject_scores(question: FoldQuestion, found: HeldOut, is_pooled: bool = False) -> Scores:
    scored = found[found.is_scored]
    by_subject = {POOLED: scored} if is_pooled else scored.by_subject()
    return {subject: question.score(own) for subject, own in by_subject.items()}


def scores(
    question: Question,
    validations: Sequence[CrossValidation],
    labellings: Sequence[Labels],
    folds: Sequence[Fold] | None = None,
    is_pooled: bool = False,
) -> list[list[Scores]]:
    """By part and labelling. `is_pooled` scores the trials of all subjects together."""
    if isinstance(question, RunsQuestion):
        return [_on_whole_runs(question, each, labellings) for each in validations]
    assert isinstance(question, FoldQuestion)
    return [
        [subject_scores(question, each, is_pooled) for each in of_part] or [{} for _ in labellings]
        for of_part in held_out(question, validations, labellings, folds)
    ]


def _on_whole_runs(
    question: RunsQuestion, validation: CrossValidation, labellings: Sequence[Labels]
) -> list[Scores]:
    study, found = validation.study, [Scores() for _ in labellings]
    for subject, own in study.runs_by_subject.items():
        runs = [study.runs[index] for index in own]
        of_subject = [[labels[index] for index in own] for labels in labellings]
        answers = question.on_runs(runs, of_subject, validation.method)
        for by_subject, score in zip(found, answers, strict=True):
            by_subject[subject] = score
    return found


def null_scores(
    question: Question,
    validations: Sequence[CrossValidation],
    relabellings: Sequence[Relabelling],
    numbers: range,
) -> list[dict[str, Array]]:
    """By part and subject, the score under each of the relabellings with these `numbers`."""
    study = validations[0].study
    found: list[dict[str, dict[int, Array]]] = [{} for _ in validations]

    def take_turns(first: int) -> None:
        for turn in turns(study.folds, relabellings, numbers, first):
            by_part = scores(question, validations, turn.labellings, turn.folds)
            for of_part, known in zip(by_part, found, strict=True):
                for number, of_labelling in zip(turn.numbers, of_part, strict=True):
                    for subject, score in of_labelling.items():
                        known.setdefault(subject, {}).setdefault(number, np.asarray(score.value))

    with warnings.catch_warnings():
        # What a decoder says of made-up labels, such as that no voxel is active, is no news.
        warnings.simplefilter("ignore", DataWarning)
        take_turns(0)
        if len(relabellings) > 1 and _lacks_a_turn(study, found[0], numbers):
            take_turns(1)
    return [
        {subject: np.array([own[number] for number in numbers]) for subject, own in known.items()}
        for known in found
    ]


def _lacks_a_turn(study: Study, known: dict[str, dict[int, Array]], numbers: range) -> bool:
    """Whether a subject is tested in only one direction, which must then give all its scores."""
    is_tested = np.any([np.concatenate(fold.test) for fold in study.folds], axis=0)
    subjects = set(study.trials.subject[is_tested].tolist())
    return any(len(known.get(subject, ())) < len(numbers) for subject in subjects)
