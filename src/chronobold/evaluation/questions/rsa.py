"""Representational similarity: how well a model fits the cross-validated distances."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.design import delayed
from chronobold.core.errors import warn_of_data
from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.core.runs import Run
from chronobold.evaluation.distances import (
    ConditionPatterns,
    condition_patterns,
    distances,
    pair_variances,
)
from chronobold.evaluation.questions.base import RunsQuestion, Score
from chronobold.evaluation.similarity import Correlation, correlate, noise_bias

UNEQUAL_NOISE = (
    "The classes are unequal in their numbers of trials or in their precision, and a model of RSA "
    "goes with that. Noisier distances rank lower, so it can fit pure noise. Only a subject's test "
    "with `permutations` allows for this. Match the classes, for example with `events.where`."
)


@dataclass(frozen=True)
class ModelFit(RunsQuestion):
    """`models` holds each subject's value for every pair of the `classes`, as `RDM.pairs` does."""

    # Differences are taken within runs, so a class that goes with a run or a session does no harm.
    biased_by = ("order", "time", "control")

    classes: Sequence[str]
    models: Mapping[str, Sequence[float]]
    correlation: Correlation = "rho_a"
    shrinkage: float | None = None
    delay_s: float = CANONICAL_DELAY_S

    def model_of(self, subject: str, conditions: Array) -> Array:
        """For the pairs of the `conditions`, as a subject may lack some classes."""
        has = np.isin(self.classes, conditions)
        return np.asarray(self.models[subject])[np.outer(has, has)[np.triu_indices(len(has), 1)]]

    def patterns(self, runs: Sequence[Run], labels: Sequence[Array]) -> ConditionPatterns:
        return condition_patterns([delayed(run, self.delay_s) for run in runs], labels)

    def fit(self, patterns: ConditionPatterns, model: Array) -> float:
        return correlate(distances(patterns, self.shrinkage).pairs, model, self.correlation)

    def on_runs(self, runs: Sequence[Run], labels: Sequence[Array]) -> Score:
        if len(runs) < 2:
            return Score(np.nan, 0.0)
        patterns = self.patterns(runs, labels)
        return Score(self.fit(patterns, self.model_of(runs[0].subject, patterns.conditions)), 0.0)

    def own_confounds(self, runs: Sequence[Run], labels: Sequence[Array]) -> list[str]:
        model = self.model_of(runs[0].subject, np.unique(np.concatenate(labels)))
        variances = pair_variances([delayed(run, self.delay_s) for run in runs], labels)
        if noise_bias(model, variances) <= 0:
            return []
        warn_of_data(UNEQUAL_NOISE)
        return ["noise"]
