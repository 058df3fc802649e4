"""What scores the spheres: the engine for any question and method, or one of two fast paths."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import DataWarning
from chronobold.core.runs import share_kernel
from chronobold.evaluation.engine import CrossValidation, scores
from chronobold.evaluation.questions.base import Question
from chronobold.evaluation.questions.rsa import ModelFit
from chronobold.evaluation.searchlight.linear import LinearScorer
from chronobold.evaluation.searchlight.sweep import Scorer, Tile
from chronobold.evaluation.steps import Delayed, Labels, LearnDelay, Training
from chronobold.evaluation.study import Method, Study
from chronobold.methods.features.projections import Subset

_MOST_COLUMNS = 1024  # labellings times outputs at once, which bounds a thread's memory

#: Makes the scorer of a study under some labellings.
Scoring = Callable[[Study, Sequence[Labels]], Scorer]


def side_by_side(scorers: Sequence[Scorer]) -> Scorer:
    return lambda tile: np.hstack([scorer(tile) for scorer in scorers])


def _sphere_studies(study: Study, tile: Tile) -> Iterator[Study]:
    for places in tile.spheres():
        inside = np.zeros(study.runs[0].n_features, bool)
        inside[tile.features[places]] = True
        space, pairs = study.space.select(inside), zip(study.runs, tile.series, strict=True)
        runs = [run.with_series(np.ascontiguousarray(own[places].T), space) for run, own in pairs]
        yield replace(study, runs=share_kernel(runs))


@dataclass(frozen=True)
class EachSphere:
    """A `Scoring` that puts the `question` to each sphere as it would to an ROI."""

    question: Question
    method: Method

    def __call__(self, study: Study, labellings: Sequence[Labels]) -> Scorer:
        def score(tile: Tile) -> Array:
            found = []
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataWarning)  # most spheres hold nothing
                for sphere in _sphere_studies(study, tile):
                    validation = CrossValidation(sphere, self.method)
                    (own,) = scores(self.question, [validation], labellings, is_pooled=True)
                    found.append([s.value - s.chance for each in own for s in each.values()])
            return np.nan_to_num(found)  # a sphere without a score counts as at chance

        return score


def fold_delays(
    study: Study, delay_s: float | Literal["learnt"], centres: Array | None = None
) -> dict[int, Delayed]:
    """By fold. One that is learnt comes from all features, or from the `centres` (features,)."""
    if not isinstance(delay_s, str):
        return {fold.index: Delayed(delay_s) for fold in study.folds}
    runs = share_kernel(study.runs)
    step, runs = LearnDelay(), runs if centres is None else Subset(centres).apply(runs)
    return {
        fold.index: step.fit(Training.of(fold, runs, study.labels, study.target))
        for fold in study.folds
    }


@dataclass(frozen=True, eq=False)
class Linear:
    """The `Scoring` of the searchlight's own decoder, which solves a tile's spheres at once."""

    method: str
    delays: Mapping[int, Delayed]

    def __call__(self, study: Study, labellings: Sequence[Labels]) -> Scorer:
        step = max(_MOST_COLUMNS // len(study.classes), 1)
        batches = [labellings[start : start + step] for start in range(0, len(labellings), step)]
        return side_by_side(
            [LinearScorer(study, self.method, each, self.delays) for each in batches]
        )


@dataclass(frozen=True)
class SharedModelFit:
    """The fast `Scoring` of a `ModelFit`, whose GLMs are fitted once for a tile's spheres."""

    question: ModelFit

    def __call__(self, study: Study, labellings: Sequence[Labels]) -> Scorer:
        model = self.question.model_of(study.runs[0].subject, study.classes)

        def score(tile: Tile) -> Array:
            pairs = zip(study.runs, tile.series, strict=True)
            runs = [run.with_series(own[:-1].T) for run, own in pairs]
            found = np.zeros((len(labellings), len(tile.members)))
            for fits, labels in zip(found, labellings, strict=True):
                patterns = self.question.patterns(runs, labels)
                if len(patterns.conditions) < len(study.classes):  # a rare class was moved off
                    fits[:] = 1  # which must not count in the true labelling's favour
                else:
                    fits[:] = [self.question.fit(patterns.select(s), model) for s in tile.spheres()]
            return np.nan_to_num(found.T)

        return score
