"""What a region shows in each of its two hidden states.

`fit` takes scans (scans, regions) and `shares` (scans, regions, 2), the probability of each state.
It maximises the weighted log-density plus `log_prior`, which is what keeps EM from going downhill.
"""

from dataclasses import dataclass

import numpy as np

from chronobold.arrays import Array
from chronobold.networks.structure import log_prior, smoothed


@dataclass(frozen=True, eq=False)
class LevelEmissions:
    """`table` (regions, 2, levels) holds each level's probability."""

    table: Array

    @classmethod
    def fit(
        cls, scans: Array, shares: Array, pseudo_count: float, n_levels: int
    ) -> "LevelEmissions":
        counts = shares.transpose(1, 2, 0) @ np.eye(n_levels)[scans.T]
        return cls(smoothed(counts, pseudo_count))

    def log_densities(self, values: Array) -> Array:
        """From shape (..., regions) to (..., regions, 2)."""
        return np.log(self.table)[np.arange(len(self.table)), :, values]

    def log_prior(self, pseudo_count: float) -> float:
        return log_prior(self.table, pseudo_count)


@dataclass(frozen=True, eq=False)
class GaussianEmissions:
    """`means` and `variances` (regions, 2), of standardised values.

    The prior gives each state `pseudo_count` scans' worth of the standard normal, so a state cannot
    shrink onto one scan.
    """

    means: Array
    variances: Array

    @classmethod
    def fit(cls, scans: Array, shares: Array, pseudo_count: float) -> "GaussianEmissions":
        totals = shares.sum(axis=0) + pseudo_count
        means = (shares * scans[..., None]).sum(axis=0) / totals
        squares = (shares * (scans[..., None] - means) ** 2).sum(axis=0)
        return cls(means, (squares + pseudo_count * (1 + means**2)) / totals)

    def log_densities(self, values: Array) -> Array:
        """From shape (..., regions) to (..., regions, 2)."""
        distances = (values[..., None] - self.means) ** 2 / self.variances
        return -(np.log(2 * np.pi * self.variances) + distances) / 2

    def log_prior(self, pseudo_count: float) -> float:
        divergences = (np.log(self.variances) + (1 + self.means**2) / self.variances - 1) / 2
        return -pseudo_count * float(divergences.sum())


Emissions = LevelEmissions | GaussianEmissions
