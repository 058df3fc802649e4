"""The controls over subjects: group_controls.csv, and each method beside its ROI's mean signal."""

from collections.abc import Sequence

import numpy as np

from chronobold.core.arrays import Row
from chronobold.evaluation.controls.options import MEAN_SIGNAL
from chronobold.evaluation.inference import Inference
from chronobold.evaluation.over_subjects import mean_estimate, p_of_mean, with_holm
from chronobold.stages.comparisons import Excess, case_of


def _number(row: Row, name: str) -> float:
    return float(row[name] or "nan")


def group_controls(controls: Sequence[Row], inference: Inference) -> list[Row]:
    """From the rows of controls.csv. The mean signals are corrected apart from the others."""
    by_control: dict[tuple[str, str], list[Row]] = {}
    for row in controls:
        by_control.setdefault((row["variable"], row["roi"]), []).append(row)
    rows = []
    for (variable, roi), own in by_control.items():
        scores, chance = (np.array([_number(r, k) for r in own]) for k in ("score", "chance"))
        row = {"variable": variable, "roi": roi, "n_subjects": len(own)}
        row |= {"score": scores.mean(), "chance": chance.mean()}
        if len(own) == 1:
            row |= {name: _number(own[0], name) for name in ("ci_low", "ci_high", "p_value")}
        else:
            mean = mean_estimate(scores)
            lowest = 0 if scores.min() >= 0 and chance.min() > 0 else -1
            row |= {"ci_low": max(mean.low, lowest), "ci_high": min(mean.high, 1)}
            row |= {"p_value": p_of_mean(scores - chance, inference.are_independent)}
        rows.append(row)
    means = [row for row in rows if row["variable"] == MEAN_SIGNAL]
    return with_holm([row for row in rows if row["variable"] != MEAN_SIGNAL]) + with_holm(means)


def with_mean_signal(
    group: Sequence[Row], excess: Excess, controls: Sequence[Row], inference: Inference
) -> list[Row]:
    """The rows of group.csv, each with a one-sided paired test against its ROI's mean signal."""
    of_mean = {
        (row["subject"], row["roi"]): _number(row, "score") - _number(row, "chance")
        for row in controls
        if row["variable"] == MEAN_SIGNAL
    }
    found = []
    for row in group:
        scores = excess[case_of(row)].items()
        gains = np.array([score - of_mean[subject, row["roi"]] for subject, score in scores])
        found.append(
            row
            | {
                "p_beyond_mean": p_of_mean(
                    gains, inference.of_methods(row["method"]).are_independent
                )
            }
        )
    return found
