"""What LSS and LSA share: their samples are betas, which are of use in themselves."""

import copy
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.runs import Run
from chronobold.methods.trialwise import RegressingDecoder


@dataclass(kw_only=True, eq=False)
class BetaDecoder(RegressingDecoder):
    """A trial's sample is its coefficient in a GLM."""

    takes_betas = True

    def transform(self, run: Run) -> Array:
        """Each trial's beta, shape (trials, features), in the units of the run's series.

        It reads no label, and needs no `fit` unless `delay_s` is "learnt".

        Parameters
        ----------
        run : Run
            The run whose `trials` are estimated, in their order.
        """
        self.__post_init__()
        estimator = copy.copy(self)
        if not isinstance(self.delay_s, str):
            estimator.delay_s_ = float(self.delay_s)
        elif not hasattr(self, "delay_s_"):
            raise ValueError("A delay that is learnt needs labels. Call fit first.")
        if not len(run.trials):
            return np.empty((0, run.n_features), np.float32)
        betas = np.asarray(estimator._operator(run)[0].astype(np.float32) @ run.data)
        return betas - betas.mean(axis=0) if self.centre else betas
