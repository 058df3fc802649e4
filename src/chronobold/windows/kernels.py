"""Trials at each lag, and every window's kernel as a difference of two running sums."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Run
from chronobold.signal.estimators import sampling_operator
from chronobold.signal.kernel import inner_products
from chronobold.windows.grid import WindowGrid


class LaggedTrials:
    """The trials of `runs`, in order, at each of `lags_s`.

    A lag reads two scans of each trial, so a sparse operator does in one pass over those what
    `Compaction` does with a product over all scans.
    """

    def __init__(self, runs: Sequence[Run], lags_s: Array) -> None:
        from scipy.sparse import csr_array

        self._runs = runs
        self.n_trials = sum(len(run.trials) for run in runs)
        entries, n_trials, n_scans = [], 0, 0
        for run in runs:
            operator = sampling_operator(run, lags_s)
            lag, trial, scan = where = np.nonzero(operator != 0)
            rows = lag * self.n_trials + n_trials + trial
            entries.append((operator[where], rows, n_scans + scan))
            n_trials, n_scans = n_trials + len(run.trials), n_scans + len(run.scans)
        weights, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        self._operator = csr_array(
            (weights.astype(np.float32), (rows, columns)), (len(lags_s) * n_trials, n_scans)
        )

    @cached_property
    def _series(self) -> Array:
        return np.vstack([run.data for run in self._runs])

    def at_lag(self, lag: int) -> Array:
        """Shape (trials, features)."""
        return self._operator[lag * self.n_trials : (lag + 1) * self.n_trials] @ self._series

    def concatenated(self, start: int, stop: int) -> Array:
        """For a window of the grid: shape (trials, lags × features), lag by lag."""
        return np.hstack([self.at_lag(lag) for lag in range(start, stop)])


class WindowKernels:
    """Kernels of concatenated scans, centred and scaled on the training trials as `Embedding` does.

    Inner products add over lags, and centring is linear, so no window is ever concatenated.
    """

    def __init__(self, training: Sequence[Run], testing: Sequence[Run], grid: WindowGrid) -> None:
        trials = LaggedTrials([*training, *testing], grid.lags_s)
        self._n_training = n = sum(len(run.trials) for run in training)
        self._n_dims = training[0].space.n_dims or training[0].n_features
        edges = set(grid.bounds.ravel().tolist())
        total = np.zeros((trials.n_trials, n))
        self._sums = {min(edges): total}
        for lag in range(min(edges), max(edges)):
            samples = trials.at_lag(lag)
            kernel = inner_products(samples, samples)[:, :n]
            kernel = kernel - kernel[:n].mean(axis=0)
            total = total + (kernel - kernel.mean(axis=1, keepdims=True))
            if lag + 1 in edges:
                self._sums[lag + 1] = total

    def of(self, start: int, stop: int) -> tuple[Array, Array]:
        """For a window of the grid: shapes (training, training) and (testing, training)."""
        kernel, n = self._sums[stop] - self._sums[start], self._n_training
        variance = kernel.trace() / (n * (stop - start) * self._n_dims)
        if variance > 0:
            kernel /= variance
        return kernel[:n], kernel[n:]
