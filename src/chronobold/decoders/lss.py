"""Beta maps from a GLM for each trial."""

from dataclasses import dataclass

from chronobold.arrays import Array
from chronobold.data import Run
from chronobold.decoders.trialwise import TrialwiseDecoder
from chronobold.signal.estimators import lss_operator


@dataclass(kw_only=True, eq=False)
class LSS(TrialwiseDecoder):
    """Least squares, separate (Mumford et al. 2012): the "GLMs" of Loula et al. (2017)."""

    description = "classified beta maps from a separate GLM for each trial"
    references = ("mumford2012",)

    def _operator(self, run: Run) -> Array:
        return lss_operator(run)[None]
