"""Relevance vector regression, by the sequential algorithm of Tipping and Faul (2003)."""

from dataclasses import dataclass

import numpy as np

from chronobold.arrays import Array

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
