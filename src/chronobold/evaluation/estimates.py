"""Trial estimates of whole runs, for the questions that have no training side."""

from collections.abc import Sequence

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.folds import Fold
from chronobold.core.runs import Run
from chronobold.evaluation.controls.removal import without_controls
from chronobold.evaluation.study import Method
from chronobold.methods.base import Decoder
from chronobold.methods.trialwise import ResponseDecoder, trial_estimator


def reads_no_label(decoder: Decoder) -> bool:
    """Whether it has estimates of single trials that are the same under any labels."""
    return isinstance(decoder, ResponseDecoder) and decoder.delay_s != "learnt"


def trial_estimates(method: Method, runs: Sequence[Run]) -> list[Array]:
    """Each run's (trials, features), by a `method` that `reads_no_label`."""
    unlabelled = [np.zeros(len(run.trials)) for run in runs]
    estimate = trial_estimator(method.build(), runs, unlabelled)
    return [estimate(_without_own_controls(run)) for run in runs]


def _without_own_controls(run: Run) -> Sequence[Run]:
    """One fit for all runs would make their noise unlike wherever their controls are alike."""
    every = np.ones(len(run.trials), bool)
    return without_controls(Fold(0, [every], [~every]), [run])
