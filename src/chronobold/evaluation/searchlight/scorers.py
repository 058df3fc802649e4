"""What scores the spheres: the engine for any question and method, or a fast path."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import DataWarning
from chronobold.core.runs import Run, share_kernel
from chronobold.evaluation.distances import condition_patterns
from chronobold.evaluation.engine import POOLED, CrossValidation, scores
from chronobold.evaluation.estimates import trial_estimates
from chronobold.evaluation.questions.base import Question
from chronobold.evaluation.questions.encoding import Encoding
from chronobold.evaluation.questions.rsa import ModelFit, samples
from chronobold.evaluation.questions.similarity import (
    LEAST_FEATURES,
    Pairs,
    eligible_pairs,
    fisher_z,
)
from chronobold.evaluation.searchlight.linear import LinearScorer
from chronobold.evaluation.searchlight.sweep import Scorer, Tile
from chronobold.evaluation.steps import Delayed, LearnDelay, Training
from chronobold.evaluation.study import Labels, Method, Study
from chronobold.methods.features.projections import Subset

_MOST_COLUMNS = 1024  # labellings times outputs at once, which bounds a thread's memory
_CACHED_VALUES = 2**18  # of similarities at once, so that they stay in the processor's cache

#: Makes the scorer of a study under some labellings.
Scoring = Callable[[Study, Sequence[Labels]], Scorer]


def side_by_side(scorers: Sequence[Scorer]) -> Scorer:
    return lambda tile: np.hstack([scorer(tile) for scorer in scorers])


def _tile_runs(study: Study, tile: Tile) -> list[Run]:
    return [run.with_series(own[:-1].T) for run, own in zip(study.runs, tile.series, strict=True)]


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
            runs = [run for run in _tile_runs(study, tile) if len(run.trials)]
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
            own = replace(study, runs=share_kernel(_tile_runs(study, tile)))
            validation = CrossValidation(own, self.method)
            (found,) = scores(self.question.in_detail(), [validation], labellings, is_pooled=True)
            r = np.nan_to_num([each[POOLED].maps()["r"] for each in found])
            return np.array([r[:, places].mean(axis=1) for places in tile.spheres()])

        return score


@dataclass(frozen=True)
class SharedSimilarity:
    """The fast `Scoring` of `Similarity`, whose trials are estimated once for a tile's spheres."""

    method: Method

    def __call__(self, study: Study, labellings: Sequence[Labels]) -> Scorer:
        pairs = Pairs.of(labellings[0])
        contrast = _Contrasts(labellings)
        step = max(_CACHED_VALUES // pairs.match.size, 1)

        def score(tile: Tile) -> Array:
            runs = [run for run in _tile_runs(study, tile) if len(run.trials)]
            estimates = np.vstack(trial_estimates(self.method, runs)).T
            by_lag = estimates.reshape(-1, len(tile.features), estimates.shape[1])
            patterns, sizes = _unit_patterns(by_lag, tile)
            first, second = patterns.take(pairs.first, 2), patterns.take(pairs.second, 2)
            batches = (slice(start, start + step) for start in range(0, len(patterns), step))
            found = [contrast(fisher_z(second[each].mT @ first[each])) for each in batches]
            return np.asarray(np.vstack(found) * (sizes >= LEAST_FEATURES)[:, None])

        return score


def _unit_patterns(estimates: Array, tile: Tile) -> tuple[Array, Array]:
    """Of `estimates` (lags, places, trials), the spheres' standardised patterns and sizes."""
    is_member = np.tile(tile.members < len(tile.features), len(estimates))[:, :, None]
    padded = np.pad(estimates.astype(np.float32), ((0, 0), (0, 1), (0, 0)))
    patterns, sizes = np.hstack([own[tile.members] for own in padded]), is_member.sum(axis=(1, 2))
    patterns -= patterns.sum(axis=1, keepdims=True) / sizes[:, None, None].astype(np.float32)
    patterns *= is_member
    patterns /= np.maximum(np.sqrt(np.einsum("spt,spt->st", patterns, patterns)), 1e-30)[:, None]
    return patterns, sizes


class _Contrasts:
    """Turns similarities (spheres, second, first) into scores (spheres, labellings).

    The pairs that may be mismatches are the same under every labelling. So each trial's are summed
    once, and a labelling costs only its matches.
    """

    def __init__(self, labellings: Sequence[Labels]) -> None:
        from scipy.sparse import csr_array, vstack

        self._eligible = eligible_pairs(labellings[0]).astype(np.float32)
        rows, shares = [], []
        for pairs in map(Pairs.of, labellings):
            shares.append(pairs.mismatch.max(axis=1) / max(pairs.is_scored.sum(), 1))
            rest = pairs.contrast + shares[-1][:, None] * self._eligible
            rows.append(csr_array(np.where(pairs.match > 0, rest, 0).reshape(1, -1)))
        self._matches = vstack(rows).tocsr().astype(np.float32)
        self._shares = np.array(shares, np.float32).T

    def __call__(self, similarities: Array) -> Array:
        sums = np.einsum("sij,ij->si", similarities, self._eligible)
        matches = [self._matches @ own.ravel() for own in similarities]
        return np.asarray(matches - sums @ self._shares)
