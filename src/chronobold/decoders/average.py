"""The mean of the scans after each onset."""

from collections.abc import Sequence
from dataclasses import dataclass

from chronobold.arrays import Array
from chronobold.data import Run
from chronobold.decoders.trialwise import TrialwiseDecoder
from chronobold.options import option
from chronobold.signal.estimators import sampling_operator
from chronobold.signal.windows import WINDOW_DOC, Window, check_window, window_lags


@dataclass(kw_only=True, eq=False)
class Average(TrialwiseDecoder):
    """The "average of volumes" of Chu et al. (2011)."""

    description = "classified the mean of the scans in a window after each onset"
    references = ("chu2011",)

    window_s: Window | None = option(None, WINDOW_DOC)

    def __post_init__(self) -> None:
        check_window(self.window_s)

    def _choose_lags(self, runs: Sequence[Run], codes: Sequence[Array]) -> Array:
        return window_lags(runs, self.window_s)

    def _operator(self, run: Run) -> Array:
        return sampling_operator(run, self.lags_s_).mean(axis=0, keepdims=True)
