"""The scans after each onset, concatenated."""

from dataclasses import dataclass

from chronobold.arrays import Array
from chronobold.data import Run
from chronobold.decoders.trialwise import WindowDecoder
from chronobold.learn.classifiers import CLASSIFIER_DOC, ClassifierName
from chronobold.options import option
from chronobold.signal.estimators import sampling_operator


@dataclass(kw_only=True, eq=False)
class Spatiotemporal(WindowDecoder):
    """The spatiotemporal SVM of Mourão-Miranda et al. (2007)."""

    description = "classified the concatenated scans of a window after each onset"
    references = ("mourao2007",)

    classifier: ClassifierName = option("svm", CLASSIFIER_DOC)

    def _operator(self, run: Run) -> Array:
        return sampling_operator(run, self.lags_s_)
