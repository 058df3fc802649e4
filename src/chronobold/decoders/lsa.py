"""Beta maps from one GLM with a regressor for each trial."""

from dataclasses import dataclass

from chronobold.arrays import Array
from chronobold.data import Run
from chronobold.decoders.trialwise import TrialwiseDecoder
from chronobold.signal.estimators import lsa_operator


@dataclass(kw_only=True, eq=False)
class LSA(TrialwiseDecoder):
    """Least squares, all: the "GLM" of Loula et al. (2017) and the beta maps of Chu et al."""

    description = "classified beta maps from one GLM with a regressor for each trial"
    references = ("mumford2012",)

    def _operator(self, run: Run) -> Array:
        return lsa_operator(run)[None]
