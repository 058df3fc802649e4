"""The linear decoder of all of a tile's spheres at once, under many labellings.

It is a ridge regression of the labels' courses on a sphere's training rows, beside the response
that all trials share. The rows' covariance reads no label, so labellings share its factorisation.
For classes, the same weights give each trial to the nearest class mean in that covariance's
metric, which is linear discriminant analysis with equal priors.
"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.design import window_lags
from chronobold.core.folds import Fold
from chronobold.core.runs import Run
from chronobold.evaluation.controls.removal import Removal
from chronobold.evaluation.questions import pairwise
from chronobold.evaluation.scores import class_chance
from chronobold.evaluation.searchlight.batch_scores import BATCH_SCORES, PairwiseAccuracy
from chronobold.evaluation.searchlight.samples import (
    Scans,
    TrialEstimator,
    estimates,
    training_rows,
)
from chronobold.evaluation.searchlight.sweep import Tile
from chronobold.evaluation.steps import Delayed, Training
from chronobold.evaluation.study import Study

_N_PROBES = 8
_BATCH_VALUES = 2**18  # of test scores, so that they stay in the processor's cache
_MOST_KEPT = 24  # pieces whose products are kept for a tile's other folds
_NEVER = 1e30


def probes(n_trials: int) -> Array:
    """Arbitrary signs (trials, probes), whose mean patterns show how large noise makes one."""
    return np.random.default_rng(0).choice([-1.0, 1.0], (n_trials, _N_PROBES))


@dataclass(frozen=True, eq=False)
class _Piece:
    """What one or more folds train on in one run. `trials` index the study's."""

    run: int
    trials: Array
    rows: TrialEstimator | Scans


@dataclass(frozen=True, eq=False)
class _Side:
    """A fold. The arrays have an entry for each column of the coded labels."""

    pieces: list[_Piece]
    tests: dict[int, TrialEstimator]
    n_trials: int
    #: The product of the trials' common course with each column's course.
    common: Array
    #: Turns the rows' products with a class's course into its mean pattern.
    scale: Array
    #: Each class's number of trials, for each labelling.
    counts: Array


class LinearScorer:
    """A `Scorer` for the `labellings`, each of which has an array of labels for each run."""

    def __init__(
        self,
        study: Study,
        method: str,
        labellings: Sequence[Sequence[Array]],
        delays: Mapping[int, Delayed],
        by_pairs: bool = False,
    ) -> None:
        """`delays` holds each fold's, by its index. `by_pairs` lets only two classes compete."""
        target, pooled = (
            study.target,
            np.array([np.concatenate(labelling) for labelling in labellings]),
        )
        folds = [fold for fold in study.folds if np.concatenate(fold.test).any()]
        trained, tested = (
            [np.flatnonzero(np.concatenate(getattr(fold, side))) for fold in folds]
            for side in ("train", "test")
        )
        runs = np.repeat(np.arange(len(study.runs)), list(map(len, study.labels)))
        kind = PairwiseAccuracy if by_pairs else BATCH_SCORES[target.kind]
        self._score = kind(target, pooled, trained, tested, runs)
        true = pooled[0][np.concatenate(tested)]
        self._chance = 0.0 if target.is_continuous else class_chance(true, study.n_trained)
        self._chance = pairwise.CHANCE if by_pairs else self._chance
        self._delays = delays
        self._is_graded, outputs = target.is_continuous, target.outputs(pooled.ravel())
        coded = np.stack([target.encode(each, outputs) for each in pooled], axis=2)
        self._shape, coded = coded.shape[1:], coded.reshape(len(runs), -1)
        self._n_columns = coded.shape[1]
        counts = [coded[own].sum(axis=0) for own in trained]
        self._is_uneven = not target.is_continuous and any(
            np.ptp(each[each > 0]) for each in counts
        )
        if target.is_continuous:  # before single precision can round away their differences
            coded = coded - coded[trained[0][0]]
        extra = [probes(len(runs))] if self._is_uneven else []
        self._coded = np.hstack([np.ones((len(runs), 1)), coded, *extra]).astype(np.float32)
        self._method, self._lags_s, self._runs = method, window_lags(study.runs), runs
        has_controls = study.runs[0].controls is not None
        self._removals = [Removal.fit(fold, study.runs) for fold in folds if has_controls]
        study = replace(study, runs=[replace(run, controls=None) for run in study.runs])
        self._pieces: dict[Hashable, _Piece] = {}
        self._sides = [self._side(study, *each) for each in zip(folds, counts, strict=True)]
        uses = Counter(piece for side in self._sides for piece in side.pieces)
        self._usual = [piece for piece, count in uses.items() if 2 * count > len(folds)]
        if has_controls:  # each fold has series of its own
            self._usual = []

    def _piece(self, index: int, mask: Array, run: Run) -> _Piece:
        """Folds share a piece only if its trials, its clock and its scans are the same."""
        key = index, mask.tobytes(), run.scans.tobytes(), run.frame_times[0]
        if key not in self._pieces:
            trials = np.flatnonzero(self._runs == index)[mask]
            rows = training_rows(run, self._method, self._lags_s)
            self._pieces[key] = _Piece(index, trials, rows)
        return self._pieces[key]

    def _labels(self, piece: _Piece) -> Array:
        """Shape (trials, columns), of which the first is all ones."""
        coded = self._coded[piece.trials]
        if self._is_graded:
            coded[:, 1:] -= coded[:, 1:].mean(axis=0)
        return coded

    def _side(self, study: Study, fold: Fold, counts: Array) -> _Side:
        used = [index for index, mask in enumerate(fold.train) if mask.any()]
        runs = self._delays[fold.index].apply(study.runs)
        training = zip(used, Training.of(fold, runs, study.labels, study.target).runs, strict=True)
        pieces = [self._piece(index, fold.train[index], run) for index, run in training]
        designs = [piece.rows.design.astype(float) for piece in pieces]
        shares = np.concatenate([design.sum(axis=1) @ design for design in designs])
        common = shares @ np.vstack([self._labels(piece) for piece in pieces])
        common[0] = max(common[0], 1e-12)
        scale = np.ones(len(common))
        if not self._is_graded:
            energy = sum((design**2).sum() for design in designs) - shares @ shares / common[0]
            scale *= (len(shares) - 1) / max(energy, 1e-12)
            scale[1 : 1 + len(counts)] /= np.maximum(counts, 1)
        tests = {
            index: estimates(run, self._method, self._lags_s)
            for index, run in fold.testing(runs).items()
        }
        arrays = (each.astype(np.float32) for each in (common, scale, counts))
        return _Side(pieces, tests, len(shares), *arrays)

    def __call__(self, tile: Tile) -> Array:
        series, members = tile.series, tile.members
        pairs = members[:, :, None] * len(series[0]) + members[:, None, :]

        def products(piece: _Piece) -> tuple[Array, Array]:
            rows, loadings = piece.rows.read(series[piece.run])
            return (rows @ rows.T).take(pairs), loadings @ self._labels(piece)

        kept = {piece: products(piece) for piece in self._usual[:_MOST_KEPT]}

        def summed(start: Sequence[Array], plus: list[_Piece], minus: list[_Piece]) -> list[Array]:
            totals = [each.copy() for each in start]
            for pieces, combine in ((plus, np.add), (minus, np.subtract)):
                for piece in pieces:
                    for total, own in zip(totals, kept.get(piece) or products(piece), strict=True):
                        combine(total, own, out=total)
            return totals

        shapes = pairs.shape, (len(series[0]), self._coded.shape[1])
        usual = summed([np.zeros(shape, np.float32) for shape in shapes], self._usual, [])
        totals = 0.0
        for number, side in enumerate(self._sides):
            if self._removals:
                residuals = self._removals[number].residuals([own.T for own in tile.series])
                series = [np.ascontiguousarray(own[:].T) for own in residuals]
            plus = [piece for piece in side.pieces if piece not in self._usual]
            minus = [piece for piece in self._usual if piece not in side.pieces]
            totals += self._fold(number, series, members, *summed(usual, plus, minus))  # type: ignore[assignment]
        return np.asarray(self._score.finish(np.asarray(totals)) - self._chance)

    def _fold(
        self, number: int, series: Sequence[Array], members: Array, scatter: Array, courses: Array
    ) -> Array:
        """`scatter` is (spheres, size, size), and `courses` (places, columns) its right side."""
        side, size = self._sides[number], members.shape[1]
        shared = courses[:, 0] / side.common[0]
        scatter -= shared[members][:, :, None] * courses[:, 0][members][:, None, :]
        diagonal = scatter.reshape(len(members), -1)[:, :: size + 1]
        penalty = diagonal.sum(axis=1, keepdims=True) / side.n_trials
        diagonal += np.where(penalty > 1e-20, penalty, 1)
        patterns = (courses[:, 1:] - np.outer(shared, side.common[1:])) * side.scale[1:]
        tests = side.tests.items()
        tested = np.hstack([series[i] @ t.operator - np.outer(shared, t.common) for i, t in tests])
        inverse = np.linalg.inv(scatter) if patterns.shape[1] > size else None
        step, found = max(_BATCH_VALUES // (self._n_columns * tested.shape[1]), 1), []
        for batch in (slice(start, start + step) for start in range(0, len(members), step)):
            means, trials = patterns[members[batch]], tested[members[batch]]
            if inverse is None:
                weights = np.linalg.solve(scatter[batch], means)
            else:
                weights = inverse[batch] @ means
            if not self._is_graded:  # the place that ends every sphere carries the intercepts
                sizes = np.einsum("spc,spc->sc", means, weights)
                weights[:, -1, : self._n_columns], trials[:, -1] = self._intercepts(side, sizes), 1
            scores = weights[..., : self._n_columns].transpose(0, 2, 1) @ trials
            found.append(self._score.add(number, scores.reshape(len(scores), *self._shape, -1)))
        return np.concatenate(found)

    def _intercepts(self, side: _Side, sizes: Array) -> Array:
        """From the squared `sizes` (spheres, columns) of the mean patterns.

        Noise makes the mean of a rare class larger, which would turn trials away from it.
        """
        own = sizes[:, : self._n_columns]
        rank = np.repeat(np.arange(self._shape[0], dtype=np.float32), self._shape[1])
        own = own + rank * (1e-6 * own + 1 / _NEVER)  # a tie goes to the first class
        if self._is_uneven:
            noise = sizes[:, self._n_columns :].mean(axis=1, keepdims=True) / (side.n_trials - 1)
            own = own - noise / np.maximum(side.counts, 1)
        return np.where(side.counts > 0, -own / 2, -_NEVER)
