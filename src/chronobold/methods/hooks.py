"""What only the workflow asks of a method: its needs, its costs, and its words for the report.

A method overrides those that apply to it. A user of the Python API calls none, so `dir()` and
`help()` leave them out.
"""

from abc import ABCMeta
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

from chronobold.core.arrays import Array, Rows
from chronobold.core.runs import Run


@dataclass(frozen=True, eq=False)
class FeatureMap:
    """`values` (volumes, features), with a name for each volume."""

    values: Array
    volumes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Prior:
    """What other subjects lend: `patterns` (features, classes) for the test runs, and a delay.

    `of_training` (runs, features, classes) is what each training run would get if it were tested.
    """

    classes: Array
    patterns: Array
    of_training: Array
    delay_s: float


def _for_users(names: Iterable[str]) -> list[str]:
    hooks = {*vars(WorkflowHooks), "fit_selected", "prediction_rows"}
    return [name for name in names if name.startswith("_") or name not in hooks]


class _ListedForUsers(ABCMeta):
    def __dir__(cls) -> list[str]:
        return _for_users(super().__dir__())


class WorkflowHooks(metaclass=_ListedForUsers):
    #: What it did under any options, for the report's methods, and the keys of its references.
    description: ClassVar[str] = ""
    references: ClassVar[tuple[str, ...]] = ()
    #: Whether the config's top-level `features` applies to it.
    takes_default_features: ClassVar[bool] = True
    #: Whether `_fit` also takes numbers and angles.
    predicts_values: ClassVar[bool] = False
    #: Whether a trial's regressor is all that it needs, so that it takes betas and pooled trials.
    takes_betas: ClassVar[bool] = False
    #: Whether it averages the scans of a short TR, and so has no use for their kernel.
    bins_scans: ClassVar[bool] = False

    def __dir__(self) -> list[str]:
        return _for_users(super().__dir__())

    @property
    def needs_voxels(self) -> bool:
        """Whether it uses the features' places on the grid, which rules out combining them."""
        return False

    @property
    def needs_regions(self) -> bool:
        """Whether the ROI must be divided into regions."""
        return False

    @property
    def needs_shift(self) -> bool:
        """Whether the workflow should set each run's `shift_s` from the label-shift stage."""
        return False

    @property
    def uses_kernel(self) -> bool:
        """Whether it gains from a scan kernel that was computed beforehand."""
        return False

    @property
    def is_heavy(self) -> bool:
        """Whether each fold deserves a job of its own."""
        return False

    @property
    def uses_threads(self) -> bool:
        """Whether `n_jobs` speeds it up. It must not change the result."""
        return False

    @property
    def wants_gpu(self) -> bool:
        """Whether its jobs should ask the cluster for a GPU."""
        return False

    @property
    def scans_in_memory(self) -> int | None:
        """The most scans that a fit holds at once, if it has such a limit."""
        return None

    def model_mb(self, n_voxels: int) -> float:
        """The megabytes that a fit needs beside its scans, on a grid of `n_voxels` voxels."""
        return 0

    def fit_seconds(self, n_voxels: int, n_scans: int) -> float | None:
        """The most seconds that a fit on `n_scans` scans of `n_voxels` voxels takes.

        None means about as long as a linear classifier.
        """
        return None

    def unavailable(self) -> str | None:
        """What to install, if it cannot run here."""
        return None

    def resume(self, searched: Rows) -> None:
        """Before `fit`, take over `searched`: the rows that `search_chunk` gave on these trials."""
        raise NotImplementedError(f"{type(self).__name__} has no search to resume.")

    @property
    def borrows(self) -> bool:
        """Whether it must be given a `Prior`, so that the subjects' scores depend on each other."""
        return False

    def lend(
        self, runs: Sequence[Run], labels: Sequence[Array], classes: Array
    ) -> tuple[Array, float]:
        """For the other subjects' `Prior`: each run's patterns (features, classes), and a delay."""
        raise NotImplementedError(f"{type(self).__name__} lends nothing.")

    def borrow_from(self, prior: Prior) -> None:
        """Before `fit`, take over the `prior`."""
        raise NotImplementedError(f"{type(self).__name__} takes no prior.")

    def run_maps(self, run: Run) -> dict[str, FeatureMap]:
        """Maps by name that depend on the test `run`, with `values` (volumes, features)."""
        return {}

    def run_tables(self, run: Run) -> dict[str, Rows]:
        """Tables on a test `run`. The workflow adds the true class to rows that have a `trial`."""
        return {}
