"""Ways in which a design can give a trial's class away without any help from the brain."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

_CLEAR_Z = 3.0
_CLEAR_GAIN = 0.1


@dataclass(frozen=True)
class Predictability:
    """The balanced accuracy of guessing the class from a cue, with its chance level."""

    accuracy: float
    chance: float
    standard_error: float

    @property
    def is_clear(self) -> bool:
        return self.accuracy - self.chance > max(_CLEAR_GAIN, _CLEAR_Z * self.standard_error)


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
    chance = 1 / len(totals)
    variance = sum(chance * (1 - chance) / total for total in totals.values()) * chance**2
    return Predictability(accuracy, chance, math.sqrt(variance))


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
