"""Statistics over subjects, on balanced accuracy."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from chronobold.aggregate.intervals import Estimate, accuracy_interval, t_estimate
from chronobold.aggregate.subject_tables import Results
from chronobold.aggregate.summary import Key, Nulls
from chronobold.arrays import Array
from chronobold.inference.significance import ALPHA, group_null, p_value, prevalence
from chronobold.io.results import Row


def holm(p_values: Sequence[float]) -> Array:
    """Holm's correction for the number of tests. A missing p-value stays missing, and counts."""
    given = np.asarray(p_values, float)
    order = np.argsort(given)
    adjusted = np.empty_like(given)
    adjusted[order] = np.maximum.accumulate(given[order] * np.arange(len(given), 0, -1))
    return np.minimum(adjusted, 1)


def mean_estimate(values: Array) -> Estimate:
    """A one-sample t-test against zero, and the interval of the mean."""
    variance = values.var(ddof=1) / len(values) if len(values) > 1 else np.nan
    return t_estimate(float(values.mean()), float(variance), len(values) - 1)


def _by_method(results: Results) -> dict[str, dict[str, list[Key]]]:
    """By ROI and method, the key of each subject."""
    found: dict[str, dict[str, list[Key]]] = {}
    for key in results:
        found.setdefault(key[1], {}).setdefault(key[2], []).append(key)
    return found


def _scores(results: Results, keys: Sequence[Key]) -> Array:
    return np.array([results[key].balanced_accuracy for key in keys])


def group_summary(results: Results, independent: bool, nulls: Nulls, seed: int = 0) -> list[Row]:
    """Subjects who train each other's models are not `independent`: only permuting tests them."""
    rows: list[Row] = []
    for roi, methods in _by_method(results).items():
        for method, keys in methods.items():
            scores = _scores(results, keys)
            chance = np.array([results[key].balanced_chance for key in keys])
            mean = mean_estimate(scores)
            low, high = np.clip([mean.low, mean.high], 0, 1)
            if len(keys) == 1:
                low, high = accuracy_interval(results[keys[0]])
            row: Row = {"roi": roi, "method": method, "n_subjects": len(keys)}
            row |= {"balanced_accuracy": mean.value, "ci_low": low, "ci_high": high}
            row |= {"balanced_chance": chance.mean()}
            if nulls:
                row |= _permutation_test(scores, [nulls[key] for key in keys], independent, seed)
            elif independent and len(keys) > 1:
                row |= {"test": "t-test", "p_value": _above_zero(scores - chance)}
            else:
                row |= {"test": "", "p_value": np.nan}
            rows.append(row)
    return with_holm(rows)


def _above_zero(values: Array) -> float:
    estimate = mean_estimate(values)
    return estimate.p_value / 2 if estimate.value > 0 else 1 - estimate.p_value / 2


def _permutation_test(scores: Array, nulls: Sequence[Array], independent: bool, seed: int) -> Row:
    null = group_null(scores, nulls, independent, seed)
    row: Row = {"test": "permutation test", "p_value": p_value(scores.mean(), null)}
    if independent and len(scores) > 1:
        count = sum(p_value(*pair) <= ALPHA for pair in zip(scores, nulls, strict=True))
        share, bound = prevalence(count, len(scores), len(nulls[0]))
        row |= {"n_significant": count, "prevalence": share, "prevalence_low": bound}
    return row


def with_holm(rows: list[Row]) -> list[Row]:
    corrected = holm([row["p_value"] for row in rows])
    return [row | {"p_holm": value} for row, value in zip(rows, corrected, strict=True)]


def group_differences(results: Results, independent: bool) -> Iterator[Row]:
    """Paired t-tests over subjects, corrected for the number of pairs in the ROI."""
    for roi, methods in _by_method(results).items():
        rows = []
        for first, second in itertools.combinations(methods, 2):
            gains = _scores(results, methods[first]) - _scores(results, methods[second])
            estimate = mean_estimate(gains)
            rows.append(
                {
                    "roi": roi,
                    "method": first,
                    "other": second,
                    "n_subjects": len(gains),
                    "n_better": (gains > 1e-9).sum(),
                    "n_worse": (gains < -1e-9).sum(),
                    "difference": estimate.value,
                    "ci_low": estimate.low,
                    "ci_high": estimate.high,
                    "descriptive": not independent or len(gains) < 2,
                    "p_value": estimate.p_value,
                }
            )
        yield from with_holm(rows)
