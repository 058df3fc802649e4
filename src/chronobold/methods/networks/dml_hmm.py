"""A dynamically multi-linked hidden Markov model for each class."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Ge, Le

from chronobold.core.arrays import Array, Rows
from chronobold.core.errors import DataWarning
from chronobold.core.options import option
from chronobold.core.runs import Run
from chronobold.methods.networks.base import NetworkDecoder
from chronobold.methods.networks.hidden import MAX_REGIONS, HiddenNetwork, StructuralEM
from chronobold.methods.networks.sequences import Sequences, Standardiser


@dataclass(kw_only=True, eq=False)
class DMLHMM(NetworkDecoder):
    """One hidden binary chain for each region, linked by structural EM (Chang, section IV)."""

    description = (
        "fitted a dynamically multi-linked hidden Markov model to each class's region means by "
        "structural EM, with a hidden binary chain for each region, and gave a trial the class "
        "under which its scans were most likely"
    )
    references = ("chang",)
    max_regions = MAX_REGIONS

    observations: Literal["quantised", "gaussian"] = option(
        "quantised", "What a hidden state emits: one of `n_levels`, or the region's mean itself."
    )
    n_starts: Annotated[int, Ge(1), Le(1_000)] = option(
        5, "How often EM starts afresh. The best result is kept."
    )
    max_iterations: Annotated[int, Ge(1), Le(100_000)] = option(
        100, "The most EM iterations from one start."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.regions and len(self.regions) > MAX_REGIONS:
            raise ValueError(
                f"regions names {len(self.regions)}, and exact inference allows {MAX_REGIONS}"
            )
        if self.observations not in ("quantised", "gaussian"):
            raise ValueError("observations is quantised or gaussian")
        if self.n_starts < 1 or self.max_iterations < 1:
            raise ValueError("n_starts and max_iterations must be at least 1")

    @property
    def is_heavy(self) -> bool:
        return True

    def _fit_encoder(self, scans: Array) -> Callable[[Array], Array]:
        if self.observations == "gaussian":
            return Standardiser.fit(scans)
        return super()._fit_encoder(scans)

    def _fit(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        self._starts: list[Rows] = []
        super()._fit(runs, codes)

    def _fit_network(self, sequences: Sequences) -> HiddenNetwork:
        learner = StructuralEM(
            n_levels=self.n_levels if self.observations == "quantised" else None,
            max_parents=self.max_parents,
            criterion=self.criterion,
            pseudo_count=self.pseudo_count,
            max_iterations=self.max_iterations,
        )
        climbs = list(learner.restarts(sequences, self.n_starts, self.random_state))
        best = max(climbs, key=lambda climb: climb.objectives[-1])
        if not best.converged:
            warnings.warn(
                f"Structural EM was still improving after {self.max_iterations} iterations. "
                "Raise `max_iterations`.",
                DataWarning,
                stacklevel=2,
            )
        self._starts.append(
            [
                {
                    "start": index,
                    "objective": round(climb.objectives[-1], 4),
                    "n_iterations": len(climb.objectives) - 1,
                    "converged": climb.converged,
                    "n_links": sum(map(len, climb.network.graph.parents)),
                    "kept": climb is best,
                }
                for index, climb in enumerate(climbs)
            ]
        )
        return best.network

    def tables(self) -> dict[str, Rows]:
        pairs = zip(self.classes_.tolist(), self._starts, strict=True)
        starts = [{"class": name} | row for name, rows in pairs for row in rows]
        return super().tables() | {"starts": starts}
