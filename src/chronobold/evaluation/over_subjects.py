"""Tests of a mean over subjects, and Holm's correction of a table of tests."""

import itertools
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.evaluation.scores import LEVEL, Estimate, t_estimate

_ROUNDING = 1e-9  # scores are stored to ten digits
_CAUCHY_SCALE = math.sqrt(2) / 2
_LOG_LARGEST = 690.0


@dataclass(frozen=True)
class Beyond:
    """The partial correlation of labels and evidence given the controls, and its one-sided p."""

    r: float = np.nan
    p_value: float = np.nan


def holm(p_values: Sequence[float]) -> Array:
    """Holm's correction for the number of tests. A missing p-value stays missing, and counts."""
    given = np.asarray(p_values, float)
    order = np.argsort(given)
    adjusted = np.empty_like(given)
    adjusted[order] = np.maximum.accumulate(given[order] * np.arange(len(given), 0, -1))
    return np.minimum(adjusted, 1)


def with_holm(rows: list[Row]) -> list[Row]:
    corrected = holm([row["p_value"] for row in rows])
    return [row | {"p_holm": value} for row, value in zip(rows, corrected, strict=True)]


def mean_estimate(values: Array) -> Estimate:
    """A one-sample t-test against zero, and the interval of the mean.

    Equal values, as at a ceiling, have neither. They get the sign test.
    """
    if len(values) < 2:
        return t_estimate(float(values[0]) if len(values) else np.nan, np.nan, 0)
    mean, variance = float(values.mean()), float(values.var(ddof=1)) / len(values)
    estimate = t_estimate(mean, variance, len(values) - 1)
    if np.isnan(estimate.p_value) and abs(mean) > _ROUNDING:
        return replace(estimate, p_value=2.0 ** (1 - len(values)))
    return estimate


def p_above_zero(estimate: Estimate) -> float:
    """The one-sided p-value."""
    return estimate.p_value / 2 if estimate.value > 0 else 1 - estimate.p_value / 2


def tested_mean(values: Array, name: str, two_sided: bool = False) -> Row:
    """The subjects' mean under `name`, its 95% interval, and the t-test that it is above zero."""
    known = values[np.isfinite(values)]
    found = mean_estimate(known)
    return {
        "n_subjects": len(known),
        name: found.value,
        "ci_low": found.low,
        "ci_high": found.high,
        "p_value": found.p_value if two_sided else p_above_zero(found),
    }


def p_of_mean(values: Array, are_independent: bool = True) -> float:
    """One-sided, against zero. Subjects who train each other's models have twice the variance.

    Each pair of them then gives its term twice, once with either as the test subject.
    """
    estimate = mean_estimate(values)
    if not are_independent and np.isfinite(estimate.low):
        variance = 2 * float(values.var(ddof=1)) / len(values)
        estimate = t_estimate(estimate.value, variance, len(values) - 1)
    return p_above_zero(estimate)


def bayes_factor(values: Array) -> float:
    """For a mean above zero against a mean of zero, by the JZS test (Rouder et al. 2009).

    The effect size has the positive half of a Cauchy prior, which is a mixture of normal priors.
    """
    from scipy.special import logsumexp, stdtr

    n = len(values)
    if n < 2 or not values.std() > _ROUNDING:
        return np.nan
    t = values.mean() / values.std(ddof=1) * math.sqrt(n)
    log_g, step = np.linspace(-12, 60, 2000, retstep=True)
    log_prior = math.log(_CAUCHY_SCALE / math.sqrt(2 * math.pi)) - log_g / 2
    log_prior -= _CAUCHY_SCALE**2 / 2 * np.exp(-log_g)
    spread = 1 + n * np.exp(log_g)
    left = n - 1 + t**2 / spread
    log_ratio = -np.log(spread) / 2 - n / 2 * np.log(left / (n - 1 + t**2))
    is_positive = np.maximum(stdtr(n, t * np.sqrt((1 - 1 / spread) * n / left)), 1e-300)
    log_factor = logsumexp(log_prior + log_ratio + np.log(2 * is_positive * step))
    return math.exp(min(log_factor, _LOG_LARGEST))


def welch(first: Array, second: Array) -> Estimate:
    """The difference of two groups' means, whose variances need not be equal.

    Where neither group varies, the p-value is that of exchanging the subjects between them.
    """
    from scipy.stats import ttest_ind

    difference, sizes = float(first.mean() - second.mean()), (len(first), len(second))
    if min(sizes) < 2:
        return Estimate(difference, np.nan, np.nan, np.nan)
    if max(np.ptp(first), np.ptp(second)) <= _ROUNDING:
        as_extreme = (1 + (sizes[0] == sizes[1])) / math.comb(sum(sizes), sizes[0])
        p_value = as_extreme if abs(difference) > _ROUNDING else np.nan
        return Estimate(difference, np.nan, np.nan, p_value)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Precision loss")  # one group may be at the ceiling
        test = ttest_ind(first, second, equal_var=False)
    low, high = test.confidence_interval(LEVEL)
    return Estimate(difference, float(low), float(high), float(test.pvalue))


def evidence_differences(trials: Any, first: str, second: str) -> list[Row]:
    """Each untrained class against each other class, in the evidence for `first` over `second`.

    `trials` is a data frame of predictions.csv. The evidence is standardised within subjects, whose
    means get two-sided paired t-tests.
    """
    found = []
    for (roi, method), own in trials.groupby(["roi", "method"], sort=False):
        evidence = own[f"score_{first}"] - own[f"score_{second}"]
        evidence /= evidence.groupby(own["subject"]).transform("std")
        means = evidence.groupby([own["subject"], own["true"]]).mean().unstack()
        for pair in itertools.combinations(sorted(means, key=(first, second).__contains__), 2):
            gaps = (means[pair[0]] - means[pair[1]]).dropna().to_numpy()
            if pair[0] not in (first, second) and len(gaps) > 1:
                test = mean_estimate(gaps)
                row = {"roi": roi, "method": method, "true": pair[0], "other": pair[1]}
                row |= {"difference": test.value, "ci_low": test.low, "ci_high": test.high}
                found.append(row | {"p_value": test.p_value})
    return with_holm(found)
