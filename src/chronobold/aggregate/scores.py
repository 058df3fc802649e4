"""One method's predictions for one subject and ROI, and the figures that describe them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.arrays import Array

_RELIABILITY_BINS = 10


@dataclass(frozen=True, eq=False)
class Scored:
    """Arrays with an entry for each trial. `true` and `predicted` index `classes`.

    `run` numbers the runs, and `probabilities` has shape (trials, classes).
    """

    classes: Sequence[str]
    true: Array
    predicted: Array
    fold: Array
    run: Array
    onset: Array
    probabilities: Array | None = None

    @classmethod
    def from_rows(cls, rows: Sequence[dict[str, str]]) -> "Scored":
        """From rows of a predictions file."""
        with_probability = {name[2:] for name, p in rows[0].items() if name.startswith("p_") and p}
        classes = sorted({r[key] for r in rows for key in ("true", "predicted")} | with_probability)
        code = {name: index for index, name in enumerate(classes)}
        runs: dict[tuple[str, str], int] = {}
        return cls(
            classes,
            np.array([code[row["true"]] for row in rows]),
            np.array([code[row["predicted"]] for row in rows]),
            np.array([int(row["fold"]) for row in rows]),
            np.array([runs.setdefault((row["session"], row["run"]), len(runs)) for row in rows]),
            np.array([float(row["onset"]) for row in rows]),
            np.array([[float(row[f"p_{name}"]) for name in classes] for row in rows])
            if with_probability
            else None,
        )

    @property
    def correct(self) -> Array:
        return (self.true == self.predicted).astype(float)

    @property
    def weights(self) -> Array:
        return class_weights(self.true)

    @property
    def balanced_accuracy(self) -> float:
        return float(self.weights @ self.correct)

    @property
    def chance(self) -> float:
        """The accuracy of always naming the commonest class: the most that guessing can reach."""
        return float(np.bincount(self.true).max() / len(self.true))

    @property
    def balanced_chance(self) -> float:
        """What guessing can reach in balanced accuracy."""
        return 1 / len(np.unique(self.true))

    @property
    def confusion(self) -> Array:
        """Counts, shape (true, predicted)."""
        counts = np.zeros((len(self.classes),) * 2, int)
        np.add.at(counts, (self.true, self.predicted), 1)
        return counts


def class_weights(true: Array) -> Array:
    """Weights of the trials that sum to 1, and give every class the same total."""
    _, codes, counts = np.unique(true, return_inverse=True, return_counts=True)
    return 1 / (counts[codes] * len(counts))


def log_loss(probabilities: Array, true: Array) -> float:
    """In nats, with the classes weighed equally. Probabilities are stored to six decimals."""
    assigned = probabilities[np.arange(len(true)), true]
    return float(-class_weights(true) @ np.log(np.maximum(assigned, 5e-7)))


def reliability(probabilities: Array, true: Array) -> list[tuple[int, int, float, float, float]]:
    """By tenth of confidence: its number, its trials, their weight, confidence and accuracy."""
    confidence, weights = probabilities.max(axis=1), class_weights(true)
    correct = probabilities.argmax(axis=1) == true
    bins = np.minimum((confidence * _RELIABILITY_BINS).astype(int), _RELIABILITY_BINS - 1)
    return [
        (
            int(number),
            int(inside.sum()),
            float(weights[inside].sum()),
            float(np.average(confidence[inside], weights=weights[inside])),
            float(np.average(correct[inside], weights=weights[inside])),
        )
        for number in np.unique(bins)
        for inside in [bins == number]
    ]


def calibration_error(probabilities: Array, true: Array) -> float:
    """The expected gap between confidence and accuracy."""
    return sum(w * abs(c - a) for _, _, w, c, a in reliability(probabilities, true))


def by_subject(rows: Iterable[dict[str, str]]) -> dict[str, list[dict[str, str]]]:
    """A predictions file's rows by subject, in one order for every method."""
    grouped: dict[str, list[dict[str, str]]] = {}
    for row in rows:
        grouped.setdefault(row["subject"], []).append(row)
    return grouped
