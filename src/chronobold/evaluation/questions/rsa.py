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
from chronobold.evaluation.estimates import trial_estimates
from chronobold.evaluation.questions.base import RunsQuestion, Score
from chronobold.evaluation.similarity import Correlation, correlate, noise_bias, regress
from chronobold.evaluation.study import Labels, Method, Study

#: By subject, a value for every pair of the classes, as `RDM.pairs` has them.
Models = Mapping[str, Sequence[float]]
#: In tables, the question of a model that is fitted together with the others.
RSA_BETA = "rsa_beta"
UNEQUAL_NOISE = (
    "The classes are unequal in their numbers of trials or in their precision, and a model of RSA "
    "goes with that. Noisier distances rank lower, so it can fit pure noise. Only a subject's test "
    "with `permutations` allows for this. Match the classes, for example with `events.where`."
)


def samples(runs: Sequence[Run], method: Method, delay_s: float) -> list[Run]:
    """What distances are taken from: the runs, or the trial estimates of a `method` with a name."""
    if not method.name:
        return [delayed(run, delay_s) for run in runs]
    return [Run.from_betas(betas) for betas in trial_estimates(method, runs)]


@dataclass(frozen=True)
class ModelFit(RunsQuestion):
    """Its score is the correlation with the `models`, or their beta if they have `rivals`."""

    # Differences are taken within runs, so a class that goes with a run or a session does no harm.
    biased_by = ("order", "time", "control")

    classes: Sequence[str]
    models: Models
    correlation: Correlation = "rho_a"
    shrinkage: float | None = None
    delay_s: float = CANONICAL_DELAY_S
    rivals: Sequence[Models] = ()

    def models_of(self, subject: str, conditions: Array) -> Array:
        """Shape (1 + rivals, pairs of the `conditions`), as a subject may lack some classes."""
        has = np.isin(self.classes, conditions)
        every = np.array([models[subject] for models in (self.models, *self.rivals)])
        return every[:, np.outer(has, has)[np.triu_indices(len(has), 1)]]

    def fit(self, patterns: ConditionPatterns, models: Array) -> float:
        pairs = distances(patterns, self.shrinkage).pairs
        if self.rivals:
            return float(regress(pairs, models)[0])
        return correlate(pairs, models[0], self.correlation)

    def on_runs(
        self, runs: Sequence[Run], labellings: Sequence[Labels], method: Method
    ) -> list[Score]:
        if len(runs) < 2:
            return [Score(np.nan, 0.0) for _ in labellings]
        own, found = samples(runs, method, self.delay_s), []
        for patterns in (condition_patterns(own, labels) for labels in labellings):
            models = self.models_of(runs[0].subject, patterns.conditions)
            found.append(Score(self.fit(patterns, models), 0.0))
        return found

    def own_confounds(self, study: Study, subject: str) -> list[str]:
        runs, labels = study.of_subject(subject)
        model = self.models_of(subject, np.unique(np.concatenate(labels)))[0]
        variances = pair_variances([delayed(run, self.delay_s) for run in runs], labels)
        if noise_bias(model, variances) <= 0:
            return []
        warn_of_data(UNEQUAL_NOISE)
        return ["noise"]
