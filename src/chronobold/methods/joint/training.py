"""What fitting needs of the training runs. Labels decide only how much of them is nuisance."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from chronobold.core.arrays import IN_MEMORY_VALUES, Array
from chronobold.core.design import within_reach
from chronobold.core.filters import Filter
from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.core.runs import Run
from chronobold.methods.delay import DELAYS_S
from chronobold.methods.joint.timing import (
    filtered_covariance,
    mixtures,
    nuisance_kinds,
    orthonormal,
    responses,
    shared_responses,
)
from chronobold.methods.learn.ridge import GramPath, RidgePath, primal_path, scan_groups

#: The delays at which the response to all trials is removed, from the most thorough choice down.
COMMON_DELAYS_S: tuple[tuple[float, ...], ...] = ((3.0, 6.0, 9.0), (6.0,), ())
_MOST_LOST = 0.1  # of the contrasts' energy, beyond what chance takes
_SCANS_FOR_A_FREE_DELAY = 15
_WHITE_SHARE = 0.1  # added to the noise's spectrum, so that whitening amplifies no band without end


def noise_correlation(run: Run, products: Array) -> float:
    """At a lag of one second, from the usable scans' `products`, which the run's filter cleaned."""
    adjacent = np.diff(np.flatnonzero(run.scans)) == 1
    if not adjacent.any() or products.trace() <= 0:
        return 0.0

    def ratio(matrix: Array) -> float:
        return float(matrix.diagonal(1)[adjacent].mean() / max(matrix.diagonal().mean(), 1e-100))

    # The filter changes the correlation: find the one that it would turn into what is seen.
    seen, coefficient = ratio(products), 0.0
    for _ in range(12):
        expected = ratio(filtered_covariance(run, coefficient ** np.arange(len(run.scans))))
        before, coefficient = coefficient, float(np.clip(coefficient + seen - expected, 0, 0.95))
        if abs(coefficient - before) < 0.002:
            break
    return float(coefficient ** (1 / run.tr_s))


class WhitenedRun:
    """One training run. A row is a usable scan.

    `timing` has a filter that also removes the common response at `common_delays_s`, and the mean
    response to each kind of nuisance event. `responses` (rows, trials, DELAYS_S) went through it.
    """

    def __init__(self, run: Run, common_delays_s: Sequence[float]) -> None:
        self.run = run
        self._usable = np.eye(len(run.scans))[run.scans]
        near = replace(run, nuisance=within_reach(run, run.nuisance))
        self.kinds = np.unique(nuisance_kinds(near))
        shared = shared_responses(near, common_delays_s, self.kinds)
        common, nuisance = np.hsplit(shared, [len(common_delays_s)])
        if len(self.kinds) * _SCANS_FOR_A_FREE_DELAY > len(shared):
            nuisance = nuisance[:, ::2] + nuisance[:, 1::2]
        removed = orthonormal(np.hstack([run.filter.basis[run.scans], common, nuisance]))[0]
        basis = np.zeros((len(run.scans), removed.shape[1]))
        basis[run.scans] = removed
        self.timing = replace(run, filter=Filter(run.scans, basis))
        self.removed = removed
        self.responses = responses(self.timing, run.trials, np.eye(len(DELAYS_S))).astype("f")

    def courses(self, values: Array) -> Array:
        """The responses times `values` (trials, columns), summed: (rows, DELAYS_S, columns)."""
        return np.asarray(self.responses.swapaxes(1, 2) @ values.astype(np.float32), float)

    @cached_property
    def correlation(self) -> float:
        run, cleaned = self.run, self._usable - self.removed @ (self.removed.T @ self._usable)
        if run.n_features >= len(run.scans):
            return noise_correlation(self.timing, cleaned @ run.products(run) @ cleaned.T)
        rows = cleaned @ run.data
        return noise_correlation(self.timing, rows @ rows.T)

    @cached_property
    def _roots(self) -> tuple[Array, Array]:
        """Of all whiteners this one moves a row least, so that it still has a time."""
        fading = (self.correlation**self.timing.tr_s) ** np.arange(len(self.timing.scans))
        values, vectors = np.linalg.eigh(filtered_covariance(self.timing, fading))
        vectors, sizes = vectors[:, values > 1e-4], np.sqrt(values[values > 1e-4] + _WHITE_SHARE)
        return vectors / sizes @ vectors.T, vectors * sizes @ vectors.T

    @cached_property
    def whitener(self) -> Array:
        """Shape (rows, scans)."""
        return np.asarray(self._roots[0] @ self._usable)

    def whitened(self, rows: Array) -> Array:
        return np.tensordot(self._roots[0], rows, 1)

    def unwhitened(self, rows: Array) -> Array:
        return np.asarray(self._roots[1] @ rows)


def common_delays(runs: Sequence[Run], values: Sequence[Array]) -> tuple[float, ...]:
    """The most thorough of COMMON_DELAYS_S that leaves the contrasts `values` (trials, columns).

    Where the classes differ in their timing, or lie in different runs, the common response is much
    like their contrast, and would take it along.
    """
    lost, total = np.zeros(len(COMMON_DELAYS_S)), 0.0
    for run, own in zip(runs, values, strict=True):
        thorough = COMMON_DELAYS_S[0]
        contrasts = responses(run, run.trials, mixtures([CANONICAL_DELAY_S]))[:, :, 0] @ own
        common = shared_responses(run, thorough, np.empty(0, str))
        total += (contrasts**2).sum()
        for index, delays_s in enumerate(COMMON_DELAYS_S):
            axes = orthonormal(common[:, np.isin(thorough, delays_s)])[0]
            lost[index] += ((axes.T @ contrasts) ** 2).sum()
    by_chance = np.array([*map(len, COMMON_DELAYS_S)]) * len(runs) / sum(map(len, values))
    return COMMON_DELAYS_S[(lost <= np.minimum(_MOST_LOST + by_chance, 0.5) * total).argmax()]


_NEIGHBOURHOODS = (3, 7)  # the widths of cubes, in voxels


class Relevance:
    """For features of which `live` (features,) marks those that vary; `mask` may place them."""

    def __init__(self, live: Array, mask: Array | None) -> None:
        self._live, self._shape = live, (0,)
        if mask is not None and mask.ndim == 3 and mask.sum() == len(live) and live.any():
            places = np.argwhere(mask)[live]
            places -= places.min(axis=0)
            self._shape = tuple(places.max(axis=0) + 1)
            self._places = np.ravel_multi_index(tuple(places.T), self._shape)
            self._counts = self._sums_around(np.ones(len(places))) + 1

    def __call__(self, energy: Array, n_contrasts: int) -> Array:
        """Prior variances for the voxels' weights, shape (features,), with a mean of 1.

        `energy` (features,) is the mean of `n_contrasts` squared weights. It is noisy, so it is
        drawn towards what a voxel's neighbours predict. How far is estimated too: where the
        energies differ no more than chance has them, all voxels come out alike.
        """
        energy = energy[self._live]
        if not energy.any():
            return np.ones(len(self._live))
        energy = energy / energy.mean()
        expected = self._from_neighbours(energy) if all(self._shape) else 1.0
        ratio = energy / expected
        # A chi-squared variable's relative variance is 2 / n; the rest is the voxels' own.
        spread, chance = ratio.var() / ratio.mean() ** 2, 2 / n_contrasts
        trust = (spread - chance) / (1 + chance) / spread if spread > chance else 0.0
        # Energy is signal plus noise. Its square follows the signal alone better, and needs no
        # estimate of the noise's level, which cannot be had where every voxel is informative.
        variances = np.zeros(len(self._live))
        variances[self._live] = (expected + trust * (energy - expected)) ** 2
        return np.asarray(variances / variances.mean())

    def _sums_around(self, values: Array) -> Array:
        """Shape (neighbourhoods, voxels), each voxel itself left out."""
        from scipy.ndimage import uniform_filter

        volume = np.zeros(self._shape, np.float32)
        volume.ravel()[self._places] = values
        sums = [
            uniform_filter(volume, width, mode="constant").take(self._places) * width**volume.ndim
            for width in _NEIGHBOURHOODS
        ]
        return np.array(sums) - values

    def _from_neighbours(self, energy: Array) -> Array:
        """The regression of each voxel's energy on the means around it."""
        around = self._sums_around(energy - 1) / self._counts
        around -= around.mean(axis=1, keepdims=True)
        products, moments = around @ around.T, around @ (energy - 1)
        slopes = np.linalg.pinv(products, 1e-6) @ moments
        if slopes.min() < 0:  # then the best non-negative fit uses one of the two at most
            alone = np.maximum(moments, 0) / np.maximum(products.diagonal(), 1e-12)
            slopes = alone * (np.arange(len(alone)) == (alone * moments).argmax())
        return np.asarray(np.maximum(1 + slopes @ around / max(slopes.sum(), 1), 0.05))


_MAX_GROUPS = 6
_VOXELS_PER_BLOCK = 4096  # products of this size stay in the processor's cache


class _Reader:
    """Reads runs. If they share a kernel, it keeps what it read for the folds that follow."""

    def __init__(self, keeps: bool) -> None:
        self._room = IN_MEMORY_VALUES if keeps else 0
        self._series: dict[int, tuple[object, Array]] = {}
        self._squares: dict[int, tuple[Hashable, Array]] = {}
        self._keeps = keeps
        self._prepared: dict[int, tuple[Hashable, WhitenedRun]] = {}

    def prepared(self, run: Run, common_delays_s: Sequence[float]) -> WhitenedRun:
        key, known = (_identity(run), *common_delays_s), self._prepared.get(run.kernel_index)
        if not self._keeps or known is None or known[0] != key:
            known = self._prepared[run.kernel_index] = key, WhitenedRun(run, common_delays_s)
        return known[1]

    def data(self, run: Run) -> Array:
        cleaner, data = self._series.get(run.kernel_index, (None, np.empty(0)))
        if cleaner is not run.filter:  # each fold inside a run has a filter of its own
            room, data = self._room + data.size, run.data
            if data.size <= room:
                self._series[run.kernel_index], self._room = (run.filter, data), room - data.size
        return data

    def squares(self, run: Run) -> Array:
        """Each feature's sum of squares over the usable scans."""
        known = self._squares.get(run.kernel_index)
        if known is not None and known[0] == run.identity:
            return known[1]
        data, squares = self.data(run), np.zeros(run.n_features)
        for scan in np.flatnonzero(run.scans):
            squares += data[scan] ** 2
        if run.kernel_index in self._series:
            self._squares[run.kernel_index] = run.identity, squares
        return squares


class WhitenedRuns:
    """The runs' rows, whitened and stacked. `groups` (rows,) numbers the parts left out in turn."""

    def __init__(
        self, runs: Sequence[Run], common_delays_s: Sequence[float], reader: _Reader | None = None
    ) -> None:
        self.runs, self._reader = runs, reader or _Reader(keeps=False)
        self.common_delays_s = np.array(common_delays_s)
        self.parts = [self._reader.prepared(run, common_delays_s) for run in runs]
        self.correlation = float(np.mean([part.correlation for part in self.parts]))
        self.whiteners = [part.whitener for part in self.parts]
        edges = np.cumsum([0] + [len(each) for each in self.whiteners])
        self.rows = [slice(start, stop) for start, stop in pairwise(edges)]
        units = np.unique(scan_groups([part.timing for part in self.parts]), return_inverse=True)[1]
        self.n_groups = min(int(units.max()) + 1, _MAX_GROUPS)
        self.groups = units * self.n_groups // (units.max() + 1)
        self.is_dual = runs[0].n_features >= len(units)

    @classmethod
    def of(cls, runs: Sequence[Run], common_delays_s: Sequence[float]) -> "WhitenedRuns":
        """The latest one again if the runs are the same, as they are between permutations."""
        if runs[0].kernel is None or not all(runs[0].shares_kernel(run) for run in runs):
            return cls(runs, common_delays_s)
        fresh = dict[Hashable, WhitenedRuns](), _Reader(keeps=True)
        latest, reader = runs[0].kernel.remember("joint", lambda: fresh)
        key = *map(_identity, runs), *common_delays_s
        if key not in latest:
            latest.clear()
            latest[key] = cls(runs, common_delays_s, reader)
        return latest[key]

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
        if isinstance(self.path, GramPath) and len(self.path.grams) == self.n_groups:
            return self.path.grams
        parts = (self.features[self.groups == g].astype(float) for g in range(self.n_groups))
        return [part.T @ part for part in parts]

    @cached_property
    def path(self) -> RidgePath | GramPath:
        if self.is_dual:
            return RidgePath(self.groups, kernel=self.kernel)
        return primal_path(self.groups, self.features)

    @cached_property
    def variances(self) -> Array:
        """Each feature's mean square over the usable scans, shape (features,)."""
        n_scans = sum(int(run.scans.sum()) for run in self.runs)
        return np.asarray(sum(map(self._reader.squares, self.runs)) / n_scans)

    @cached_property
    def precisions(self) -> Array:
        """The mean variance over each feature's; 0 for a feature that is constant."""
        live = self.variances > 1e-12 * self.variances.max()
        return np.divide(self.variances.mean(), self.variances, np.zeros(len(live)), where=live)

    @cached_property
    def relevance(self) -> Relevance:
        return Relevance(self.precisions > 0, self.runs[0].space.mask)

    def columns(self, chosen: Array | slice) -> Array:
        """Some features, shape (rows, chosen), in float32."""
        pairs = zip(self.runs, self.whiteners, strict=True)
        return np.vstack(
            [each.astype(np.float32) @ self._reader.data(run)[:, chosen] for run, each in pairs]
        )

    def through(self, weights: Array) -> Array:
        """The rows times `weights` (features, columns), shape (rows, columns)."""
        pairs, weights = zip(self.runs, self.whiteners, strict=True), weights.astype(np.float32)
        return np.vstack([each @ (self._reader.data(run) @ weights) for run, each in pairs])

    def sums(self, coefficients: Array) -> Array:
        """Sums of the rows, weighted by `coefficients` (rows, sums); shape (features, sums)."""
        total = np.zeros((coefficients.shape[1], self.runs[0].n_features), np.float32)
        for run, each, rows in zip(self.runs, self.whiteners, self.rows, strict=True):
            scaled, data = (coefficients[rows].T @ each).astype(np.float32), self._reader.data(run)
            for start in range(0, run.n_features, _VOXELS_PER_BLOCK):
                block = slice(start, start + _VOXELS_PER_BLOCK)
                total[:, block] += scaled @ data[:, block]
        return total.T

    def courses(self, values: Sequence[Array], delays_s: Array) -> Array:
        """The trials' responses times each run's `values` (trials, columns), summed and whitened.

        Shape (rows, delays, columns).
        """
        pairs, weights = zip(self.parts, values, strict=True), mixtures(delays_s)
        return np.concatenate([part.whitened(weights @ part.courses(own)) for part, own in pairs])

    def shared_means(self, weights: Array) -> tuple[Array, Array]:
        """The kinds of nuisance event, and how large `shared_responses` are through `weights`.

        The filters never saw those responses, so the estimate (columns, courses) is not inflated.
        """
        kinds = np.unique(np.concatenate([part.kinds for part in self.parts]))
        shared = np.vstack(
            [shared_responses(p.run, self.common_delays_s, kinds) for p in self.parts]
        )
        weights = weights.astype(np.float32)
        courses = np.vstack([(self._reader.data(run) @ weights)[run.scans] for run in self.runs])
        gram = shared.T @ shared
        gram += np.diag(1e-3 * gram.diagonal() + 1e-9)
        return kinds, np.linalg.solve(gram, shared.T @ courses)

    def courses_without(self, group: int, values: Array, delays_s: Array) -> Array:
        """`courses` of the one training run, for a fit that must learn nothing of one stretch.

        The trials that show on the stretch go. So does all that lies along the directions that
        cleaning removed, for these tie the stretch's scans to the others'.
        """
        run, others = self.parts[0].timing, self.groups != group
        times = run.frame_times[run.scans][~others]
        shown = (run.trials.onsets + 2 <= times[-1]) & (run.trials.ends + 8 >= times[0])
        courses = self.courses([values * ~shown[:, None]], delays_s)
        ties = orthonormal(self.parts[0].removed * others[:, None])[0]
        return courses - np.tensordot(ties, np.tensordot(ties.T, courses, 1), 1)


def _identity(run: Run) -> Hashable:
    events = (run.trials, run.context, run.nuisance)
    arrays = [run.scans, run.frame_times, *(t for e in events for t in (e.onsets, e.durations))]
    arrays.append(nuisance_kinds(run))
    return run.kernel_index, run.filter, run.subject, *(array.tobytes() for array in arrays)
