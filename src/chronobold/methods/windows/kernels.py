"""Every window's kernel as a difference of two running sums, and many small SVMs on them.

`SVC.fit` checks its input for several times as long as LIBSVM takes to solve a hundred trials. So
the solver is called through scikit-learn's own binding. That binding is private: it is used only
if it reproduces `KernelSVM` on a small problem, and otherwise `KernelSVM` does the work.
"""

import logging
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.estimators import sampling_operator
from chronobold.core.kernel import inner_products
from chronobold.core.runs import Run
from chronobold.methods.learn.classifiers import (
    HARD_MARGIN_COST,
    ClassifierOptions,
    KernelSVM,
    class_scores,
    code_matrix,
)
from chronobold.methods.windows.grid import WindowGrid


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


logger = logging.getLogger(__name__)

_MAX_ITERATIONS = 2_000_000


class Machines:
    """The binary problems that `KernelSVM` makes of `codes` (samples,), which count from 0."""

    def __init__(self, options: ClassifierOptions, codes: Array, is_biased: bool = False) -> None:
        self._is_biased = is_biased
        self._cost = HARD_MARGIN_COST if options.margin == "hard" else options.cost
        self._multiclass, self._codes = options.multiclass, codes
        self.code = code_matrix(int(codes.max()) + 1, options.multiclass)
        self._problems = []
        for column in self.code.T:
            rows = np.flatnonzero(column[codes])
            positive = column[codes][rows] > 0
            weights = len(rows) / (2 * np.where(positive, positive.sum(), (~positive).sum()))
            self._problems.append((rows, positive.astype(float), weights))

    def solve(self, kernel: Array) -> tuple[Array, Array]:
        """Dual weights (samples, machines) and intercepts (machines,) for a float64 `kernel`."""
        return self._directly(kernel) if binding_works() else self._through_estimator(kernel)

    def scores(self, training: Array, testing: Array) -> Array:
        """Fit to the kernel `training`, and score `testing` (trials, samples) for each class.

        The kernels are centred on the training trials. Where classes are so unequal that the
        intercepts would only name the common one, the thresholds lie at that centre.
        """
        dual, intercept = self.solve(training)
        if self._is_biased:
            intercept = np.zeros_like(intercept)
        return class_scores(testing @ dual + intercept, self.code, self._multiclass)

    def _through_estimator(self, kernel: Array) -> tuple[Array, Array]:
        svm = KernelSVM(self._cost, self._multiclass).fit(kernel, self._codes)
        return svm.dual, svm.intercept

    def _directly(self, kernel: Array) -> tuple[Array, Array]:
        from sklearn.svm import _libsvm

        _libsvm.set_verbosity_wrap(0)
        dual = np.zeros((len(kernel), len(self._problems)))
        intercept = np.zeros(len(self._problems))
        for machine, (rows, sides, weights) in enumerate(self._problems):
            own = kernel if len(rows) == len(kernel) else kernel[np.ix_(rows, rows)]
            support, _, _, coefficients, offset, *_ = _libsvm.fit(
                np.ascontiguousarray(own),
                sides,
                kernel="precomputed",
                C=self._cost,
                sample_weight=weights,
                class_weight=np.ones(2),
                max_iter=_MAX_ITERATIONS,
            )
            # LIBSVM's margin is positive for the lower label.
            dual[rows[support], machine], intercept[machine] = -coefficients[0], -offset[0]
        return dual, intercept


@cache
def binding_works() -> bool:
    """Whether this version of scikit-learn's binding gives what its estimator gives."""
    samples = np.random.default_rng(0).normal(size=(12, 3))
    machines = Machines(ClassifierOptions(cost=0.5), np.arange(12) % 5 % 3)
    kernel = samples @ samples.T
    try:
        pairs = zip(machines._directly(kernel), machines._through_estimator(kernel), strict=True)
        works = all(np.allclose(*pair, atol=1e-6) for pair in pairs)
    except (ImportError, AttributeError, TypeError, ValueError, IndexError):
        works = False
    if not works:
        logger.warning("This scikit-learn's LIBSVM binding is unknown; the search will be slower.")
    return works
