"""Joint decoding of a number or an angle: all of a run's values are inferred together.

A ridge turns scans into courses z that follow the trials' responses H, each scaled by its centred
value. Left-out courses give their gain g and the covariance K of their noise. Under a normal prior
the values' posterior mean is then g Hᵀ (g² H Hᵀ + K)⁻¹ z, which takes the neighbours' overlap out.
The model is fitted twice, to whitened and to plain scans, and the two posteriors are averaged.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from chronobold.core.arrays import Array, Rows
from chronobold.core.design import nuisance_regressors, regressors, within_reach
from chronobold.core.estimators import apart_from, basis_of
from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.core.runs import Run
from chronobold.methods.learn.classifiers import softmax
from chronobold.methods.learn.ridge import (
    Readout,
    RidgePath,
    course_patterns,
    scan_groups,
    stretches,
)

DELAYS_S = np.arange(3.0, 10.5)
_COMMON_DELAYS_S = (4.0, 6.0, 8.0)
_DELAY_SD_S = 1.5  # of the prior, which decides only where the data say little
_INDEPENDENT_S = 4.0  # a course gives about one new value in this time
_MEMORY_S = 24.0  # the noise's autocovariance is tapered to zero over this time
_WHITE_FLOOR = 0.03
_FEW_TRIALS = 8
_LEAST_GAIN = 1e-3  # of the noise; where nothing was learnt, the courses still order the trials


def _common(run: Run) -> Array:
    """The response that all trials share, at three delays; shape (scans, 3)."""
    events = run.trials + run.context
    return np.column_stack([regressors(run, events, d).sum(axis=1) for d in _COMMON_DELAYS_S])


def _operator(run: Run, correlation: float, keeps_common: bool = False) -> Array:
    """Shape (usable scans, scans). It whitens, and removes the common and nuisance responses.

    `correlation` is the noise's at a lag of one second.
    """
    usable = np.flatnonzero(run.scans)
    carried = np.r_[0, correlation ** (run.tr_s * np.diff(usable))]
    matrix = np.eye(len(run.scans))[usable]
    matrix[1:] -= carried[1:, None] * matrix[:-1]
    matrix /= np.sqrt(1 - carried**2)[:, None]
    nuisance = nuisance_regressors(replace(run, nuisance=within_reach(run, run.nuisance)))
    axes = basis_of(matrix @ (nuisance if keeps_common else np.hstack([nuisance, _common(run)])))
    return apart_from(matrix, axes)


def _noise_correlation(run: Run) -> float:
    """At a lag of one second. No label is read."""
    plain = _operator(run, 0.0)
    products = plain @ run.products(run) @ plain.T
    adjacent = np.diff(np.flatnonzero(run.scans)) == 1
    if not adjacent.any() or products.trace() <= 0:
        return 0.0
    ratio = products.diagonal(1)[adjacent].mean() / products.diagonal().mean()
    return float(np.clip(ratio, 0, 0.95) ** (1 / run.tr_s))


class _Filters:
    """Ridge regression on the runs' scans as their operators see them. It holds no label."""

    def __init__(self, runs: Sequence[Run], correlation: float, is_inner: bool = False) -> None:
        self.runs, self.correlation = runs, correlation
        self.operators = [_operator(run, correlation) for run in runs]
        self._edges = np.cumsum(list(map(len, self.operators)))[:-1]
        groups, pairs = scan_groups(runs), list(zip(runs, self.operators, strict=True))
        self.n_groups = len(np.unique(groups))
        if runs[0].n_features >= len(groups):
            kernel = np.block([[p @ a.products(b) @ q.T for b, q in pairs] for a, p in pairs])
            self.path = RidgePath(groups, kernel=kernel)
        else:
            self.path = RidgePath(groups, features=np.vstack([p @ run.data for run, p in pairs]))
        # A single run's stretches each need the other scans cleaned without them.
        parts = stretches(runs[0]) if len(runs) == 1 and not is_inner else []
        self._inner = [(_Filters([part], correlation, True), scans) for part, scans in parts]
        self._responses: dict[float, list[Array]] = {}

    def courses(self, values: Sequence[Array], delays_s: Array) -> Array:
        """The trials' responses times their values, shape (all usable scans, delays, outputs)."""
        for delay_s in set(delays_s.tolist()) - set(self._responses):
            pairs = zip(self.runs, self.operators, strict=True)
            self._responses[delay_s] = [p @ regressors(r, r.trials, delay_s) for r, p in pairs]
        by_delay = (map(np.matmul, self._responses[delay_s], values) for delay_s in delays_s)
        return np.stack([np.vstack(list(each)) for each in by_delay], axis=1)

    def readout(self, wanted: Array, penalty: float) -> Readout:
        solution = self.path.solve(wanted, penalty)
        if not self.path.is_dual:
            return Readout(solution)
        pairs = zip(self.operators, self.by_run(solution), strict=True)
        return Readout(runs=self.runs, dual=[operator.T @ each for operator, each in pairs])

    def left_out(self, values: Sequence[Array], delays_s: Array) -> Array:
        """`courses` as the other groups' filters give them, with a first axis of penalties."""
        wanted = self.courses(values, delays_s)
        flat, penalties = wanted.reshape(len(wanted), -1), self.path.penalties
        if not self._inner:
            return np.array([self.path.left_out(flat, p).reshape(wanted.shape) for p in penalties])
        (run,) = self.runs
        raw = np.zeros((len(penalties), len(run.scans), flat.shape[1]))
        for inner, scans in self._inner:
            (part,), (operator,) = inner.runs, inner.operators
            seen = (
                run.products(part)[scans] @ operator.T if inner.path.is_dual else run.series[scans]
            )
            taught = inner.courses(values, delays_s).reshape(len(operator), -1)
            raw[:, scans] = [seen @ inner.path.solve(taught, penalty) for penalty in penalties]
        cleaned = [self.operators[0] @ run.filter.apply(each) for each in raw]
        return np.reshape(cleaned, (len(penalties), *wanted.shape))

    def by_run(self, stacked: Array) -> list[Array]:
        return np.split(stacked, self._edges)


def _both_filters(runs: Sequence[Run]) -> list[_Filters]:
    """Plain and whitened. Permutations of one fold share them."""

    def compute() -> list[_Filters]:
        return [_Filters(runs, c) for c in (0.0, float(np.mean([*map(_noise_correlation, runs)])))]

    kernel = runs[0].kernel
    if kernel is None or not all(runs[0].shares_kernel(run) for run in runs):
        return compute()
    events = (each for run in runs for each in (run.trials, run.context, run.nuisance))
    timing = b"|".join(event.onsets.tobytes() + event.durations.tobytes() for event in events)
    return kernel.remember(("joint values", timing, *(run.identity for run in runs)), compute)


def _root(matrix: Array, power: float, least: float) -> Array:
    """A power of a symmetric matrix whose eigenvalues are raised to `least`."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return np.asarray(vectors * np.maximum(values, least) ** power @ vectors.T)


@dataclass(frozen=True, eq=False)
class _CourseModel:
    """How courses follow from values of unit variance.

    `mixture` weighs the responses at `delays_s`. `sphering` (outputs, outputs) turns courses into
    independent ones of unit noise, which follow the values along `axes` with these `gains`.
    `noise` holds their autocorrelation at `lags_s`. `common` (3, outputs) is the courses' share of
    the response of all trials.
    """

    correlation: Array
    delays_s: Array
    mixture: Array
    sphering: Array
    axes: Array
    gains: Array
    lags_s: Array
    noise: Array
    common: Array

    def infer(self, run: Run, operator: Array, courses: Array) -> tuple[Array, Array]:
        """Means and variances (trials, axes) from `courses` (usable scans, outputs)."""
        events = run.trials + within_reach(run, run.context)
        parts = zip(self.delays_s, self.mixture, strict=True)
        design = operator @ sum(w * regressors(run, events, d) for d, w in parts if w > 0)
        times = run.frame_times[run.scans]
        noise = np.interp(np.abs(times[:, None] - times), self.lags_s, self.noise, right=0)
        weighted = np.linalg.solve(noise + _WHITE_FLOOR * np.eye(len(times)), design)
        overlap, vectors = np.linalg.eigh(design.T @ weighted)
        left = 1 / (1 + np.maximum(overlap, 0)[:, None] * self.gains**2)
        evidence = vectors.T @ weighted.T @ courses @ self.sphering * self.gains
        own = vectors[: len(run.trials)]
        return own @ (left * evidence) @ self.axes.T, own**2 @ left @ (self.axes**2).T

    def apply(self, run: Run, raw: Array) -> tuple[Array, Array]:
        """`infer`, from a readout's courses (scans, outputs)."""
        # Among few trials the common response cannot be told from their own, so it is taken as it
        # was in training.
        is_short = run.is_part or len(run.trials) + len(run.context) < _FEW_TRIALS
        operator = _operator(run, float(self.correlation), keeps_common=is_short)
        return self.infer(run, operator, operator @ (raw - _common(run) @ self.common))


def _autocorrelation(runs: Sequence[Run], residuals: Sequence[Array]) -> tuple[Array, Array]:
    """Lags in seconds, and the tapered autocorrelation of each run's (usable scans, outputs)."""
    lags_s = np.arange(0, _MEMORY_S + runs[0].tr_s, min(run.tr_s for run in runs))
    total = np.zeros(len(lags_s))
    for run, own in zip(runs, residuals, strict=True):
        full = np.zeros((len(run.scans), own.shape[1]))
        full[run.scans] = own
        steps = np.arange(min(len(lags_s), len(full)))
        sums = [(full[step:] * full[: len(full) - step]).sum() for step in steps]
        total += np.interp(lags_s, steps * run.tr_s, sums, right=0)
    return lags_s, total / (total[0] or 1) * np.maximum(1 - lags_s / lags_s[-1], 0)


def _fit_one(
    filters: _Filters, values: Sequence[Array], delays_s: Array
) -> tuple[Readout, _CourseModel, Array, Array]:
    """The readout and its model, and the left-out trials' means and variances."""
    from scipy.optimize import nnls

    runs, wanted = filters.runs, filters.courses(values, delays_s)
    left_out = filters.left_out(values, delays_s)
    energies = (left_out**2).sum(axis=(1, 3)) * (wanted**2).sum(axis=(0, 2))
    fits = (left_out * wanted).sum(axis=(1, 3)) / np.sqrt(np.maximum(energies, 1e-100))
    # The posterior means: the best single penalty and delay are largely luck in a short run.
    n_values = wanted[:, 0].size * min(runs[0].tr_s / _INDEPENDENT_S, 1)
    evidence = -n_values * np.log1p(-(np.clip(fits, 0, 1 - 1e-9) ** 2))
    merits = (evidence - ((delays_s - CANONICAL_DELAY_S) / _DELAY_SD_S) ** 2) / 2
    shares = softmax(merits.ravel()).reshape(fits.shape)
    penalty, best = (round(shares.sum(axis=1 - k) @ np.arange(fits.shape[k])) for k in (0, 1))
    courses = left_out[penalty, :, best]
    # These targets give the mean of the left-out filters, whose gain is the one that is measured.
    taught = wanted[:, best] + (courses - wanted[:, best]) / filters.n_groups
    readout = filters.readout(taught, filters.path.penalties[penalty])

    # The response is the mixture that fits the left-out courses, drawn halfway to the best delay.
    mixture = nnls(wanted.swapaxes(1, 2).reshape(-1, len(delays_s)), courses.ravel())[0]
    mixture = mixture / (mixture.sum() or 1) + (np.arange(len(delays_s)) == best)
    expected = wanted.swapaxes(1, 2) @ mixture
    gain = np.linalg.lstsq(expected, courses)[0]
    scale = max(float(courses.std()), 1e-100)
    gain = _root(gain, 1, _LEAST_GAIN * scale)
    residuals = courses - expected @ gain
    sphering = _root(residuals.T @ residuals / len(residuals), -0.5, 1e-6 * scale**2)
    axes, gains, turned = np.linalg.svd(gain @ sphering)
    lags_s, noise = _autocorrelation(runs, filters.by_run(residuals @ sphering))

    plain = [(run, _operator(run, 0.0, keeps_common=True)) for run in runs]
    shared = np.vstack([operator @ _common(run) for run, operator in plain])
    fitted = np.vstack([operator @ readout.apply(run) for run, operator in plain])
    common = np.linalg.lstsq(shared, fitted, rcond=0.01)[0]
    model = _CourseModel(
        np.array(filters.correlation), delays_s, mixture, sphering @ turned.T, axes, gains,
        lags_s, noise, common,
    )  # fmt: skip
    found = map(model.infer, runs, filters.operators, filters.by_run(courses))
    means, variances = map(np.vstack, zip(*found, strict=True))
    return readout, model, means, variances


@dataclass(frozen=True, eq=False)
class JointRegression:
    """`colouring` (outputs, outputs) turns values of unit variance into the labels' own.

    `widening` multiplies the variances, so that they are those of the left-out trials' errors.
    """

    readouts: Sequence[Readout]
    models: Sequence[_CourseModel]
    colouring: Array
    widening: float
    runs: Sequence[Run] = field(default=(), repr=False)

    @classmethod
    def fit(
        cls, runs: Sequence[Run], values: Sequence[Array], delay_s: float | None
    ) -> "JointRegression":
        """`values` holds each run's (trials, outputs), less their mean."""
        pooled = np.vstack(values)
        covariance = pooled.T @ pooled / max(len(pooled) - len(runs), 1)
        colouring = _root(covariance, 0.5, 1e-4 * covariance.trace())
        values = [each @ np.linalg.inv(colouring) for each in values]
        delays_s = DELAYS_S if delay_s is None else np.array([float(delay_s)])
        fits = [_fit_one(filters, values, delays_s) for filters in _both_filters(runs)]
        readouts, models, means, variances = zip(*fits, strict=True)
        errors = np.vstack(values) - np.mean(means, axis=0)
        widening = float((errors**2 / np.mean(variances, axis=0)).mean())
        return cls(readouts, models, colouring, widening, runs)

    def posterior(self, run: Run) -> tuple[Array, Array]:
        """The centred values' means and variances, each of shape (trials, outputs)."""
        means = np.zeros((len(run.trials), len(self.colouring)))
        variances = np.ones_like(means)
        if run.scans.any():
            pairs = zip(self.models, self.readouts, strict=True)
            means, variances = np.mean([m.apply(run, r.apply(run)) for m, r in pairs], axis=0)
        return means @ self.colouring, self.widening * variances @ self.colouring**2

    def tables(self) -> dict[str, Rows]:
        delay_s = np.mean([np.average(m.delays_s, weights=m.mixture) for m in self.models])
        return {"fit": [{"delay_s": delay_s, "widening": self.widening}]}

    def maps(self) -> dict[str, Array]:
        """Weights and patterns (Haufe et al. 2014), each of shape (features, outputs)."""
        courses = []
        for run in self.runs:  # without the common response, which the filters were never shown
            plain = _operator(run, 0.0)
            courses.append(plain.T @ plain @ self.readout.apply(run))
        return {"weights": self.readout.weights, "patterns": course_patterns(self.runs, courses)}

    @cached_property
    def readout(self) -> Readout:
        """One filter for each output, for the maps: the two fits' mean, each at unit gain."""
        pairs = zip(self.readouts, self.models, strict=True)
        weights = [r.weights @ m.sphering * m.gains @ m.axes.T for r, m in pairs]
        information = np.mean([np.mean(m.gains**2) for m in self.models])
        return Readout(np.mean(weights, axis=0) @ self.colouring / information)

    def state(self) -> dict[str, Array]:
        state = {"colouring": self.colouring, "widening": np.array(self.widening)}
        for each in fields(_CourseModel):
            state[each.name] = np.array([getattr(model, each.name) for model in self.models])
        return state | {"weights": np.array([readout.weights for readout in self.readouts])}

    @classmethod
    def restore(cls, state: dict[str, Array]) -> "JointRegression":
        parts = zip(
            *(state[option_field.name] for option_field in fields(_CourseModel)), strict=True
        )
        readouts, models = [*map(Readout, state["weights"])], [_CourseModel(*p) for p in parts]
        return cls(readouts, models, state["colouring"], float(state["widening"]))
