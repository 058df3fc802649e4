"""What scores the spheres: the engine for any question and method, or a fast path."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import DataWarning
from chronobold.core.runs import share_kernel
from chronobold.evaluation.distances import condition_patterns
from chronobold.evaluation.engine import POOLED, CrossValidation, scores
from chronobold.evaluation.questions.base import Question
from chronobold.evaluation.questions.encoding import Encoding
from chronobold.evaluation.questions.rsa import ModelFit, samples
from chronobold.evaluation.searchlight.linear import LinearScorer
from chronobold.evaluation.searchlight.sweep import Scorer, Tile
from chronobold.evaluation.steps import Delayed, LearnDelay, Training
from chronobold.evaluation.study import Labels, Method, Study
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
    by_pairs: bool = False

    def __call__(self, study: Study, labellings: Sequence[Labels]) -> Scorer:
        step = max(_MOST_COLUMNS // len(study.classes), 1)
        batches = [labellings[start : start + step] for start in range(0, len(labellings), step)]
        return side_by_side(
            [LinearScorer(study, self.method, each, self.delays, self.by_pairs) for each in batches]
        )


@dataclass(frozen=True)
class SharedModelFit:
    """The fast `Scoring` of a `ModelFit`, whose GLMs are fitted once for a tile's spheres."""

    question: ModelFit
    method: Method

    def __call__(self, study: Study, labellings: Sequence[Labels]) -> Scorer:
        model = self.question.models_of(study.runs[0].subject, study.classes)

        def score(tile: Tile) -> Array:
            runs = [run for run in tile.runs(study.runs) if len(run.trials)]
            runs = samples(runs, self.method, self.question.delay_s)
            columns = np.arange(runs[0].n_features).reshape(-1, len(tile.features))  # by lag
            spheres = [columns[:, places].ravel() for places in tile.spheres()]
            found = np.zeros((len(labellings), len(tile.members)))
            for fits, labels in zip(found, labellings, strict=True):
                patterns = condition_patterns(runs, [own for own in labels if len(own)])
                if len(patterns.conditions) < len(study.classes):  # a rare class was moved off
                    fits[:] = 1  # which must not count in the true labelling's favour
                else:
                    fits[:] = [self.question.fit(patterns.select(s), model) for s in spheres]
            return np.nan_to_num(found.T)

        return score


@dataclass(frozen=True)
class VoxelMeans:
    """The fast `Scoring` of an encoding model, which fits every voxel on its own."""

    question: Encoding
    method: Method

    def __call__(self, study: Study, labellings: Sequence[Labels]) -> Scorer:
        def score(tile: Tile) -> Array:
            own = replace(study, runs=share_kernel(tile.runs(study.runs)))
            validation = CrossValidation(own, self.method)
            (found,) = scores(self.question.in_detail(), [validation], labellings, is_pooled=True)
            r = np.nan_to_num([each[POOLED].maps()["r"] for each in found])
            return np.array([r[:, places].mean(axis=1) for places in tile.spheres()])

        return score
