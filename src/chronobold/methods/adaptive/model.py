"""Each voxel's delay and shrinkage, and the trial estimates that they give. None reads a label.

A voxel's whitened series is a response common to all trials, each trial's deviation from it, and
noise. The deviations' variance, relative to the noise's, says how far the estimates are shrunk.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.design import delayed, nuisance_regressors, regressors, within_reach
from chronobold.core.estimators import apart_from, separable_nuisance
from chronobold.core.runs import Run

DELAYS_S = np.arange(3.0, 9.1)
#: The variance that a trial's deviation adds along its own regressor, over that of the noise.
RATIOS = np.array([0.05, 0.15, 0.5, 1.5, 5.0, 20.0])
_PRIOR_ROUNDS = 10
_VOXELS_FOR_NOISE = 500


class WhitenedScans:
    """A run's usable scans, free of the noise's correlation between neighbours."""

    def __init__(self, run: Run) -> None:
        self.run, self._scans = run, np.flatnonzero(run.scans)
        rows = np.asarray(run.series[run.scans], np.float32)
        some = rows[:, :: -(-rows.shape[1] // _VOXELS_FOR_NOISE)]
        self._follows = np.r_[False, np.diff(self._scans) == 1][:, None]
        lagged = (some * np.roll(some, 1, axis=0) * self._follows).sum(axis=0)
        correlations = lagged / np.maximum((some**2).sum(axis=0), 1e-30)
        self._correlation = float(np.clip(np.median(correlations), 0, 0.9))
        self.rows = self._whitened(rows).astype(np.float32)

    def _whitened(self, rows: Array) -> Array:
        first = rows * (1 - self._correlation**2) ** 0.5
        return np.where(self._follows, rows - self._correlation * np.roll(rows, 1, axis=0), first)

    def design(self, delay_s: float, noise: Array | None = None) -> "Design":
        """With the `noise` regressors (rows, regressors) beside the run's nuisance events."""
        run = delayed(self.run, delay_s)
        events = run.trials + within_reach(run, run.context)
        trials = self._whitened(regressors(run, events)[run.scans])
        others = self._whitened(nuisance_regressors(run)[run.scans])
        others = others if noise is None else np.hstack([others, noise])
        return Design.of(trials, separable_nuisance(trials, others), len(run.trials))


@dataclass(frozen=True, eq=False)
class Design:
    """One run at one delay. `nuisance`, `common` and `axes` are orthonormal columns over the rows.

    `axes` span the trials' deviations, with these `sizes`, and `mixing` (trials, axes) leads back
    to the trials. `common_size` is the length of the summed regressors.
    """

    nuisance: Array
    common: Array
    common_size: float
    axes: Array
    sizes: Array
    mixing: Array

    @classmethod
    def of(cls, trials: Array, nuisance: Array, n_wanted: int) -> "Design":
        unit = max(float(np.sqrt((trials**2).sum(axis=0).mean())), 1e-30)
        free = apart_from(trials, nuisance)
        total = free.sum(axis=1, keepdims=True)
        size = max(float(np.linalg.norm(total)), 1e-30)
        deviations = free - total @ (total.T @ free) / size**2
        axes, sizes, mixing = np.linalg.svd(deviations / unit, full_matrices=False)
        return cls(nuisance, total / size, size, axes, sizes, mixing.T[:n_wanted] / unit)

    def misfits(self, rows: Array) -> tuple[Array, Array]:
        """For each of `RATIOS`, the weighted squares (ratios, voxels) and the log determinant."""
        fixed = np.hstack([self.nuisance, self.common]).astype(np.float32).T @ rows
        left = np.einsum("ij,ij->j", rows, rows) - (fixed**2).sum(axis=0)
        spread = np.outer(RATIOS, self.sizes**2)
        along = (self.axes.astype(np.float32).T @ rows) ** 2
        return left - (spread / (1 + spread)).astype(np.float32) @ along, np.log1p(spread).sum(
            axis=1
        )

    def estimates(self, rows: Array, ratios: Array) -> Array:
        """Shape (trials, voxels), for each voxel's index into `RATIOS`.

        Shrinkage takes out the neighbours' noise, and the deviations then get their size back.
        """
        spread = np.outer(self.sizes**2, RATIOS)
        gains = self.sizes[:, None] * RATIOS / (1 + spread)
        kept = (spread / (1 + spread)).sum(axis=0) / max(len(self.sizes) - 1, 1)
        along = self.axes.astype(np.float32).T @ rows
        along *= (gains / np.maximum(kept, 1e-6)).astype(np.float32)[:, ratios]
        common = self.common.astype(np.float32).T @ rows / np.float32(self.common_size)
        return np.asarray(self.mixing.astype(np.float32) @ along + common)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What one run says of each voxel: `squares` (delays, ratios, voxels), less their `costs`."""

    squares: Array
    costs: Array
    plain: Array
    n_rows: int

    @classmethod
    def of(cls, scans: WhitenedScans) -> "Evidence":
        squares, costs = zip(
            *(scans.design(each).misfits(scans.rows) for each in DELAYS_S), strict=True
        )
        plain = np.einsum("ij,ij->j", scans.rows, scans.rows)
        return cls(np.array(squares), np.array(costs), plain, len(scans.rows))


@dataclass(frozen=True, eq=False)
class Responses:
    """For each voxel, indices into `DELAYS_S` and `RATIOS`, and how the task `drives` it."""

    delays: Array
    ratios: Array
    drives: Array

    @classmethod
    def fit(cls, runs: Sequence[Evidence]) -> "Responses":
        """A voxel's own evidence is weighed against what is usual among all voxels."""
        n_rows = sum(run.n_rows for run in runs)
        squares = np.maximum(sum(run.squares for run in runs), 1e-20)
        plain = np.maximum(sum(run.plain for run in runs), 1e-20)
        costs = np.array([run.costs for run in runs], np.float32).sum(axis=0)[..., None]
        logs = (n_rows * np.log(plain / squares) - costs) / 2
        drives = logs.max(axis=(0, 1))
        likelihoods = np.exp(logs - drives).reshape(-1, len(drives))
        prior = np.ones(len(likelihoods), np.float32)
        for _ in range(_PRIOR_ROUNDS):
            prior *= likelihoods @ (1 / (prior @ likelihoods)) / len(drives)
            prior += np.float32(1e-3) * prior.mean()
        posterior = (likelihoods * prior[:, None]).reshape(logs.shape)
        posterior /= posterior.sum(axis=(0, 1))
        delays = np.arange(len(DELAYS_S)) @ posterior.sum(axis=1)
        ratios = np.arange(len(RATIOS)) @ posterior.sum(axis=0)
        return cls(delays.round().astype(int), ratios.round().astype(int), drives)

    def estimates(
        self, scans: WhitenedScans, noise: Array | None = None, voxels: Array | None = None
    ) -> Array:
        """Shape (trials, voxels), of all voxels or of those with these indices."""
        voxels = np.arange(len(self.delays)) if voxels is None else voxels
        found = np.empty((len(scans.run.trials), len(voxels)), np.float32)
        for index in np.unique(self.delays[voxels]):
            is_own = self.delays[voxels] == index
            own = voxels[is_own]
            design = scans.design(float(DELAYS_S[index]), noise)
            found[:, is_own] = design.estimates(scans.rows[:, own], self.ratios[own])
        return found

    def of_run(self, run: Run) -> Array:
        """Its `estimates` without noise regressors, whose number only labels can choose."""
        return self.estimates(WhitenedScans(run))


def noise_regressors(scans: WhitenedScans, pool: Array, count: int) -> Array:
    """The run's strongest courses (rows, count) in the voxels of the `pool`, which are indices."""
    rows = scans.rows[:, pool]
    rows = rows / np.maximum(np.linalg.norm(rows, axis=0), 1e-20)
    return np.asarray(np.linalg.eigh((rows @ rows.T).astype(float))[1][:, ::-1][:, :count])
