"""The scans after each onset, concatenated."""

from collections.abc import Sequence
from dataclasses import dataclass

from chronobold.arrays import Array
from chronobold.data import Run
from chronobold.decoders.trialwise import TrialwiseDecoder
from chronobold.learn.classifiers import CLASSIFIER_DOC, ClassifierName
from chronobold.options import option
from chronobold.signal.estimators import sampling_operator
from chronobold.signal.windows import WINDOW_DOC, Window, check_window, window_lags


@dataclass(kw_only=True, eq=False)
class Spatiotemporal(TrialwiseDecoder):
    """The spatiotemporal SVM of Mourão-Miranda et al. (2007)."""

    description = "classified the concatenated scans of a window after each onset"
    references = ("mourao2007",)

    classifier: ClassifierName = option("svm", CLASSIFIER_DOC)
    window_s: Window | None = option(None, WINDOW_DOC)

    def __post_init__(self) -> None:
        check_window(self.window_s)

    def _choose_lags(self, runs: Sequence[Run], codes: Sequence[Array]) -> Array:
        return window_lags(runs, self.window_s)

    def _operator(self, run: Run) -> Array:
        return sampling_operator(run, self.lags_s_)
