"""Any classifier on single scans, labelled by the shifted trials (Terborg 2021)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge, Le

from chronobold.core.arrays import Array
from chronobold.core.compaction import Compaction
from chronobold.core.options import option
from chronobold.core.runs import Run
from chronobold.methods.base import FeatureMap
from chronobold.methods.scans.shifted import DESCRIPTION, ShiftedDecoder
from chronobold.methods.trialwise import ClassifyingDecoder


@dataclass(kw_only=True, eq=False)
class Scanwise(ClassifyingDecoder, ShiftedDecoder):
    """A trial's score is the mean of its scans' log-probabilities, or of an SVM's scores."""

    description = f"{DESCRIPTION}, and averaged the scores of each test trial's scans"

    max_scans: Annotated[int, Ge(1), Le(10_000_000)] | None = option(
        None,
        "Train on about this many scans at most, evenly spread and with an equal share for each "
        "class. It bounds memory across subjects. Default: all.",
    )

    @property
    def scans_in_memory(self) -> int | None:
        return self.max_scans

    def _fit_scans(self, runs: Sequence[Run], codes: Sequence[Array], labels: list[Array]) -> None:
        joined = np.concatenate(labels)
        used = self._thinned(joined)
        self.n_scans_ = int(used.sum())
        by_run = np.split(used, np.cumsum([len(run_labels) for run_labels in labels])[:-1])
        samples = _samples(runs, [np.flatnonzero(each) for each in by_run])
        self.model_ = self._classify(samples, joined[used].astype(int))

    def _thinned(self, labels: Array) -> Array:
        """Which of all the runs' scans to train on."""
        used = labels >= 0
        if self.max_scans is None or used.sum() <= self.max_scans:
            return used
        used[:] = False
        share = max(2, self.max_scans // len(self.classes_))
        for code in range(len(self.classes_)):
            own = np.flatnonzero(labels == code)
            used[own[np.linspace(0, len(own) - 1, min(share, len(own))).round().astype(int)]] = True
        return used

    def _scan_scores(self, run: Run, scans: Array) -> Array:
        return self.model_.scores(_samples([run], [scans]))

    def maps(self) -> dict[str, FeatureMap]:
        return self._class_maps(self.model_.maps())


def _samples(runs: Sequence[Run], scans: Sequence[Array]) -> Compaction:
    """The scans with these indices, run by run."""
    used = [(run, own) for run, own in zip(runs, scans, strict=True) if len(own)]
    operators = [(own[None, :, None] == np.arange(len(run.scans))) * 1.0 for run, own in used]
    return Compaction([run for run, _ in used], operators)
