"""A target's score, for many spheres and labellings at once, summed fold by fold.

Labellings have shape (labellings, all trials). This is the fast path of `Target.score` on the
pooled predictions. An angle's fidelity comes less its chance, which depends on the predictions.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.target import Target, class_weights, r_groups, standardised


class BatchScore(ABC):
    """`trained` and `tested` index each fold's trials, and `runs` numbers each trial's run."""

    def __init__(
        self,
        target: Target,
        labellings: Array,
        trained: Sequence[Array],
        tested: Sequence[Array],
        runs: Array,
    ) -> None:
        every = np.concatenate(tested)
        self._edges = np.cumsum(list(map(len, tested)))[:-1]
        self._prepare(target, labellings, trained, labellings[:, every], runs[every])

    def _by_fold(self, values: Array) -> list[Array]:
        return [np.ascontiguousarray(each) for each in np.split(values, self._edges, axis=-1)]

    @abstractmethod
    def _prepare(
        self, target: Target, labellings: Array, trained: Sequence[Array], true: Array, runs: Array
    ) -> None: ...

    @abstractmethod
    def add(self, fold: int, scores: Array) -> Array:
        """What `scores` (spheres, outputs, labellings, trials) add to the totals."""

    def finish(self, totals: Array) -> Array:
        """Shape (spheres, labellings)."""
        return totals


class BalancedAccuracy(BatchScore):
    def _prepare(
        self, target: Target, labellings: Array, trained: Sequence[Array], true: Array, runs: Array
    ) -> None:
        self._weights = self._by_fold(np.array([class_weights(each) for each in true]))
        codes = self._by_fold(np.searchsorted(target.outputs(labellings.ravel()), true))
        self._own = [each.ravel() * each.size + np.arange(each.size) for each in codes]

    def add(self, fold: int, scores: Array) -> Array:
        best = scores.max(axis=1)
        own = scores.reshape(len(scores), -1).take(self._own[fold], axis=1).reshape(best.shape)
        return np.asarray(np.einsum("slt,lt->sl", own >= best, self._weights[fold]))


class PairwiseAccuracy(BalancedAccuracy):
    """The mean over pairs, which is the balanced share of its rivals that a trial's class beats."""

    def _prepare(
        self, target: Target, labellings: Array, trained: Sequence[Array], true: Array, runs: Array
    ) -> None:
        super()._prepare(target, labellings, trained, true, runs)
        classes = target.outputs(labellings.ravel())
        is_tested = np.array([np.isin(classes, each) for each in true]).T
        self._rivals = (is_tested / np.maximum(is_tested.sum(axis=0) - 1, 1)).astype(np.float32)

    def add(self, fold: int, scores: Array) -> Array:
        own = scores.reshape(len(scores), -1).take(self._own[fold], axis=1)
        beats = own.reshape(scores[:, :1].shape) > scores
        shares = np.einsum("sclt,cl->slt", beats, self._rivals)
        return np.asarray(np.einsum("slt,lt->sl", shares, self._weights[fold]))


class Correlation(BatchScore):
    def _prepare(
        self, target: Target, labellings: Array, trained: Sequence[Array], true: Array, runs: Array
    ) -> None:
        baselines = [target.baseline(labellings[0][own]) for own in trained]
        groups = r_groups(runs, np.repeat(baselines, list(map(len, self._by_fold(runs)))))
        scaled = np.array([standardised(each, each, groups, 0)[0] for each in true])
        member = 1.0 * (np.unique(groups)[:, None] == groups)
        self._true, self._members = self._by_fold(scaled), self._by_fold(member)
        self._counts, self._roots = member.sum(axis=1), np.sqrt(scaled**2 @ member.T)

    def add(self, fold: int, scores: Array) -> Array:
        values = scores[:, 0].astype(float)
        terms = values * self._true[fold], values**2, values
        return np.dstack([each @ self._members[fold].T for each in terms])

    def finish(self, totals: Array) -> Array:
        products, squares, sums = np.split(totals, 3, axis=-1)
        spread = squares - sums**2 / self._counts
        sizes = np.sqrt(np.where(spread > 1e-12 * squares, spread, np.inf))
        return np.asarray((products * self._roots / sizes).sum(axis=-1))


class Fidelity(BatchScore):
    def _prepare(
        self, target: Target, labellings: Array, trained: Sequence[Array], true: Array, runs: Array
    ) -> None:
        points = np.array([target.encode(each) for each in true]).transpose(2, 0, 1)
        self._true = self._by_fold((points - points.mean(axis=2, keepdims=True)) / len(runs))
        self._centres = [
            np.array([target.centre(labelling[own]) for labelling in labellings], np.float32).T[
                ..., None
            ]
            for own in trained
        ]

    def add(self, fold: int, scores: Array) -> Array:
        points = scores + self._centres[fold]
        points /= np.maximum(np.sqrt((points**2).sum(axis=1, keepdims=True)), 1e-20)
        return np.asarray(np.einsum("solt,olt->sl", points, self._true[fold]))


BATCH_SCORES: dict[str, type[BatchScore]] = {
    "classes": BalancedAccuracy,
    "number": Correlation,
    "angle": Fidelity,
}
