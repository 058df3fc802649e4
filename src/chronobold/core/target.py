"""What is predicted of a trial (a class, a number or an angle), and how predictions are scored."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.design import indicators


class Target(ABC):
    """Labels have shape (trials,). A decoder gives each trial a score for each of `outputs`."""

    kind: ClassVar[str]
    #: The tables' columns: of all its scores, of the one that is tested, and of that one's chance.
    columns: ClassVar[tuple[str, ...]]
    score_column: ClassVar[str]
    chance_column: ClassVar[str] = "chance"
    lowest_score: ClassVar[float] = -1.0
    #: Whether two labels can be more or less alike.
    is_continuous: ClassVar[bool] = True
    period: float | None = None

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments of a decoder, and of `target_of`. Classes need none."""
        return {"target": self.kind, "period": self.period} if self.is_continuous else {}

    def worded(self, text: str) -> str:
        """One of our own sentences on classes, as it reads for this target."""
        if not self.is_continuous:
            return text
        return re.sub(r"(?<![\w.`])class(es)?\b", lambda word: "value" + "s" * bool(word[1]), text)

    def parse(self, cells: Sequence[str]) -> Array:
        """Labels from the text of our own tables."""
        return np.array(cells, float)

    @abstractmethod
    def outputs(self, labels: Array) -> Array:
        """The name of each column of a decoder's scores."""

    @abstractmethod
    def encode(self, labels: Array, outputs: Array | None = None) -> Array:
        """What the scores should be, shape (trials, outputs)."""

    @abstractmethod
    def predict(self, scores: Array, outputs: Array) -> Array:
        """The label that each row of `scores` (trials, outputs) stands for."""

    @abstractmethod
    def metrics(
        self, true: Array, predicted: Array, runs: Array, baseline: Array | float = 0
    ) -> Row:
        """The scores by their columns. `runs` numbers each trial's run.

        Folds inside a run must give each trial's `baseline`.
        """

    def score(
        self, true: Array, predicted: Array, runs: Array, baseline: Array | float = 0
    ) -> float:
        return float(self.metrics(true, predicted, runs, baseline)[self.score_column])

    def chance(self, true: Array, predicted: Array) -> float:
        """The score that guessing reaches."""
        return 0.0

    def baseline(self, trained: Array) -> float:
        """What a fold with these training labels adds to each of its predictions."""
        return 0.0

    def pattern(self, labels: Array) -> bytes:
        """Equal for labellings that must score alike."""
        return bytes(labels.tobytes())

    def coarse(self, labels: Array) -> Array:
        """A few classes of like labels, for the checks of a design."""
        return labels

    def centred(self, labels: Sequence[Array]) -> list[Array]:
        """Each run's encoded labels, less their mean: cleaning leaves nothing of a run's level."""
        outputs = self.outputs(np.concatenate(labels))
        coded = [self.encode(run_labels, outputs) for run_labels in labels]
        return [each - each.mean(axis=0) if len(each) else each for each in coded]

    def can_be_learnt(self, labels: Sequence[Array]) -> bool:
        """Whether these runs' labels differ enough to train on."""
        scale = np.abs(self.encode(np.concatenate(labels))).max(initial=0)
        return any(np.abs(each).max(initial=0) > 1e-12 * scale for each in self.centred(labels))

    def centre(self, labels: Array) -> Array:
        """The scores (outputs,) of a trial of which the images say nothing."""
        return np.asarray(self.encode(labels).mean(axis=0))

    def spread(self, scores: Array, variances: Array) -> Array:
        """Each label's standard deviation, from its scores' variances (trials, outputs)."""
        return np.sqrt(variances[:, 0])


def class_weights(true: Array) -> Array:
    """Weights of the trials that sum to 1, and give every class the same total."""
    _, codes, counts = np.unique(true, return_inverse=True, return_counts=True)
    return 1 / (counts[codes] * len(counts))


@dataclass(frozen=True)
class Classes(Target):
    kind, is_continuous, lowest_score = "classes", False, 0.0
    columns = ("accuracy", "balanced_accuracy")
    score_column, chance_column = "balanced_accuracy", "balanced_chance"

    def parse(self, cells: Sequence[str]) -> Array:
        return np.array(cells, str)

    def outputs(self, labels: Array) -> Array:
        return np.unique(labels)

    def encode(self, labels: Array, outputs: Array | None = None) -> Array:
        return indicators(labels, self.outputs(labels) if outputs is None else outputs)

    def predict(self, scores: Array, outputs: Array) -> Array:
        return outputs[scores.argmax(axis=1)]

    def metrics(
        self, true: Array, predicted: Array, runs: Array, baseline: Array | float = 0
    ) -> Row:
        correct = true == predicted
        return {"accuracy": correct.mean(), "balanced_accuracy": class_weights(true) @ correct}

    def chance(self, true: Array, predicted: Array) -> float:
        return 1 / len(np.unique(true))

    def pattern(self, labels: Array) -> bytes:
        _, first, codes = np.unique(labels, return_index=True, return_inverse=True)
        return bytes(first[codes].tobytes())  # the classes' names make no difference

    def can_be_learnt(self, labels: Sequence[Array]) -> bool:
        return len(np.unique(np.concatenate(labels))) > 1


_ENOUGH_FOR_R = 5


def r_groups(runs: Array, baseline: Array | float) -> Array:
    """Numbers from 0 for the trials that share an r: a run's, or a large fold's inside a run.

    Such folds are told apart by their `baseline`.
    """
    groups = np.unique(runs, return_inverse=True)[1]
    folds = np.unique(groups + 1j * np.asarray(baseline), return_inverse=True)[1]
    return np.asarray(folds if len(folds) >= _ENOUGH_FOR_R * (folds.max() + 1) else groups)


def standardised(
    true: Array, predicted: Array, runs: Array, baseline: Array | float
) -> tuple[Array, Array]:
    """Both, centred and scaled so that their product is the mean r of `r_groups`, by size."""
    groups = r_groups(runs, baseline)
    counts, units = np.bincount(groups), []
    for values, raw in ((true, true), (predicted - baseline, predicted)):
        centred = values - (np.bincount(groups, values) / counts)[groups]
        squares = np.bincount(groups, centred**2)
        varies = squares > 1e-24 * np.bincount(groups, raw**2)
        units.append(centred / np.sqrt(np.where(varies, squares, np.inf))[groups])
    weights = (counts - 1) * (np.bincount(groups, units[0] ** 2) > 0)
    roots = np.sqrt(weights / max(weights.sum(), 1))[groups]
    return units[0] * roots, units[1] * roots


@dataclass(frozen=True)
class Number(Target):
    """Its r is the mean of the runs' own, without each fold's mean training label.

    A pooled r is negative in noise: that mean falls as the test trials' rises, and a fold's
    predictions spread the more, the worse its test trials would have fitted the rest.
    """

    kind, columns, score_column = "number", ("r", "mae"), "r"

    def outputs(self, labels: Array) -> Array:
        return np.array(["value"])

    def encode(self, labels: Array, outputs: Array | None = None) -> Array:
        return np.asarray(labels, float)[:, None]

    def predict(self, scores: Array, outputs: Array) -> Array:
        return scores[:, 0]

    def metrics(
        self, true: Array, predicted: Array, runs: Array, baseline: Array | float = 0
    ) -> Row:
        r = np.dot(*standardised(true, predicted, runs, baseline))
        return {"r": r, "mae": np.abs(predicted - true).mean()}

    def baseline(self, trained: Array) -> float:
        return float(trained.mean())

    def coarse(self, labels: Array) -> Array:
        thirds = np.quantile(labels, [1 / 3, 2 / 3])  # a value on an edge is a class of its own
        return np.searchsorted(thirds, labels, "left") + np.searchsorted(thirds, labels, "right")


#: Rayleigh's statistic, which evenly drawn angles pass one time in 55.
_UNEVEN = 4.0


@dataclass(frozen=True)
class Angle(Target):
    """Labels that repeat after `period`. They are learnt as a cosine and a sine."""

    kind, columns, score_column = "angle", ("fidelity", "mae"), "fidelity"
    period: float = 360.0

    def turns(self, labels: Array) -> Array:
        """As points on the complex unit circle."""
        return np.exp(2j * np.pi * np.asarray(labels, float) / self.period)

    def errors(self, true: Array, predicted: Array) -> Array:
        """The shorter way round, from minus to plus half the period."""
        return np.asarray(np.angle(self.turns(predicted - true)) * self.period / (2 * np.pi))

    def outputs(self, labels: Array) -> Array:
        return np.array(["cos", "sin"])

    def encode(self, labels: Array, outputs: Array | None = None) -> Array:
        turns = self.turns(labels)
        return np.column_stack([turns.real, turns.imag])

    def predict(self, scores: Array, outputs: Array) -> Array:
        return np.asarray(np.arctan2(scores[:, 1], scores[:, 0]) / (2 * np.pi) % 1 * self.period)

    def metrics(
        self, true: Array, predicted: Array, runs: Array, baseline: Array | float = 0
    ) -> Row:
        fidelity = self.turns(predicted - true).real.mean()
        return {"fidelity": fidelity, "mae": np.abs(self.errors(true, predicted)).mean()}

    def chance(self, true: Array, predicted: Array) -> float:
        """The fidelity of these predictions paired with the trials at random: 0 for even angles."""
        paired = self.turns(true).mean() * self.turns(predicted).mean().conjugate()
        return round(float(paired.real), 12)

    def centre(self, labels: Array) -> Array:
        # What is left of evenly spread angles points away from those that were left out.
        mean = super().centre(labels)
        return np.asarray(mean * max(0.0, 1 - _UNEVEN / max(len(labels) * mean @ mean, 1e-12)))

    def spread(self, scores: Array, variances: Array) -> Array:
        """The circular standard deviation of the scores' normal distribution on the circle."""
        from scipy.special import i0e, i1e

        kappa = np.maximum(np.linalg.norm(scores, axis=1) / variances.mean(axis=1), 1e-9)
        return np.asarray(np.sqrt(-2 * np.log(i1e(kappa) / i0e(kappa))) * self.period / (2 * np.pi))

    def coarse(self, labels: Array) -> Array:
        return (labels / self.period * 4 % 4).astype(int)


CLASSES = Classes()


def target_of(target: str = "classes", period: float | None = None) -> Target:
    """From a `kind` and a `period`, as decoders and the jobs' settings hold them."""
    if target not in ("classes", "number", "angle"):
        raise ValueError(f"target must be 'classes', 'number' or 'angle', not {target!r}")
    if (target == "angle") != (period is not None) or not 0 < (period is None or period) < math.inf:
        raise ValueError("target='angle' goes together with a positive period, such as 180 or 360")
    return Angle(period) if period else Number() if target == "number" else CLASSES
