"""Settings of the permutation test."""

from dataclasses import dataclass
from typing import Literal

from chronobold.options import Count, option

Scheme = Literal["auto", "shuffle", "blocks", "shift"]


@dataclass(frozen=True, kw_only=True)
class InferenceOptions:
    """How `permutations` relabels the trials, and how the work is divided."""

    relabelling: Scheme = option(
        "auto",
        "`shuffle` trials, shuffle whole `blocks`, or `shift` the order circularly, in each run on "
        "its own. `auto` chooses what the design allows, and relabels runs of one order alike.",
    )
    per_job: Count | None = option(
        None, "Relabellings in one job. Default: 100, or 5 for methods with a job for each fold."
    )
