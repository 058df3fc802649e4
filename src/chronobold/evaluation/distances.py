"""Cross-validated Mahalanobis (crossnobis) distances between conditions.

`condition_patterns` fits the GLMs once. Nothing in it joins two features, so `distances` can then
be taken in any number of regions or searchlights.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chronobold.core.arrays import Array
from chronobold.core.design import (
    class_regressors,
    delayed,
    nuisance_regressors,
    regressors,
    within_reach,
)
from chronobold.core.estimators import COMBINATION_LIMIT, apart_from
from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.core.runs import Run
from chronobold.evaluation.controls.removal import control_regressors

_FAINT = 1e-3  # of a regressor's size, or of a combination of regressors of size 1
_LEAST_SHRINKAGE = 1e-4  # keeps the covariance invertible where features repeat each other
#: The degrees of freedom that betas need for an estimate of their noise.
_LEAST_REPEATS = 10
_NOISE_GROUPS = 4
_MANY_CONDITIONS = 10  # in a run
_BLOCK = 4096  # features at a time in double precision


@dataclass(frozen=True, eq=False)
class ConditionPatterns:
    """One subject's responses and noise, in units of each feature's residual standard deviation.

    `betas` has shape (runs, conditions, features), and only differences within a run mean anything.
    `known` (runs, conditions, conditions) marks those that the run can estimate. `residuals` has
    shape (scans of all runs, features). `varies` (features,) is False where there are none.
    """

    conditions: Array
    betas: Array
    known: Array
    residuals: Array
    degrees_of_freedom: int
    varies: Array

    def select(self, features: Array | slice) -> "ConditionPatterns":
        """Of the `features` alone, given as indices or as booleans."""
        return replace(
            self,
            betas=self.betas[..., features],
            residuals=self.residuals[:, features],
            varies=self.varies[features],
        )


@dataclass(frozen=True, eq=False)
class RDM:
    """A representational dissimilarity matrix, as `crossnobis` returns it.

    Attributes
    ----------
    conditions : array of shape (conditions,)
        The sorted labels.
    distances : array of shape (conditions, conditions)
        Squared distances for each feature. They are NaN where `n_runs` is below 2.
    n_runs : array of shape (conditions, conditions)
        How many runs estimate each pair's difference.
    shrinkage : float
        The weight of the noise covariance's diagonal, from 0 to 1.
    """

    conditions: Array
    distances: Array
    n_runs: Array
    shrinkage: float

    @property
    def pairs(self) -> Array:
        """The upper triangle row by row, shape (pairs,), as SciPy and rsatoolbox order it."""
        return np.asarray(self.distances[np.triu_indices(len(self.conditions), 1)])


def _model(run: Run, labels: Array, conditions: Array) -> tuple[Array, Array, Array]:
    """The estimator (conditions, kept scans), the axes that the GLM fits, and the known pairs."""
    count = len(conditions)
    others = [regressors(run, within_reach(run, run.context)), nuisance_regressors(run)]
    if run.controls is not None:  # without folds, each run has a fit of its own
        others.append(control_regressors(run)[1])
    design = np.hstack([class_regressors(run, labels, conditions), *others])[run.scans]
    sizes = np.linalg.norm(design, axis=0)
    is_present = sizes > max(_FAINT * sizes[:count].max(), 1e-9)
    gains = np.divide(1, sizes, out=np.zeros_like(sizes), where=is_present)
    axes, singular, combinations = np.linalg.svd(design * gains, full_matrices=False)
    kept = singular > _FAINT
    axes, seen = axes[:, kept], combinations[kept, :count].T * gains[:count, None]
    estimator = seen / singular[kept]
    # Without rest only the conditions' sum is lost, which no difference needs.
    apart = np.add.outer(gains[:count] ** 2, gains[:count] ** 2)
    is_seen = _between(seen @ seen.T) > (1 - _FAINT) * apart
    is_precise = _between(estimator @ estimator.T) < COMBINATION_LIMIT * apart
    known = np.outer(is_present[:count], is_present[:count]) & is_seen & is_precise
    if (used := known.any(axis=0)).any():
        estimator = (estimator - estimator[used].mean(axis=0)) * used[:, None]
    np.fill_diagonal(known, used)
    return estimator @ axes.T, axes, known


def _between(products: Array) -> Array:
    """From the conditions' products with each other, those of each pair's differences."""
    own = products.diagonal()
    return np.asarray(np.add.outer(own, own) - products - products.T)


def condition_patterns(runs: Sequence[Run], labels: Sequence[Array]) -> ConditionPatterns:
    """A least-squares GLM for each run, with a regressor for each condition."""
    used = [(run, own) for run, own in zip(runs, labels, strict=True) if len(own)]
    conditions = np.unique(np.concatenate([own for _, own in used]))
    residuals = np.empty((sum(run.scans.sum() for run, _ in used), runs[0].n_features), np.float32)
    betas, known, start, df = [], [], 0, 0
    for run, own in used:
        estimator, axes, pairs = _model(run, own, conditions)
        series = np.asarray(run.series[run.scans], np.float32)
        betas.append(estimator.astype(np.float32) @ series)
        known.append(pairs)
        axes = axes.astype(np.float32)
        residuals[start : start + len(series)] = apart_from(series, axes)
        start += len(series)
        df += max(run.filter.degrees_of_freedom - axes.shape[1], 0)
    if runs[0].is_estimated and df < _LEAST_REPEATS:
        return _without_residuals(conditions, np.array(betas), np.array(known))
    if df < 2:
        raise ValueError("The conditions and confounds leave no scans to estimate the noise from.")
    spread = np.sqrt(np.einsum("ij,ij->j", residuals, residuals) / df)
    gains = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    residuals *= gains
    return ConditionPatterns(
        conditions, np.array(betas) * gains, np.array(known), residuals, df, spread > 0
    )


def _without_residuals(conditions: Array, betas: Array, known: Array) -> ConditionPatterns:
    """For betas that repeat only in other runs. They are scaled by their spread within runs."""
    count = max(known.diagonal(axis1=1, axis2=2).sum() - len(betas), 1)
    spread = np.sqrt(np.einsum("rcf,rcf->f", betas, betas) / count)
    gains = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    return ConditionPatterns(conditions, betas * gains, known, betas[0, :0], 0, spread > 0)


def _with_noise_of(patterns: ConditionPatterns, others: Array) -> ConditionPatterns:
    """With the differences between the runs that `others` marks as the noise, if enough."""
    betas, present = patterns.betas[others], patterns.known[others].diagonal(axis1=1, axis2=2)
    means = betas.sum(axis=0) / np.maximum(present.sum(axis=0), 1)[:, None]
    residuals = (betas - means)[present].astype(np.float32)
    df = int(present.sum() - present.any(axis=0).sum() - len(betas) + 1)
    if df < _LEAST_REPEATS:
        return patterns
    spread = np.sqrt((residuals**2).sum(axis=0) / df)
    gains = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    scaled = {"betas": patterns.betas * gains, "residuals": residuals * gains}
    return replace(patterns, **scaled, degrees_of_freedom=df)


def pair_variances(runs: Sequence[Run], labels: Sequence[Array]) -> Array:
    """The variance (pairs,) that white noise gives each pair's difference in a run."""
    conditions = np.unique(np.concatenate(labels))
    models = [_model(run, own, conditions) for run, own in zip(runs, labels, strict=True)]
    products = np.array([estimator @ estimator.T for estimator, _, _ in models])
    known = np.array([pairs for _, _, pairs in models])
    if _is_sparse(known):  # there the number of runs differs too
        shown = known.sum(axis=0).diagonal()
        own = products.sum(axis=0).diagonal() / np.where(shown > 1, shown * (shown - 1), np.nan)
        mean = np.add.outer(own, own)
    else:
        total, count = (known * list(map(_between, products))).sum(axis=0), known.sum(axis=0)
        mean = np.divide(total, count, out=np.full(total.shape, np.nan), where=count > 0)
    return np.asarray(mean[np.triu_indices(len(conditions), 1)])


def _blocks(values: Array) -> Iterator[Array]:
    for start in range(0, values.shape[1], _BLOCK):
        yield values[:, start : start + _BLOCK].astype(float)


def _best_shrinkage(products: Array, energies: Array, fourth: float, df: int, count: int) -> float:
    """The correlations' summed variance over their summed squares (Schäfer and Strimmer 2005).

    `products` are those between scans or between the `count` features, which have the same sum of
    squares. `energies` are the scans' sums of squares, and `fourth` sums the fourth powers.
    """
    squares = np.vdot(products, products) - count * float(df) ** 2
    if count < 2 or squares <= 0:
        return 1.0
    return float((len(energies) * (energies @ energies - fourth) - squares) / (df * squares))


def weighted_betas(
    patterns: ConditionPatterns, shrinkage: float | None = None
) -> tuple[Array, float]:
    """The betas times the inverse of the shrunk noise covariance, and the shrinkage.

    Where features outnumber scans, the covariance is never formed (Woodbury's identity).
    """
    noise, df = patterns.residuals, patterns.degrees_of_freedom
    betas = patterns.betas.reshape(-1, noise.shape[1])
    if shrinkage == 1 or not df:
        return patterns.betas, 1.0
    is_wide = noise.shape[1] > len(noise)
    if is_wide:
        products: Any = sum(block @ block.T for block in _blocks(noise))
    else:
        tall = noise.astype(float)
        products = tall.T @ tall
    if shrinkage is None:
        energies, fourth = np.zeros(len(noise)), 0.0
        for block in _blocks(noise):
            block *= block
            energies, fourth = energies + block.sum(axis=1), fourth + np.vdot(block, block)
        shrinkage = _best_shrinkage(products, energies, fourth, df, int(patterns.varies.sum()))
    shrinkage = min(max(shrinkage, _LEAST_SHRINKAGE), 1.0)
    products *= (1 - shrinkage) / df
    products[np.diag_indices(len(products))] += shrinkage
    if is_wide:
        loadings: Any = sum(z @ b.T for z, b in zip(_blocks(noise), _blocks(betas), strict=True))
        mixing = np.linalg.solve(products, loadings).T * (1 - shrinkage) / df
        weighted = (betas - np.hstack([mixing @ block for block in _blocks(noise)])) / shrinkage
    else:
        weighted = np.linalg.solve(products, betas.T).T
    return weighted.reshape(patterns.betas.shape), shrinkage


def _products(
    patterns: ConditionPatterns, shrinkage: float | None, meet: Array
) -> tuple[Array, float]:
    """The pairs' products, summed over the runs that `meet` (runs, runs), and the shrinkage."""
    weighted, shrinkage = weighted_betas(patterns, shrinkage)
    betas, known = patterns.betas.astype(float), patterns.known
    if (known == known[0]).all() and meet.sum() == len(meet) * (len(meet) - 1):
        within = (weighted @ betas.transpose(0, 2, 1)).sum(axis=0)
        return _between(weighted.sum(axis=0, dtype=float) @ betas.sum(axis=0).T - within), shrinkage
    total = np.zeros(known.shape[1:])
    for first, second in np.argwhere(np.triu(meet)):
        both = known[first] & known[second]
        used = np.flatnonzero(both.any(axis=0))
        cells = np.ix_(used, used)
        total[cells] += 2 * both[cells] * _between(weighted[first, used] @ betas[second, used].T)
    return total, shrinkage


def _is_sparse(known: Array) -> bool:
    """Whether runs show so few of many repeated conditions that some pairs seldom share a run.

    Each condition is then measured against its run's mean, which many conditions make steady.
    """
    shared = known.sum(axis=0)
    repeats = shared.diagonal() > 1
    is_many = np.median(known.diagonal(axis1=1, axis2=2).sum(axis=1)) >= _MANY_CONDITIONS
    return bool(is_many and (shared[np.ix_(repeats, repeats)] < 2).any())


def _condition_products(
    patterns: ConditionPatterns, shrinkage: float | None, meet: Array
) -> tuple[Array, float]:
    """As `_products`, of the conditions and not their differences, whichever runs show them."""
    weighted, shrinkage = weighted_betas(patterns, shrinkage)
    total = np.zeros(patterns.known.shape[1:])
    for run, own in enumerate(weighted):
        shown = patterns.known[run].diagonal()
        total[shown] += own[shown] @ patterns.betas[meet[run]].sum(axis=0, dtype=float).T
    return total, shrinkage


def _products_by_others(
    patterns: ConditionPatterns,
    shrinkage: float | None,
    multiply: Callable[[ConditionPatterns, float | None, Array], tuple[Array, float]],
) -> tuple[Array, float]:
    """Two runs are weighted by the noise of other runs. Their own would make them look alike."""
    groups = np.arange(len(patterns.betas)) % _NOISE_GROUPS
    left, totals, amounts = ~np.eye(len(groups), dtype=bool), [], []
    for pair in itertools.combinations(np.unique(groups), 2):
        inside = np.isin(groups, pair)
        meet = left & np.outer(inside, inside)
        total, amount = multiply(_with_noise_of(patterns, ~inside), shrinkage, meet)
        left &= ~meet
        totals.append(total)
        amounts.append(amount)
    return np.sum(totals, axis=0), float(np.mean(amounts))


def distances(patterns: ConditionPatterns, shrinkage: float | None = None) -> RDM:
    """Each pair's differences in two runs are multiplied, and averaged over all pairs of runs.

    No run meets itself, so noise adds nothing on average. That holds although the covariance comes
    from the same runs: reversing one run's noise reverses its products and keeps the covariance.
    """
    n_runs, size = patterns.known.sum(axis=0), len(patterns.betas)
    is_sparse = _is_sparse(patterns.known)
    multiply = _condition_products if is_sparse else _products
    if patterns.degrees_of_freedom:
        total, shrinkage = multiply(patterns, shrinkage, ~np.eye(size, dtype=bool))
    else:
        total, shrinkage = _products_by_others(patterns, shrinkage, multiply)
    shown = n_runs.diagonal()
    present = 1.0 * patterns.known.diagonal(axis1=1, axis2=2)
    count = np.outer(shown, shown) - present.T @ present if is_sparse else n_runs * (n_runs - 1)
    count = count * patterns.varies.sum()
    found = np.divide(total, count, out=np.full(total.shape, np.nan), where=count > 0)
    if is_sparse:
        found, n_runs = _between(found), np.minimum.outer(shown, shown)
    np.fill_diagonal(found, 0)
    return RDM(patterns.conditions, found, n_runs, shrinkage)


def crossnobis(
    runs: Sequence[Run],
    labels: Sequence[ArrayLike],
    *,
    shrinkage: float | None = None,
    delay_s: float = CANONICAL_DELAY_S,
) -> RDM:
    """Cross-validated Mahalanobis distances between one subject's conditions.

    Each run has a GLM with a regressor for each condition, whose residuals give the noise
    covariance. Where two conditions do not differ, their distance is zero on average, and so it is
    negative about half of the time. See docs/patterns.md.

    Parameters
    ----------
    runs : sequence of Run
        Two or more whole runs. Each series has shape (scans, features), with the same features.
    labels : sequence of arrays of shape (trials,)
        For each run, the condition of each of its trials. A run may lack some conditions.
    shrinkage : float, optional
        How far the covariance is drawn to its diagonal, from 0 to 1. By default it is estimated.
        With 1, each feature is only divided by its noise's standard deviation.
    delay_s : float, default=6
        The response's delay in seconds. Another value moves the canonical response in time.

    Returns
    -------
    RDM
        Its `distances` have shape (conditions, conditions), in the order of its `conditions`, and
        `pairs` is their upper triangle. `n_runs` counts the runs that estimate each pair; below
        two, its distance is NaN. `shrinkage` is the one that was used.

    Examples
    --------
    >>> import numpy as np, chronobold as cb
    >>> rng = np.random.default_rng(0)
    >>> series = rng.normal(size=(3, 75, 20))  # simulated noise: (runs, scans, voxels)
    >>> runs = [cb.Run.from_arrays(each, 2.0, np.arange(10, 130, 10), 2.0) for each in series]
    >>> rdm = cb.crossnobis(runs, [rng.permutation(["face", "house", "tool"] * 4) for _ in runs])
    >>> rdm.conditions.tolist(), rdm.distances.shape
    (['face', 'house', 'tool'], (3, 3))
    """
    arrays = [np.asarray(run_labels) for run_labels in labels]
    if [array.shape for array in arrays] != [(len(run.trials),) for run in runs]:
        raise ValueError("labels must hold an array for each run, with a label for each trial.")
    used = [run for run in runs if len(run.trials)]
    if len(used) < 2 or len({run.n_features for run in runs}) > 1:
        raise ValueError("crossnobis needs two runs with trials, all with the same features.")
    if len({run.subject for run in used}) > 1 or any(run.is_part for run in used):
        raise ValueError("crossnobis takes whole runs of one subject.")
    if len({id(run.series) for run in used}) < len(used):
        raise ValueError("A run is given twice, so its noise would count as a distance.")
    if len(np.unique(np.concatenate([array for array in arrays if len(array)]))) < 2:
        raise ValueError("The trials must be of at least two conditions.")
    if shrinkage is not None and not 0 <= shrinkage <= 1:
        raise ValueError("shrinkage must be from 0 to 1.")
    patterns = condition_patterns([delayed(run, delay_s) for run in runs], arrays)
    return distances(patterns, shrinkage)
