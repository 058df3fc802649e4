"""From scores under relabelling to p-values, and from subjects' p-values to a prevalence."""

from collections.abc import Sequence

import numpy as np

from chronobold.core.arrays import Array

ALPHA = 0.05
_TIE = 1e-9  # scores are stored to ten digits
_GROUP_DRAWS, _MAXIMUM_DRAWS = 99_999, 9_999


def p_value(observed: float, null: Array) -> float:
    """The true labelling counts as one of the draws, and ties count against it.

    So does a relabelling that has no score. Without an `observed` score there is no p.
    """
    if np.isnan(observed):
        return np.nan
    return float(1 + len(null) - (null < observed - _TIE).sum()) / (1 + len(null))


def group_null(observed: Array, nulls: Sequence[Array], independent: bool, seed: int = 0) -> Array:
    """Mean scores of the group if no subject has an effect. `observed` has shape (subjects,).

    Independent subjects' labellings, the true one included, combine freely, which gives far more
    draws than were computed. Subjects who train each other's models were relabelled together.
    """
    if not independent or len(nulls) == 1:
        return np.asarray(np.mean(nulls, axis=0))
    rng, total = np.random.default_rng(seed), np.zeros(_GROUP_DRAWS)
    for own, null in zip(observed, nulls, strict=True):
        total += rng.choice(np.r_[own, null], _GROUP_DRAWS)
    return total / len(nulls)


def group_maximum(observed: Array, nulls: Array, independent: bool, seed: int = 0) -> Array:
    """Family-wise p of the group's mean in each of `observed` (subjects, tests); NaN is no score.

    In `nulls` (subjects, tests, relabellings), a subject's tests share each relabelling. Each test
    is standardised, and compared with the largest under each draw of `group_null`.
    """
    pooled = np.nan_to_num(np.concatenate([observed[..., None], nulls], axis=2))
    pooled -= pooled.mean(axis=2, keepdims=True)
    if independent and len(pooled) > 1:
        rng, totals = np.random.default_rng(seed), np.zeros((pooled.shape[1], _MAXIMUM_DRAWS + 1))
        for own in pooled:
            totals += own[:, np.r_[0, rng.integers(own.shape[1], size=_MAXIMUM_DRAWS)]]
    else:
        totals = pooled.sum(axis=0)
    totals /= np.maximum(totals.std(axis=1, keepdims=True), _TIE)
    largest = totals[:, 1:].max(axis=0)
    return np.array([p_value(each, largest) for each in totals[:, 0]])


def prevalence(n_significant: int, n_subjects: int, n_permutations: int) -> tuple[float, float]:
    """The share of the population with an effect, and its one-sided 95% lower bound.

    A subject is significant with probability γ + (1 − γ) α at most, where γ is that share (Ince et
    al. 2021). A test that misses effects lowers both. The bound is Clopper and Pearson's.
    """
    from scipy.special import betaincinv

    level = np.floor(ALPHA * (n_permutations + 1) + _TIE) / (n_permutations + 1)
    if level == 0:
        return np.nan, np.nan
    low = betaincinv(n_significant, n_subjects - n_significant + 1, ALPHA) if n_significant else 0
    shares = (np.array([n_significant / n_subjects, low]) - level) / (1 - level)
    return max(float(shares[0]), 0.0), max(float(shares[1]), 0.0)
