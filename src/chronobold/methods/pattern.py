"""The classifier on betas as they are."""

from dataclasses import dataclass

from chronobold.core.arrays import Array
from chronobold.core.estimators import lsa_operator
from chronobold.core.runs import Run
from chronobold.methods.betas import BetaDecoder


@dataclass(kw_only=True, eq=False)
class Pattern(BetaDecoder):
    """Decodes the betas of a first-level model, as `Run.from_betas` holds them.

    A run of scans is first given one GLM, as by `LSA`. See docs/first_level.md.
    """

    description = "classified the betas as they were"

    def _operator(self, run: Run) -> Array:
        return lsa_operator(self._delayed(run))[None]
