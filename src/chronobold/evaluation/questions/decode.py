"""Decoding: each test trial's class, number or angle, as a method predicts it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from chronobold.core.arrays import Array
from chronobold.evaluation.questions.base import FoldQuestion, HeldOut, Score
from chronobold.evaluation.scores import Scored, stimuli_of
from chronobold.evaluation.value_scores import AnyScored, ScoredValues

if TYPE_CHECKING:
    from chronobold.evaluation.engine import PreparedFold


@dataclass(frozen=True)
class Decode(FoldQuestion):
    def on_fold(self, fold: "PreparedFold") -> Array:
        """The predicted labels."""
        if not fold.target.can_be_learnt(fold.labels):
            return np.repeat(only_label(fold), np.concatenate(fold.fold.test).sum())
        decoder = fold.fit()
        return np.concatenate([decoder.predict(side.run) for side in fold.testing])

    def score(self, held_out: HeldOut) -> Score:
        found = scored(held_out)
        return Score(found.score, found.score_chance)


def only_label(fold: "PreparedFold") -> float | str:
    """The answer of a small or relabelled training set with one class, or one value in each run."""
    trained = np.concatenate(fold.labels)
    return fold.target.baseline(trained) or trained[0]


def scored(held_out: HeldOut, with_stimuli: bool = False) -> AnyScored:
    """Of predicted labels. Only an interval needs the stimuli that `cv.group_by` keeps apart."""
    study, trials = held_out.study, held_out.trials
    places = held_out.fold, trials.run, trials.onset
    stimulus = None
    if with_stimuli:
        stimulus = stimuli_of([row.get("cv_group", "") for row in trials.columns], held_out.true)
    if study.target.is_continuous:
        labels = held_out.true, held_out.values
        return ScoredValues(study.target, *labels, *places, held_out.baseline, stimulus=stimulus)
    true, predicted = (
        study.classes.searchsorted(each) for each in (held_out.true, held_out.values)
    )
    classes = study.classes.tolist()
    return Scored(classes, true, predicted, *places, stimulus=stimulus, n_trained=study.n_trained)
