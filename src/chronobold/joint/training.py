"""What fitting needs of the training runs that does not depend on their labels."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Run
from chronobold.joint.whitening import noise_correlation, whitener
from chronobold.learn.ridge import RidgePath
from chronobold.learn.scan_regression import scan_groups
from chronobold.signal.design import regressors

_MAX_GROUPS = 6
_IN_MEMORY_VALUES = 2**27  # 512 MB; more than that is read again when it is needed


class Training:
    """The runs' usable scans, whitened and stacked. A row is one of those scans.

    `groups` (rows,) numbers the parts that are left out in turn. `series` keeps scans in memory by
    `kernel_index`, for the folds that follow.
    """

    def __init__(self, runs: Sequence[Run], series: dict[int, Array] | None = None) -> None:
        self.runs, self._series = runs, series
        self.correlation = float(np.mean([noise_correlation(run) for run in runs]))
        self.whiteners = [whitener(run, self.correlation) for run in runs]
        edges = np.cumsum([0] + [len(each) for each in self.whiteners])
        self.rows = [slice(start, stop) for start, stop in pairwise(edges)]
        units = np.unique(scan_groups(runs), return_inverse=True)[1]
        self.n_groups = min(int(units.max()) + 1, _MAX_GROUPS)
        self.groups = units * self.n_groups // (units.max() + 1)
        self.is_dual = runs[0].n_features >= len(units)
        self._responses: dict[float, list[Array]] = {}

    @classmethod
    def of(cls, runs: Sequence[Run]) -> "Training":
        """The latest one again if the runs are the same, as they are between permutations."""
        if runs[0].kernel is None or not all(runs[0].shares_kernel(run) for run in runs):
            return cls(runs)
        latest: dict[Hashable, Training]
        series: dict[int, Array]
        latest, series = runs[0].kernel.remember("joint", lambda: ({}, {}))
        key = tuple(map(_identity, runs))
        if key not in latest:
            latest.clear()
            latest[key] = cls(runs, series)
        return latest[key]

    def _data(self, run: Run) -> Array:
        if self._series is None:
            return run.data
        if run.kernel_index not in self._series:
            held = sum(each.size for each in self._series.values())
            if held + len(run.scans) * run.n_features > _IN_MEMORY_VALUES:
                return run.data
            self._series[run.kernel_index] = run.data
        return self._series[run.kernel_index]

    @cached_property
    def kernel(self) -> Array:
        """Shape (rows, rows)."""
        kernel = np.empty((len(self.groups),) * 2)
        parts = list(zip(self.runs, self.whiteners, self.rows, strict=True))
        for index, (run, left, rows) in enumerate(parts):
            for other, right, columns in parts[index:]:
                block = left @ run.products(other) @ right.T
                kernel[rows, columns], kernel[columns, rows] = block, block.T
        return kernel

    @cached_property
    def features(self) -> Array:
        """Shape (rows, features). For few features only."""
        return self.columns(slice(None))

    @cached_property
    def grams(self) -> list[Array]:
        """Each group's products of features, shape (features, features)."""
        parts = (self.features[self.groups == g].astype(float) for g in range(self.n_groups))
        return [part.T @ part for part in parts]

    @cached_property
    def path(self) -> RidgePath:
        if self.is_dual:
            return RidgePath(self.groups, kernel=self.kernel)
        return RidgePath(self.groups, features=self.features)

    @cached_property
    def variances(self) -> Array:
        """Each feature's mean square over the usable scans, shape (features,)."""
        usable = (self._data(run)[run.scans] for run in self.runs)
        total = np.sum([np.einsum("ij,ij->j", each, each) for each in usable], axis=0, dtype=float)
        return np.asarray(total / len(self.groups))

    def columns(self, chosen: Array | slice) -> Array:
        """Some features, shape (rows, chosen), in float32."""
        pairs = zip(self.runs, self.whiteners, strict=True)
        return np.vstack(
            [each.astype(np.float32) @ self._data(run)[:, chosen] for run, each in pairs]
        )

    def apply(self, weights: Array) -> Array:
        """The rows times `weights` (features, columns)."""
        pairs, single = zip(self.runs, self.whiteners, strict=True), weights.astype(np.float32)
        return np.vstack([each @ (self._data(run) @ single) for run, each in pairs])

    def sums(self, coefficients: Array) -> Array:
        """Sums of the rows, weighted by `coefficients` (rows, sums); shape (features, sums)."""
        total = np.zeros((coefficients.shape[1], self.runs[0].n_features), np.float32)
        for run, each, rows in zip(self.runs, self.whiteners, self.rows, strict=True):
            total += (coefficients[rows].T @ each).astype(np.float32) @ self._data(run)
        return total.T

    def responses(self, delay_s: float) -> list[Array]:
        """Each run's whitened regressors, shape (its rows, trials)."""
        if delay_s not in self._responses:
            pairs = zip(self.runs, self.whiteners, strict=True)
            self._responses[delay_s] = [
                w @ regressors(run, run.trials, delay_s) for run, w in pairs
            ]
        return self._responses[delay_s]

    def courses(self, values: Sequence[Array], delay_s: float) -> Array:
        """The sum of the responses, scaled by each run's `values` (trials, columns)."""
        return np.vstack([a @ b for a, b in zip(self.responses(delay_s), values, strict=True)])

    def shown_in(self, group: int) -> Array:
        """Which trials of the one training run have their main response on a group's scans."""
        (run,) = self.runs
        times = run.frame_times[run.scans][self.groups == group]
        return (run.trials.onsets + 2 <= times[-1]) & (run.trials.ends + 8 >= times[0])


def _identity(run: Run) -> Hashable:
    events = (run.trials, run.context, run.nuisance)
    arrays = [run.scans, run.frame_times, *(t for e in events for t in (e.onsets, e.durations))]
    return run.kernel_index, run.filter, run.subject, *(each.tobytes() for each in arrays)
