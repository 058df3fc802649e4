"""One scan after each onset."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array, Rows
from chronobold.core.design import Window, check_window, typical_duration
from chronobold.core.estimators import sampling_operator
from chronobold.core.options import Seconds, option
from chronobold.core.runs import Run
from chronobold.methods.learn.classifiers import CLASSIFIER_DOC, ClassifierName
from chronobold.methods.trialwise import TrialwiseDecoder
from chronobold.methods.windows.grid import WindowGrid, searched_lags
from chronobold.methods.windows.search import WindowScorer, ranking, search_tables


@dataclass(kw_only=True, eq=False)
class SingleScan(TrialwiseDecoder):
    """The single-TR baseline of Choupan et al., with its delay chosen on the training trials."""

    description = "classified the scan at one delay after each onset"
    references = ("choupan",)

    classifier: ClassifierName = option("svm", CLASSIFIER_DOC)
    delay_s: Seconds | None = option(
        None, "Seconds after the onset. Default: the best in `range_s`, chosen inside the fold."
    )
    range_s: Window | None = option(
        None,
        "The delays to choose from, one TR apart. Default: from 4 to the later of 7 and the "
        "duration plus 4.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_window(self.range_s, "range_s")
        if self.delay_s is not None and self.range_s is not None:
            raise ValueError("give delay_s or range_s, not both")

    @property
    def uses_kernel(self) -> bool:
        return False  # it reads too few of the scans to pay for the products of them all

    def search(self, runs: Sequence[Run]) -> WindowScorer:
        """The candidate delays for the training `runs`, with the means to score them."""
        range_s = self.range_s or (4.0, max(7.0, typical_duration(runs) + 4.0))
        lags_s = searched_lags(runs, range_s)
        grid = WindowGrid.single(lags_s, min(run.tr_s for run in runs))
        return WindowScorer(grid, self, self.random_state, self.n_jobs)

    def _choose_lags(self, runs: Sequence[Run], codes: Sequence[Array]) -> Array:
        self.candidates_: Rows = []
        if self.delay_s is not None:
            return np.array([self.delay_s], float)
        search = self.search(runs)
        self.candidates_ = search.validate(runs, codes)
        return search.grid.lags_s[ranking(self.candidates_)[:1]]

    def _operator(self, run: Run) -> Array:
        return sampling_operator(run, self.lags_s_)

    def tables(self) -> dict[str, Rows]:
        return search_tables(self.candidates_) if self.candidates_ else {}
