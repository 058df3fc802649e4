"""Multi-class classification by kernel regression (Chu et al. 2011)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from chronobold.core.arrays import Array, Rows
from chronobold.core.design import Window, check_window, class_regressors, regressors
from chronobold.core.errors import InputError
from chronobold.core.options import Positive, option
from chronobold.core.runs import Run
from chronobold.methods.base import FeatureMap
from chronobold.methods.delay import DelayedDecoder
from chronobold.methods.learn.ridge import (
    Readout,
    ScanRidge,
    course_patterns,
    stack_scans,
    unstack_scans,
    usable_kernel,
)

_STEPS_PER_SWEEP = 40
_MAX_SWEEPS = 200
_TOLERANCE = 1e-3  # nats
_NOISE_FLOOR = 1e-6  # of the target's power; a kernel of full rank can fit any target exactly


@dataclass(frozen=True, eq=False)
class RelevanceFit:
    """`weights` (columns,) are mostly zero. `evidence` is the log evidence after each sweep."""

    weights: Array
    noise_variance: float
    evidence: Array


@dataclass(frozen=True, eq=False)
class _Posterior:
    """`root` (active, active) times its transpose is the covariance of the active weights."""

    noise: float
    active: Array
    mean: Array
    root: Array
    squared_error: float
    evidence: float


class RelevanceRegression:
    """Sparse Bayesian regression on the columns of `basis` (samples, columns).

    Each column's weight has a Gaussian prior with a variance of its own. Every step sets one
    variance to the value that maximises the evidence, which for most columns is zero.
    """

    def __init__(self, basis: Array) -> None:
        norms = np.linalg.norm(basis, axis=0)
        self._norms = np.where(norms > 0, norms, 1)
        self._basis = basis / self._norms
        self._gram = self._basis.T @ self._basis

    def fit(self, target: Array) -> RelevanceFit:
        """`target` has shape (samples,)."""
        power = float(np.mean(target**2)) or 1.0
        loadings, variances = self._basis.T @ target, np.zeros(len(self._gram))
        posterior = self._posterior(target, loadings, variances, power)
        evidence = [posterior.evidence]
        for _ in range(_MAX_SWEEPS):
            proposed = self._sweep(loadings, variances, posterior)
            moved = self._posterior(target, loadings, proposed, posterior.noise)
            # MacKay's update of the noise is quick but not sure to help, so it is checked.
            determined = (1 - (moved.root**2).sum(axis=1) / proposed[moved.active]).sum()
            noise = max(
                moved.squared_error / max(len(target) - determined, 1), _NOISE_FLOOR * power
            )
            best = max(
                moved,
                self._posterior(target, loadings, proposed, noise),
                key=lambda each: each.evidence,
            )
            if best.evidence > posterior.evidence:  # else only rounding error is left
                variances, posterior = proposed, best
            evidence.append(best.evidence)
            if evidence[-1] - evidence[-2] < _TOLERANCE * _STEPS_PER_SWEEP:
                break
        weights = np.zeros(len(variances))
        weights[posterior.active] = posterior.mean
        return RelevanceFit(weights / self._norms, posterior.noise, np.array(evidence))

    def _posterior(
        self, target: Array, loadings: Array, variances: Array, noise: float
    ) -> _Posterior:
        active = np.flatnonzero(variances)
        spread = np.sqrt(variances[active])
        scaled = self._gram[np.ix_(active, active)] * np.outer(spread, spread) / noise
        lower = np.linalg.cholesky(scaled + np.eye(len(active)))
        root = spread[:, None] * np.linalg.inv(lower).T
        mean = root @ (root.T @ loadings[active]) / noise
        error = float(((target - self._basis[:, active] @ mean) ** 2).sum())
        determinant = len(target) * np.log(2 * np.pi * noise) + 2 * np.log(np.diag(lower)).sum()
        misfit = error / noise + (mean**2 / variances[active]).sum()
        return _Posterior(noise, active, mean, root, error, float(-(determinant + misfit) / 2))

    def _sweep(self, loadings: Array, variances: Array, posterior: _Posterior) -> Array:
        """The variances after a number of steps, each of which is a rank-one update."""
        variances, noise = variances.copy(), posterior.noise
        across = self._gram[:, posterior.active]
        explained = across @ posterior.root / noise
        # With C the target's covariance, these are the diagonal of Φᵀ C⁻¹ Φ, and Φᵀ C⁻¹ t.
        sparsity = np.diag(self._gram) / noise - (explained**2).sum(axis=1)
        quality = (loadings - across @ posterior.mean) / noise
        updates, sizes = np.zeros((_STEPS_PER_SWEEP, len(variances))), np.zeros(_STEPS_PER_SWEEP)
        for step in range(_STEPS_PER_SWEEP):
            best, gains = _best_variances(sparsity, quality, variances)
            index = int(gains.argmax())
            if gains[index] < _TOLERANCE / 10:
                break
            column = self._gram[index] / noise - explained @ explained[index]
            column -= (sizes * updates[:, index]) @ updates
            change = best[index] - variances[index]
            size = change / (1 + change * sparsity[index])
            quality = quality - size * quality[index] * column
            sparsity = sparsity - size * column**2
            updates[step], sizes[step], variances[index] = column, size, best[index]
        return variances


def _best_variances(sparsity: Array, quality: Array, variances: Array) -> tuple[Array, Array]:
    """Each column's best prior variance given the others', and the evidence that it would gain."""
    without_own = np.maximum(1 - variances * sparsity, 1e-12)
    s, q = np.maximum(sparsity, 1e-12 * sparsity.max()) / without_own, quality / without_own

    def evidence(variance: Array) -> Array:
        return (q**2 * variance / (1 + variance * s) - np.log1p(variance * s)) / 2

    best = np.maximum(q**2 - s, 0) / s**2
    return best, evidence(best) - evidence(variances)


_RISE_AND_FALL_S = 14.0


@dataclass(kw_only=True, eq=False)
class MCKR(DelayedDecoder):
    """Predict each class's time course, and match its profile in a trial to the canonical one."""

    description = (
        "predicted each class's time course by kernel regression, and gave each trial the class "
        "whose predicted profile best matched the canonical response"
    )
    references = ("chu2011",)

    regression: Literal["krr", "rvr"] = option(
        "krr", "Kernel ridge regression, or the slower relevance vector regression."
    )
    match: Literal["covariance", "correlation"] = option(
        "covariance", "How a predicted profile is compared with the canonical one."
    )
    penalty: Positive | None = option(
        None,
        "`krr`: the ridge's λ. Default: chosen by leaving out training runs.",
        needs={"regression": ["krr"]},
    )
    window_s: Window | None = option(
        None,
        "Seconds after the onset. Default: from 0 to 14, or to 14 past the end of a trial that is "
        "longer than a scan.",
    )
    balance: bool = option(
        True,
        "Where the classes' numbers of training trials differ, set thresholds on left-out training "
        "runs. The paper does not. Folds inside a run always do.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_window(self.window_s)
        if self.penalty and self.regression == "rvr":
            raise ValueError("rvr finds its own priors, and takes no penalty")

    @property
    def has_probabilities(self) -> bool:
        return False

    @property
    def uses_kernel(self) -> bool:
        return True

    @property
    def is_heavy(self) -> bool:
        return self.regression == "rvr"

    def _fit(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        if self.window_s and np.ptp(self.window_s) < 2 * max(run.tr_s for run in runs):
            problem = "Its window_s may hold fewer than two scans, which have no profile to match."
            raise InputError("mckr", problem, "Widen it to cover the response's rise and fall.")
        classes = np.arange(len(self.classes_))
        self._choose_delay(runs, codes)
        pairs = zip(map(self._delayed, runs), codes, strict=True)
        targets = [class_regressors(run, own, classes) for run, own in pairs]
        self._runs = runs
        if self.regression == "krr":
            ridge = ScanRidge(runs)
            self.penalty_ = self.penalty or ridge.best_penalty(targets)
            self.readout_ = ridge.fit(targets, self.penalty_)
            self._about: Rows = [{"penalty": self.penalty_}]
        else:
            self._fit_relevance(runs, targets)

    def _fit_again(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        self.delay_s = self.delay_s_
        if self.regression == "krr":
            self.penalty = self.penalty_
        self._fit(runs, codes)

    def _needs_thresholds(self, runs: Sequence[Run], counts: Array) -> bool:
        # The response that all trials share is credited to the classes by their frequency.
        return bool(np.ptp(counts)) and (self.balance or any(run.is_part for run in runs))

    def _fit_relevance(self, runs: Sequence[Run], targets: Sequence[Array]) -> None:
        kernel = usable_kernel(runs)
        machine = RelevanceRegression(np.column_stack([np.ones(len(kernel)), kernel]))
        fits = [machine.fit(target) for target in stack_scans(runs, targets).T]
        dual = np.column_stack([fit.weights[1:] for fit in fits])  # matching ignores the offset
        self.readout_ = Readout(runs=runs, dual=unstack_scans(runs, dual))
        self._about = [
            {"class": name, "n_relevance_vectors": count, "log_evidence": fit.evidence[-1]}
            for name, count, fit in zip(self.classes_, (dual != 0).sum(axis=0), fits, strict=True)
        ]

    def _windows(self, run: Run) -> Array:
        """Which scans each trial is matched on, shape (scans, trials)."""
        durations = run.trials.durations
        start, stop = self.window_s or (0, _RISE_AND_FALL_S + durations * (durations > run.tr_s))
        times = (run if self.window_s else self._delayed(run)).frame_times
        lags = (times[:, None] - run.trials.onsets).round(6)
        return (lags >= start) & (lags < stop) & run.scans[:, None]

    def _scores(self, run: Run) -> Array:
        return self._matches(run, self.readout_.apply(run))

    def _matches(self, run: Run, courses: Array) -> Array:
        """Of `courses` (scans, classes) with each trial's canonical profile: (trials, classes)."""
        inside = self._windows(run)
        counts = np.maximum(inside.sum(axis=0), 1)[:, None]
        canonical = regressors(self._delayed(run), run.trials) * inside
        canonical = (canonical - canonical.sum(axis=0) / counts.T) * inside
        covariance = canonical.T @ courses / counts
        if self.match == "covariance":
            return covariance
        variance = inside.T @ courses**2 / counts - (inside.T @ courses / counts) ** 2
        scale = np.sqrt(np.maximum(variance, 0) * (canonical**2).sum(axis=0)[:, None] / counts)
        return np.divide(covariance, scale, out=np.zeros_like(covariance), where=scale > 0)

    def maps(self) -> dict[str, FeatureMap]:
        patterns = course_patterns(self._runs, [self.readout_.apply(run) for run in self._runs])
        return self._class_maps({"weights": self.readout_.weights, "patterns": patterns})

    def tables(self) -> dict[str, Rows]:
        return {"fit": self._about} | self._delay_table()

    def run_tables(self, run: Run) -> dict[str, Rows]:
        return {"courses": self._course_table(run, self.readout_.apply(run))}
