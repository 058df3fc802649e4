"""What subjects lend each other under `borrow`, summed once so that the cost is linear.

A run lends nothing to a fold that tests a run of its family. Runs are of one family if subjects saw
them in the same order of trials, or else if they have the same number. Whatever follows the time in
such runs would otherwise pass for a pattern of the classes.
"""

import zlib
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.folds import Fold
from chronobold.evaluation.steps import Labels, Stored
from chronobold.evaluation.study import Study
from chronobold.methods.base import Decoder
from chronobold.methods.hooks import Prior

_ORDER = "order "


def run_families(orders: Mapping[str, Sequence[Sequence[str]]]) -> dict[str, list[str]]:
    """By subject, each run's family. `orders` holds the labels of each of a subject's runs."""
    names = {
        subject: [f"{_ORDER}{zlib.crc32(repr(list(run)).encode())}" for run in runs]
        for subject, runs in orders.items()
    }
    seen_by = defaultdict(set)
    for subject, own in names.items():
        for name in own:
            seen_by[name].add(subject)
    return {
        subject: [name if len(seen_by[name]) > 1 else f"run {n}" for n, name in enumerate(own, 1)]
        for subject, own in names.items()
    }


@dataclass(frozen=True, eq=False)
class Loan:
    """By family, the `patterns` (features, classes) of some subjects, and their summed delays."""

    patterns: Mapping[str, Array]
    total_delay_s: float
    n_subjects: int

    @classmethod
    def of(
        cls, decoder: Decoder, study: Study, labels: Labels, families: Sequence[str], classes: Array
    ) -> "Loan":
        """Of one subject, whose runs are of these `families`."""
        used = [index for index, own in enumerate(labels) if len(own)]
        runs, known = [study.runs[index] for index in used], [labels[index] for index in used]
        by_run, delay_s = decoder.lend(runs, known, classes)
        patterns: dict[str, Array] = {}
        for index, own in zip(used, by_run, strict=True):
            patterns[families[index]] = patterns.get(families[index], 0) + own
        return cls(patterns, delay_s, 1)

    def without(self, families: Collection[str], shape: tuple[int, int]) -> Array:
        """The sum of the other families' patterns, at a length of 1 unless there are none."""
        total = np.zeros(shape, np.float32)
        for name, own in self.patterns.items():
            total += own * (name not in families)
        return np.asarray(total / max(float(np.linalg.norm(total)), 1e-30))

    def plus(self, other: "Loan", sign: int = 1) -> "Loan":
        patterns = dict(self.patterns)
        for name, own in other.patterns.items():
            patterns[name] = patterns.get(name, 0) + sign * own
        delay_s = self.total_delay_s + sign * other.total_delay_s
        return Loan(patterns, delay_s, self.n_subjects + sign * other.n_subjects)


class Borrowed(Stored):
    """The other subjects' loans to one, whose runs are of these `families`."""

    def __init__(
        self, decoder: Decoder, families: Sequence[str], classes: Array, kernel: Array | None = None
    ) -> None:
        self._families, self._classes, self._kernel = families, classes, kernel
        self._decoder = decoder
        self._loans: dict[bytes, Loan] = {}

    def add(self, study: Study, labels: Labels, everyone: Loan) -> None:
        """`everyone` sums all subjects under the labelling that gives this one its `labels`."""
        own = Loan.of(self._decoder, study, labels, self._families, self._classes)
        others, self._shape = everyone.plus(own, -1), (study.runs[0].n_features, len(self._classes))
        # Of a family that nobody else has, only the rounding of this subject's own labels is left.
        patterns = {
            name: each
            for name, each in others.patterns.items()
            if np.linalg.norm(each) > 1e-3 * np.linalg.norm(own.patterns.get(name, 0))
        }
        self._loans[np.concatenate(labels).tobytes()] = Loan(
            patterns, others.total_delay_s, others.n_subjects
        )

    def kernel(self, fold: Fold) -> Array | None:
        return self._kernel

    def prior(self, fold: Fold, labels: Labels) -> Prior:
        loan = self._loans[np.concatenate(labels).tobytes()]
        pairs = list(zip(self._families, fold.train, fold.test, strict=True))
        sides = [{name for name, _, tested in pairs if tested.any()}]
        sides += [{name} for name, trained, _ in pairs if trained.any()]
        if fold.gap_s is not None:  # it tests every run, so their numbers cannot be kept apart
            sides = [{name for name in side if name.startswith(_ORDER)} for side in sides]
        patterns = np.array([loan.without(side, self._shape) for side in sides])
        return Prior(self._classes, patterns[0], patterns[1:], loan.total_delay_s / loan.n_subjects)
