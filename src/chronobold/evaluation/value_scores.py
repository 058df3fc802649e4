"""Predicted numbers or angles: their scores, and how sure those are."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.target import Angle, Target, standardised
from chronobold.evaluation.scores import (
    Scored,
    clustered_variance,
    t_quantile,
    tested_stimuli,
    trial_places,
)

#: Of a normal distribution, 90% lies within so many standard deviations.
Z_90 = 1.6449


@dataclass(frozen=True, eq=False)
class ScoredValues:
    """As `Scored`, with labels in `true` and `predicted`, and the method's `sd` if it has one."""

    target: Target
    true: Array
    predicted: Array
    fold: Array
    run: Array
    onset: Array
    baseline: Array
    sd: Array | None = None
    stimulus: Array | None = None

    @classmethod
    def from_rows(cls, rows: Sequence[dict[str, str]], target: Target) -> "ScoredValues":
        def column(name: str) -> Array:
            return np.array([row.get(name) or 0 for row in rows], float)

        sd = column("sd") if rows[0].get("sd") else None
        labels = column("true"), column("predicted")
        return cls(
            target, *labels, *trial_places(rows), column("baseline"), sd, tested_stimuli(rows)
        )

    def metrics(self, trials: Array | slice = slice(None)) -> Row:
        parts = (self.true, self.predicted, self.run, self.baseline)
        return self.target.metrics(*(part[trials] for part in parts))

    @property
    def score(self) -> float:
        return float(self.metrics()[self.target.score_column])

    @property
    def score_chance(self) -> float:
        return self.target.chance(self.true, self.predicted)

    @property
    def errors(self) -> Array:
        if isinstance(self.target, Angle):
            return self.target.errors(self.true, self.predicted)
        return np.asarray(self.predicted - self.true)

    @property
    def influence(self) -> Array:
        """What each trial adds to the score's error, to first order."""
        if isinstance(self.target, Angle):
            cosines = self.target.turns(self.errors).real
            return np.asarray((cosines - cosines.mean()) / len(cosines))
        x, y = standardised(self.true, self.predicted, self.run, self.baseline)
        return np.asarray(x * y - x @ y * (x**2 + y**2) / 2)

    def interval(self) -> tuple[float, float]:
        """On Fisher's scale, with a variance no less than that of independent trials."""
        variance, df = clustered_variance(self, self.influence)
        if df < 2 or not variance > 1e-20:
            return np.nan, np.nan
        variance = max(variance, (self.influence**2).sum())
        if len(np.unique(self.fold)) > 1:
            # Each pair of trials gives its term twice, once with either as the test trial.
            variance *= 2 / (1 - 1 / df)
        score = float(np.clip(self.score, -1 + 1e-9, 1 - 1e-9))
        half = t_quantile(df) * variance**0.5 / (1 - score**2)
        low, high = np.tanh(np.arctanh(score) + np.array([-half, half]))
        return float(low), float(high)

    def summary(self) -> Row:
        """Its columns of summary.csv."""
        row = self.metrics() | {"chance": self.score_chance}
        row |= dict(zip(("ci_low", "ci_high"), self.interval(), strict=True))
        covered = None if self.sd is None else (np.abs(self.errors) <= Z_90 * self.sd).mean()
        return row | {"coverage_90": covered}


AnyScored = Scored | ScoredValues


def scored_rows(rows: Sequence[dict[str, str]], target: Target) -> AnyScored:
    """From rows of a predictions file."""
    return ScoredValues.from_rows(rows, target) if target.is_continuous else Scored.from_rows(rows)
