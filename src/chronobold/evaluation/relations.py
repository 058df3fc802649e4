"""Brain and behaviour: partial correlations over one subject's trials, and over subjects."""

import math
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.estimators import apart_from, basis_of
from chronobold.core.target import Target
from chronobold.evaluation.scores import LEVEL, t_estimate
from chronobold.evaluation.significance import p_value

N_SHIFTS = 999
_LEAST_DF = 2


@dataclass(frozen=True, eq=False)
class Relation:
    """Two variables (cases,) less what the covariates explain, in the cases that are `known`."""

    known: Array
    brain: Array
    behaviour: Array
    df: int

    @classmethod
    def of(cls, brain: Array, behaviour: Array, covariates: Array) -> "Relation":
        """`covariates` has shape (cases, covariates). A case with a NaN is left out."""
        known = np.isfinite(brain + behaviour + covariates.sum(axis=1))
        if not known.any():
            return cls(known, brain[:0], behaviour[:0], 0)
        centred = covariates[known] - covariates[known].mean(axis=0)
        sizes = np.linalg.norm(covariates[known], axis=0)
        axes = basis_of(np.c_[np.ones(len(centred)), centred], np.r_[len(centred) ** 0.5, sizes])
        left = []
        for values in (brain[known], behaviour[known]):
            rest = apart_from(values, axes)
            left.append(rest * (np.linalg.norm(rest) > 1e-9 * np.linalg.norm(values)))
        return cls(known, left[0], left[1], int(known.sum()) - axes.shape[1] - 1)

    @property
    def r(self) -> float:
        size = np.linalg.norm(self.brain) * np.linalg.norm(self.behaviour)
        return (
            float(self.brain @ self.behaviour / size) if size and self.df >= _LEAST_DF else np.nan
        )

    @property
    def z(self) -> float:
        """Fisher's."""
        return float(np.arctanh(np.clip(self.r, -1 + 1e-12, 1 - 1e-12)))

    def p_of_independent_cases(self) -> float:
        """Two-sided, by the t-test of the regression's coefficient."""
        if np.isnan(self.r):
            return np.nan
        return t_estimate(self.r, max(1 - self.r**2, 1e-12) / self.df, self.df).p_value

    def interval(self) -> tuple[float, float]:
        """Of r, for independent cases."""
        from scipy.special import ndtri

        half = ndtri((1 + LEVEL) / 2) / math.sqrt(max(self.df - 1, 1))
        return math.tanh(self.z - half), math.tanh(self.z + half)

    def p_by_shifts(self, runs: Array, seed: int) -> float:
        """Two-sided, for trials in their order, of which `runs` (cases,) names each one's run.

        Shifting the behaviour circularly in each run keeps how slowly both variables change.
        """
        if np.isnan(self.r):
            return np.nan
        rng, null = np.random.default_rng(seed), np.zeros(N_SHIFTS)
        for run in np.unique(runs[self.known]):
            is_own = runs[self.known] == run
            brain, behaviour = np.fft.rfft(self.brain[is_own]), np.fft.rfft(self.behaviour[is_own])
            by_shift = np.fft.irfft(brain * behaviour.conj(), is_own.sum())
            null += rng.choice(by_shift, N_SHIFTS)
        size = np.linalg.norm(self.brain) * np.linalg.norm(self.behaviour)
        return p_value(abs(self.r), abs(null) / size)


def class_evidence(scores: Array, true: Array) -> Array:
    """Of `scores` (trials, classes), that in the column `true` less the others' mean."""
    own = scores[np.arange(len(true)), true]
    n_others = np.maximum(np.isfinite(scores).sum(axis=1) - 1, 1)
    return np.asarray(own - (np.nansum(scores, axis=1) - own) / n_others)


def value_evidence(target: Target, true: Array, predicted: Array, runs: Array) -> Array:
    """How far each prediction leans to the true side of its run's mean, or its error's cosine.

    A plain error would be large for every extreme value, even in noise.
    """
    if target.period:
        return np.asarray((target.encode(true) * target.encode(predicted)).sum(axis=1))
    leaning = np.empty(len(true))
    for own in (runs == run for run in np.unique(runs)):
        side = np.sign((true[own] - true[own].mean()).round(12))
        leaning[own] = side * (predicted[own] - predicted[own].mean())
    return leaning
