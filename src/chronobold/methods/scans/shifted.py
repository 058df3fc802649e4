"""What the methods that classify single scans share: the shift, and from scans back to trials."""

import warnings
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from chronobold.core.arrays import Array, Rows
from chronobold.core.errors import DataWarning, InputError
from chronobold.core.options import Seconds, option
from chronobold.core.runs import Run
from chronobold.methods.base import Decoder
from chronobold.methods.scans import search
from chronobold.methods.scans.labelling import Timeline, excluded_share
from chronobold.methods.scans.search import ShiftOptions

#: How both methods' sentences in the report begin.
DESCRIPTION = "classified single scans, which were labelled by the trials after a shift in time"


@dataclass(kw_only=True, eq=False)
class ShiftedDecoder(Decoder):
    """Learns from scans labelled by the shifted trials, and averages a test trial's scans."""

    references = ("terborg2021",)

    shift_s: Seconds | Literal["optimal"] = option(
        "optimal", "How much later than its trial a scan shows it: a number, or `optimal`."
    )

    def __post_init__(self) -> None:
        is_text = isinstance(self.shift_s, str)
        if self.shift_s != "optimal" and (is_text or not np.isfinite(self.shift_s)):
            raise ValueError("shift_s must be a number of seconds, or `optimal`")

    @property
    def needs_shift(self) -> bool:
        return self.shift_s == "optimal"

    @abstractmethod
    def _fit_scans(self, runs: Sequence[Run], codes: Sequence[Array], labels: list[Array]) -> None:
        """`labels` holds each run's (scans,): a class's code, or negative for a scan to skip."""

    @abstractmethod
    def _scan_scores(self, run: Run, scans: Array) -> Array:
        """Shape (scans, classes), for the scans with these indices."""

    def _fit(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        self.shifts_ = self._choose_shifts(runs, codes)
        self._fit_again(runs, codes)

    def _fit_again(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        labels = self._label(runs, codes)
        joined = np.concatenate(labels)
        self.n_scans_, self.excluded_share_ = int((joined >= 0).sum()), excluded_share(joined)
        self._fill_in_lost_classes(runs, codes, labels)
        self._fit_scans(runs, codes, labels)

    @property
    def shift_s_(self) -> float:
        """The fitted shift; across subjects, that of a subject whom it has not seen."""
        return self.shifts_.common_s

    def _choose_shifts(self, runs: Sequence[Run], codes: Sequence[Array]) -> search.Shifts:
        if not isinstance(self.shift_s, str):
            return search.Shifts({run.subject: float(self.shift_s) for run in runs})
        own = {run.subject: run.shift_s for run in runs if run.shift_s is not None}
        if all(run.shift_s is not None for run in runs):
            return search.Shifts(own)
        own = {}
        for subject, group in search.by_subject(runs, codes).items():
            found = search.search_shifts(ShiftOptions(), *group)
            owner = f"sub-{subject}" if subject else "the training runs"
            search.warn_if_doubtful(found, search.shuffled_merit(found, *group), owner)
            own[subject] = found.shift_s
        return search.Shifts(own)

    def _label(self, runs: Sequence[Run], codes: Sequence[Array]) -> list[Array]:
        pairs = zip(runs, codes, strict=True)
        return [Timeline(run).labels(own, self.shifts_.of(run.subject)) for run, own in pairs]

    def _fill_in_lost_classes(
        self, runs: Sequence[Run], codes: Sequence[Array], labels: list[Array]
    ) -> None:
        """A rare class can lose all its scans to its neighbours, and must still be predictable."""
        every = np.arange(len(self.classes_))
        lost = np.setdiff1d(every, np.concatenate(labels))
        if not len(lost):
            return
        for run, own, scans in zip(runs, codes, labels, strict=True):
            chosen = Timeline(run).test_scans(self.shifts_.of(run.subject))
            for code in lost:
                scans[chosen[own == code].any(axis=0)] = code
        names = ", ".join(f"'{name}'" for name in self.classes_[lost])
        problem = f"At a shift of {self.shift_s_:g} s no training scan shows only {names}."
        if len(np.setdiff1d(every, np.concatenate(labels))):
            raise InputError(
                "shift_s", problem, "Check the shift, or merge classes with `events.classes`."
            )
        message = f"{problem} The scans that overlap those trials most are used."
        warnings.warn(message, DataWarning, stacklevel=2)

    def _test_scans(self, run: Run) -> tuple[Array, Array]:
        """The indices of the scans that are read, and which trial reads which (trials, those)."""
        chosen = Timeline(run).test_scans(self.shifts_.of(run.subject))
        scans = np.flatnonzero(chosen.any(axis=0))
        return scans, chosen[:, scans]

    def _scores(self, run: Run) -> Array:
        scans, chosen = self._test_scans(run)
        return chosen / chosen.sum(axis=1, keepdims=True) @ self._scan_scores(run, scans)

    def tables(self) -> dict[str, Rows]:
        row = {"shift_s": self.shift_s_, "n_scans": self.n_scans_}
        return {"fit": [row | {"excluded_share": self.excluded_share_}]}

    def run_tables(self, run: Run) -> dict[str, Rows]:
        """A row for each scan of `run` and each trial that is `read` from it or `shown` by it."""
        timeline, shift_s = Timeline(run), self.shifts_.of(run.subject)
        read, shown = timeline.test_scans(shift_s), timeline.shown(shift_s)
        scans = np.flatnonzero((read | shown).any(axis=0))
        winners = self.classes_[(self._scan_scores(run, scans) - self.offsets_).argmax(axis=1)]
        predicted = dict(zip(scans, winners, strict=True))
        rows = [
            {
                "trial": trial,
                "scan": scan,
                "time_s": run.frame_times[scan],
                "read": read[trial, scan],
                "shown": shown[trial, scan],
                "predicted": predicted[scan],
            }
            for trial, scan in np.argwhere(read | shown)
        ]
        return {"scans": rows}
