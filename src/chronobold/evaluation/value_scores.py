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
    widened,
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
    training_sd: float = 0.0

    @classmethod
    def from_rows(cls, rows: Sequence[dict[str, str]], target: Target) -> "ScoredValues":
        def column(name: str) -> Array:
            return np.array([row.get(name) or 0 for row in rows], float)

        sd = column("sd") if rows[0].get("sd") else None
        labels = column("true"), column("predicted")
        stimuli, spread = tested_stimuli(rows), float(rows[0].get("cv_training_sd") or 0)
        return cls(target, *labels, *trial_places(rows), column("baseline"), sd, stimuli, spread)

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

    def _error(self) -> tuple[float, float, int]:
        """The score and its standard error on Fisher's scale, and the degrees of freedom.

        The variance is no less than that of independent trials.
        """
        variance, df = clustered_variance(self, self.influence)
        if df < 2 or not variance > 1e-20:
            return np.nan, np.nan, 0
        variance = max(variance, (self.influence**2).sum())
        if len(np.unique(self.fold)) > 1:
            # Each pair of trials gives its term twice, once with either as the test trial.
            variance *= 2 / (1 - 1 / df)
        score = float(np.clip(self.score, -1 + 1e-9, 1 - 1e-9))
        return float(np.arctanh(score)), variance**0.5 / (1 - score**2), df

    def interval(self) -> tuple[float, float]:
        centre, error, df = self._error()
        if not df:
            return np.nan, np.nan
        bounds = centre + t_quantile(df) * error * np.array([-1, 1])
        if self.training_sd:  # the sinh of Fisher's z is a slope in units of the noise
            bounds = np.arcsinh(widened(np.sinh(centre), np.sinh(bounds), self.training_sd, df))
        low, high = np.tanh(bounds)
        return float(low), float(high)

    def p_value(self) -> float:
        """One-sided, against chance."""
        from scipy.special import stdtr

        centre, error, df = self._error()
        chance = np.arctanh(np.clip(self.score_chance, -1 + 1e-9, 1 - 1e-9))
        return float(stdtr(df, (chance - centre) / error)) if df else np.nan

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
