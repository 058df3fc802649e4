"""How well a trial's class can be guessed from the trial before it, or from its duration."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.target import Target

CLEAR_Z = 3.5
_CLEAR_GAIN = 0.1


@dataclass(frozen=True)
class Predictability:
    """The balanced accuracy of guessing the class from a cue, with its chance level.

    `z` is the evidence that cue and class are related at all, as a standard score.
    """

    accuracy: float
    chance: float
    z: float

    @property
    def is_clear(self) -> bool:
        return self.accuracy - self.chance > _CLEAR_GAIN and self.z > CLEAR_Z


def predictability(cues: Sequence[Hashable], labels: Sequence[str]) -> Predictability:
    """Guess each trial's label from the other trials that have the same cue."""
    totals = Counter(labels)
    if len(totals) < 2:
        return Predictability(math.nan, math.nan, math.nan)
    table: dict[Hashable, Counter[str]] = defaultdict(Counter)
    for cue, label in zip(cues, labels, strict=True):
        table[cue][label] += 1
    accuracy = 0.0
    for counts in table.values():
        for label, count in counts.items():
            rates = {
                other: (counts[other] - (other == label)) / max(total - (other == label), 1)
                for other, total in totals.items()
            }
            best = [other for other, rate in rates.items() if rate == max(rates.values())]
            accuracy += (label in best) / len(best) * count / totals[label] / len(totals)
    return Predictability(accuracy, 1 / len(totals), _association(list(table.values()), totals))


def _association(table: Sequence[Counter[str]], totals: Counter[str]) -> float:
    """Pearson's χ² of the table, as a standard score."""
    df = (len(table) - 1) * (len(totals) - 1)
    if not df:
        return 0.0
    ratios = (n**2 / (row.total() * totals[label]) for row in table for label, n in row.items())
    return standard_score(max(totals.total() * (sum(ratios) - 1), 0), df)


def standard_score(chi_square: float, df: int) -> float:
    """By Wilson and Hilferty's cube root."""
    return (math.cbrt(chi_square / df) - 1 + 2 / (9 * df)) / math.sqrt(2 / (9 * df))


def design_classes(labels: Sequence[Array], target: Target) -> list[list[str]]:
    """Each run's labels as a few classes, for the two measures below.

    Numbers are cut into equal thirds within each run, with ties broken at random. Otherwise a
    value would tell its run, and so predict the next value even in a random order.
    """
    if target.kind != "number":
        return [target.coarse(run_labels).tolist() for run_labels in labels]
    rng = np.random.default_rng(0)
    ranks = (
        np.lexsort((rng.random(len(run_labels)), run_labels)).argsort() for run_labels in labels
    )
    return [(3 * each // len(each)).tolist() for each in ranks]


def order_predictability(runs: Sequence[Sequence[str]]) -> Predictability:
    """How well a trial's class follows from that of the trial before it."""
    return predictability(
        [label for run in runs for label in run[:-1]], [label for run in runs for label in run[1:]]
    )


def duration_predictability(durations: Sequence[float], labels: Sequence[str]) -> Predictability:
    """How well a trial's class follows from the fifth of all durations that its own lies in."""
    ordered = sorted(durations)
    edges = [ordered[len(ordered) * k // 5] for k in range(1, 5)]
    cues = [sum((each > edge) + (each >= edge) for edge in edges) for each in durations]
    return predictability(cues, labels)
