"""Each pair of classes, decoded as if the study had no other."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.evaluation.questions.base import FoldQuestion, HeldOut, ListedQuestion, Score
from chronobold.evaluation.study import Study

if TYPE_CHECKING:
    from chronobold.evaluation.engine import PreparedFold

MOST_CLASSES = 100
CHANCE = 0.5
_UNTRAINED = -1


@dataclass(frozen=True)
class PairScores(Score):
    """`accuracies` (pairs,) are in the order of the upper triangle of the study's classes."""

    accuracies: Array

    def rows(self, study: Study, subject: str) -> Iterator[Row]:
        pairs = itertools.combinations(study.classes.tolist(), 2)
        for (a, b), accuracy in zip(pairs, self.accuracies, strict=True):
            yield {"a": a, "b": b, "score": accuracy, "chance": CHANCE}


@dataclass(frozen=True, kw_only=True)
class Pairwise(ListedQuestion, FoldQuestion):
    """Every pair of classes, each with its own features and decoder."""

    statistic = "pairwise accuracy"
    limits = (0.0, 1.0)
    reads = "any"
    columns = ("a", "b", "score", "chance")

    def on_fold(self, fold: "PreparedFold") -> Array:
        """Shape (trials, pairs): 0 where the pair's decoder names its first class, else 1."""
        trained, chosen = set(np.concatenate(fold.labels).tolist()), []
        n_trials = sum(len(side.trials) for side in fold.testing)
        for pair in itertools.combinations(fold.classes.tolist(), 2):
            if not trained.issuperset(pair):
                chosen.append(np.full(n_trials, _UNTRAINED))
                continue
            own = fold.trained_on(pair)
            decoder = own.fit()
            named = np.concatenate([decoder.predict(side.run) for side in own.testing])
            chosen.append(named == pair[1])
        return np.array(chosen, np.int8).T

    def score(self, held_out: HeldOut) -> PairScores:
        """The mean of the pairs' balanced accuracies."""
        members = [held_out.true == name for name in held_out.classes]
        pairs, accuracies = itertools.combinations(members, 2), []
        for pair, chosen in zip(pairs, held_out.values.T, strict=True):
            first, second = (chosen[own & (chosen != _UNTRAINED)] for own in pair)
            is_tested = len(first) and len(second)
            accuracies.append((1 - first.mean() + second.mean()) / 2 if is_tested else np.nan)
        mean = np.nanmean(accuracies) if np.isfinite(accuracies).any() else np.nan
        return PairScores(mean, CHANCE, np.array(accuracies))
