"""Distances compared with models, the noise ceiling, and the tests over subjects.

A matrix is the vector of its pairs, with NaN where a pair has no value.
"""

import itertools
from collections.abc import Mapping
from typing import Literal

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.evaluation.over_subjects import tested_mean

Correlation = Literal["rho_a", "spearman", "pearson"]
LEAST_PAIRS = 3
_COLLINEAR = 1e-6
_UNEQUAL_VARIANCES, _CLEAR_RELATION = 2.0, 0.2


def _scaled(values: Array, kind: Correlation) -> Array:
    """Centred, so that a correlation is the mean of a product. NaN if they are all alike."""
    if np.ptp(values) == 0:
        return np.full(len(values), np.nan)
    if kind != "pearson":
        _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
        values = (np.cumsum(counts) - (counts - 1) / 2)[codes]
    # Ranks without ties have this spread, so rho-a gives a model nothing for predicting ties.
    spread = ((len(values) ** 2 - 1) / 12) ** 0.5 if kind == "rho_a" else values.std()
    return np.asarray((values - values.mean()) / spread)


def correlate(one: Array, other: Array, kind: Correlation) -> float:
    """Of two vectors (pairs,), over the pairs that both have."""
    both = np.isfinite(one + other)
    if both.sum() < LEAST_PAIRS:
        return np.nan
    return float(np.mean(_scaled(one[both], kind) * _scaled(other[both], kind)))


def regress(distances: Array, models: Array) -> Array:
    """The standardised betas (models,) of `models` (models, pairs), on the pairs that all have."""
    columns = np.vstack([distances, models])
    columns = columns[:, np.isfinite(columns).all(axis=0)]
    if columns.shape[1] <= len(columns) or not np.ptp(columns, axis=1).all():
        return np.full(len(models), np.nan)
    scaled = np.array([_scaled(each, "pearson") for each in columns])
    betas, _, rank, _ = np.linalg.lstsq(scaled[1:].T, scaled[0], rcond=_COLLINEAR)
    return np.asarray(betas if rank == len(models) else betas * np.nan)


def noise_bias(model: Array, variances: Array) -> int:
    """1 if pure noise would fit the `model`, -1 if it would fit its opposite, and otherwise 0.

    A distance in noise has the mean zero and a negative median, so the pairs with the larger
    `variances` rank lower. Both have shape (pairs,).
    """
    known = variances[np.isfinite(model + variances)]
    if len(known) < LEAST_PAIRS or known.max() < _UNEQUAL_VARIANCES * known.min():
        return 0
    relation = correlate(model, variances, "pearson")
    return -int(np.sign(relation)) if abs(relation) > _CLEAR_RELATION else 0


def noise_ceiling(subjects: Array, kind: Correlation) -> tuple[Array, Array]:
    """Each of the `subjects` (subjects, pairs) correlated with the others' mean, and with all's.

    The true model's correlation lies between the two on average.
    """
    scaled = np.full(subjects.shape, np.nan)
    for row, own in zip(scaled, subjects, strict=True):
        if (known := np.isfinite(own)).sum() >= LEAST_PAIRS:
            row[known] = _scaled(own[known], kind)
    known, values = np.isfinite(scaled), np.nan_to_num(scaled)

    def fit(index: int, without: bool) -> float:
        count = known.sum(axis=0) - without * known[index]
        total = values.sum(axis=0) - without * values[index]
        mean = np.divide(total, count, out=np.full(len(total), np.nan), where=count > 0)
        return correlate(subjects[index], mean.round(12), kind)  # rounding must break no tie

    low, high = (np.array([fit(i, w) for i in range(len(subjects))]) for w in (True, False))
    return low, np.where(np.isfinite(low), high, np.nan)


def _mean(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else np.nan


def overall_distance(subjects: Array) -> Row:
    """Whether the conditions differ at all, from each subject's mean of its pairs."""
    return tested_mean(np.array([_mean(own) for own in subjects]), "distance")


def model_fits(subjects: Array, model: Array, kind: Correlation) -> Array:
    """Each subject's correlation. Both arrays have shape (subjects, pairs)."""
    return np.array([correlate(*pair, kind) for pair in zip(subjects, model, strict=True)])


def model_betas(subjects: Array, models: Mapping[str, Array]) -> dict[str, Array]:
    """Each subject's beta of each model, when all are fitted together."""
    by_subject = np.stack(list(models.values()), axis=1)
    betas = [regress(*pair) for pair in zip(subjects, by_subject, strict=True)]
    return dict(zip(models, np.transpose(betas), strict=True))


def model_summary(subjects: Array, model: Array, kind: Correlation) -> Row:
    """A model against zero, and against the noise ceiling of the pairs that it predicts."""
    fits = model_fits(subjects, model, kind)
    row = tested_mean(fits, "correlation")
    row |= {end: np.clip(row[end], -1, 1) for end in ("ci_low", "ci_high")}
    low, high = noise_ceiling(np.where(np.isfinite(model + fits[:, None]), subjects, np.nan), kind)
    return row | {"ceiling_low": _mean(low), "ceiling_high": _mean(high)}


def model_differences(subjects: Array, models: Mapping[str, Array], kind: Correlation) -> list[Row]:
    """Paired tests between the models, each on the pairs of conditions that both predict."""
    rows = []
    for first, second in itertools.combinations(models, 2):
        shared = np.where(np.isfinite(models[first] + models[second]), subjects, np.nan)
        gains = model_fits(shared, models[first], kind) - model_fits(shared, models[second], kind)
        rows.append({"model": first, "other": second} | tested_mean(gains, "difference", True))
    return rows
