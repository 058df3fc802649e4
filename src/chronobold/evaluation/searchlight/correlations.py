"""The fast `Scoring` of `Similarity`, which estimates a tile's trials once for its spheres."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array
from chronobold.evaluation.estimates import trial_estimates
from chronobold.evaluation.questions.similarity import (
    LARGEST_R,
    LEAST_FEATURES,
    Pairs,
    run_numbers,
)
from chronobold.evaluation.searchlight.sweep import Scorer, Tile
from chronobold.evaluation.study import Labels, Method, Study

_CACHED_VALUES = 2**16  # of correlations at once, so that they stay in the processor's cache


@dataclass(frozen=True, eq=False)
class _Block:
    """Two stretches of the sorted trials, and the `weights` (labellings, pairs) of their pairs."""

    rows: slice
    columns: slice
    weights: Array


@dataclass(frozen=True)
class SharedSimilarity:
    method: Method

    def __call__(self, study: Study, labellings: Sequence[Labels]) -> Scorer:
        runs = run_numbers(study.labels)
        order = np.lexsort((runs, _groups(labellings[0])))
        blocks = _blocks(labellings, order, runs[order])

        def score(tile: Tile) -> Array:
            own = [run for run in tile.runs(study.runs) if len(run.trials)]
            estimates = np.vstack(trial_estimates(self.method, own))[order].T
            patterns, sizes = _standardised(estimates, tile)
            found = np.zeros((len(patterns), len(labellings)))
            for block in blocks:
                found += _fisher_z(patterns, block) @ block.weights.T
            return np.asarray(found * (sizes >= LEAST_FEATURES)[:, None])

        return score


def _groups(labels: Labels) -> Array:
    """Numbers for the trials that are compared with each other, if there are such groups."""
    pooled = np.concatenate(labels)
    has_one_each = len(np.unique(pooled[["item", "within"]])) == len(np.unique(pooled["item"]))
    return np.asarray(pooled["within"] * has_one_each)


def _folded(labels: Labels, order: Array) -> Array:
    """The weight of each pair of the sorted trials, in the upper triangle."""
    pairs, whole = Pairs.of(labels), np.zeros((len(order), len(order)), np.float32)
    whole[np.ix_(pairs.second, pairs.first)] = pairs.contrast
    return np.triu((whole + whole.T)[np.ix_(order, order)])


def _stretches(runs: Array, is_used: Array) -> Iterator[tuple[slice, slice]]:
    """Each stretch of one run's trials, with that of the later trials that it meets."""
    edges = np.r_[0, np.flatnonzero(np.diff(runs)) + 1, len(runs)]
    for start, stop in itertools.pairwise(edges):
        if len(met := np.flatnonzero(is_used[start:stop].any(axis=0))):
            yield slice(start, stop), slice(met[0], met[-1] + 1)


def _blocks(labellings: Sequence[Labels], order: Array, runs: Array) -> list[_Block]:
    is_used = np.zeros((len(order), len(order)), bool)
    for labels in labellings:
        is_used |= _folded(labels, order) != 0
    blocks = [
        _Block(*where, np.empty((len(labellings), is_used[where].size), np.float32))
        for where in _stretches(runs, is_used)
    ]
    for index, labels in enumerate(labellings):
        weights = _folded(labels, order) / 2  # the half of Fisher's z
        for block in blocks:
            block.weights[index] = weights[block.rows, block.columns].ravel()
    return blocks


def _standardised(estimates: Array, tile: Tile) -> tuple[Array, Array]:
    """From (lags × places, trials), the spheres' patterns (spheres, size, trials) and sizes."""
    by_lag = estimates.reshape(-1, len(tile.features), estimates.shape[1]).astype(np.float32)
    is_member = np.tile(tile.members < len(tile.features), len(by_lag))[:, :, None]
    padded = np.pad(by_lag, ((0, 0), (0, 1), (0, 0)))
    patterns, sizes = np.hstack([own[tile.members] for own in padded]), is_member.sum(axis=(1, 2))
    patterns -= patterns.sum(axis=1, keepdims=True) / sizes[:, None, None].astype(np.float32)
    patterns *= is_member
    lengths = np.sqrt(np.einsum("spt,spt->st", patterns, patterns))
    patterns *= (LARGEST_R / np.maximum(lengths, 1e-20))[:, None]  # which keeps r below 1
    return patterns, sizes


def _fisher_z(patterns: Array, block: _Block) -> Array:
    """Twice that of the block's pairs: (spheres, pairs). A logarithm is faster than arctanh."""
    n_pairs = block.weights.shape[1]
    found, step = np.empty((len(patterns), n_pairs), np.float32), -(-_CACHED_VALUES // n_pairs)
    for start in range(0, len(patterns), step):
        own = patterns[start : start + step]
        r = (own[..., block.rows].mT @ own[..., block.columns]).reshape(len(own), -1)
        ratio = 1 + r
        ratio /= np.subtract(1, r, out=r)
        np.log(ratio, out=found[start : start + step])
    return found
