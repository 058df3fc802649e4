"""Statistics over subjects, on balanced accuracy."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from chronobold.aggregate.intervals import Estimate, t_estimate
from chronobold.aggregate.subject_tables import Results
from chronobold.arrays import Array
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


def _scores(results: Results) -> dict[str, dict[str, Array]]:
    """By ROI and method, each subject's balanced accuracy and chance: shape (subjects, 2)."""
    found: dict[str, dict[str, list[tuple[float, float]]]] = {}
    for (_, roi, method), scored in results.items():
        pair = (scored.balanced_accuracy, scored.balanced_chance)
        found.setdefault(roi, {}).setdefault(method, []).append(pair)
    return {roi: {m: np.array(v) for m, v in methods.items()} for roi, methods in found.items()}


def group_summary(results: Results, independent: bool) -> list[Row]:
    """Where subjects train each other's models (not `independent`), the t-test does not hold."""
    rows: list[Row] = []
    for roi, methods in _scores(results).items():
        for method, values in methods.items():
            mean, gain = mean_estimate(values[:, 0]), mean_estimate(values[:, 0] - values[:, 1])
            one_sided = gain.p_value / 2 if gain.value > 0 else 1 - gain.p_value / 2
            rows.append(
                {
                    "roi": roi,
                    "method": method,
                    "n_subjects": len(values),
                    "balanced_accuracy": mean.value,
                    "ci_low": np.clip(mean.low, 0, 1),
                    "ci_high": np.clip(mean.high, 0, 1),
                    "balanced_chance": values[:, 1].mean(),
                    "test": "t-test" if independent and len(values) > 1 else "",
                    "p_value": one_sided if independent else np.nan,
                }
            )
    return with_holm(rows)


def with_holm(rows: list[Row]) -> list[Row]:
    corrected = holm([row["p_value"] for row in rows])
    return [row | {"p_holm": value} for row, value in zip(rows, corrected, strict=True)]


def group_differences(results: Results, independent: bool) -> Iterator[Row]:
    """Paired t-tests over subjects, corrected for the number of pairs in the ROI."""
    for roi, methods in _scores(results).items():
        rows = []
        for first, second in itertools.combinations(methods, 2):
            gains = methods[first][:, 0] - methods[second][:, 0]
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
