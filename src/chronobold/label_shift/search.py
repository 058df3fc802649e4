"""The search for the shift at which the classes' scans differ most (Terborg 2021, algorithm 1)."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from chronobold.arrays import Array
from chronobold.data import Run
from chronobold.errors import DataWarning, InputError
from chronobold.label_shift.criterion import class_counts, summarise, voxel_criterion
from chronobold.label_shift.labelling import Timeline
from chronobold.label_shift.options import ShiftOptions

CRITERIA = ("variance", "mean", "median")
N_SHUFFLES = 99
_TIE = 1e-5  # float32 products of the same scans differ by less
_FLAT = 0.1  # of the peak


@dataclass(frozen=True, eq=False)
class Search:
    """One subject's search. `curves` holds (shifts,) by criterion; `criterion` is the one used."""

    shifts_s: Array
    curves: dict[str, Array]
    criterion: str

    @property
    def merit(self) -> Array:
        """The criterion with its sign turned so that higher is better; shape (shifts,)."""
        return np.abs(self.curves[self.criterion])

    @property
    def _plateau(self) -> tuple[int, int]:
        """Where onsets are locked to the scans, a stretch of shifts gives the very same labels."""
        tied = self.merit >= np.nanmax(self.merit) * (1 - _TIE)
        first = int(tied.argmax())
        return first, first + int(np.append(tied[first:], False).argmin()) - 1

    @property
    def shift_s(self) -> float:
        """The best shift; of a stretch of equally good ones, the middle."""
        return float(self.shifts_s[sum(self._plateau) // 2])

    @property
    def is_on_edge(self) -> bool:
        first, last = self._plateau
        return first == 0 or last == len(self.shifts_s) - 1

    def is_flat(self, shuffled: float) -> bool:
        """Whether the peak stands out from neither the other shifts nor the `shuffled` labels."""
        peak = np.nanmax(self.merit)
        return bool(np.nanmin(self.merit) >= (1 - _FLAT) * peak or shuffled > peak * (1 + _TIE))


def encode(labels: Sequence[ArrayLike]) -> tuple[Array, list[Array]]:
    """The classes in sorted order, and each run's labels as indices into them."""
    classes = np.unique(np.concatenate([each for each in map(np.asarray, labels) if each.size]))
    return classes, [np.searchsorted(classes, np.asarray(each, classes.dtype)) for each in labels]


def _curves(
    runs: Sequence[Run], labels: Sequence[Array], n_classes: int, names: Iterable[str]
) -> dict[str, Array]:
    parts: dict[str, list[Array]] = {name: [] for name in names}
    for block in voxel_criterion(runs, labels, class_counts(labels, n_classes)):
        for name, found in parts.items():
            found.append(summarise(block, name))
    return {name: np.concatenate(found) for name, found in parts.items()}


def search_shifts(
    options: ShiftOptions,
    runs: Sequence[Run],
    labels: Sequence[ArrayLike],
    also: Sequence[str] = (),
) -> Search:
    """Try every shift on one subject's `runs`. `also` names further criteria to compute."""
    classes, codes = encode(labels)
    shifts_s = np.array(options.shifts_s)
    # A single voxel has no variance over voxels.
    criterion = options.criterion if runs[0].n_features > 1 else "mean"
    by_shift = [Timeline(run).labels(own, shifts_s) for run, own in zip(runs, codes, strict=True)]
    curves = _curves(runs, by_shift, max(len(classes), 2), [criterion, *also])
    if np.isnan(curves[criterion]).all():
        raise InputError(
            f"sub-{runs[0].subject}" if runs[0].subject else "the training runs",
            "No label shift can be fitted: at every shift, fewer than two classes have a scan "
            "that shows no other class or event.",
            "Merge classes with `events.classes`, give the method a number as `shift_s`, or use "
            "one that models overlapping responses, such as `lss`.",
        )
    return Search(shifts_s, curves, criterion)


def shuffled_merit(search: Search, runs: Sequence[Run], labels: Sequence[ArrayLike]) -> float:
    """The highest `merit` that labels shuffled within runs reach at the chosen shift.

    It is a yardstick for a warning, and no test: the shift was chosen on the true labels.
    """
    rng = np.random.default_rng(0)
    classes, codes = encode(labels)
    shift_s = search.shift_s
    shuffled = [
        np.array([timeline.labels(rng.permutation(own), shift_s) for _ in range(N_SHUFFLES)])
        for timeline, own in zip(map(Timeline, runs), codes, strict=True)
    ]
    curve = _curves(runs, shuffled, len(classes), [search.criterion])[search.criterion]
    return float(np.nan_to_num(np.abs(curve)).max())


def warn_if_doubtful(search: Search, shuffled: float, owner: str) -> None:
    """`owner` says whose shift it is, such as "sub-01"."""
    if search.is_flat(shuffled):
        message = (
            f"The label-shift criterion of {owner} is flat: it hardly changes with the shift, or "
            "shuffled labels score as well. The chosen shift may be noise. Use an ROI that tells "
            "the classes apart, remove drift and motion under `preprocess`, or give the method a "
            "number as `shift_s`."
        )
    elif search.is_on_edge:
        message = (
            f"The best label shift of {owner}, {search.shift_s:g} s, lies on the edge of those "
            "tried. Check the onsets and StartTime, or widen `label_shift.range_s`."
        )
    else:
        return
    warnings.warn(message, DataWarning, stacklevel=2)


def by_subject(
    runs: Sequence[Run], labels: Sequence[ArrayLike]
) -> dict[str, tuple[list[Run], list[Array]]]:
    """The runs and labels of each subject that has trials of two classes or more."""
    groups: dict[str, tuple[list[Run], list[Array]]] = {}
    for run, own in zip(runs, map(np.asarray, labels), strict=True):
        if own.shape != (len(run.trials),):
            raise ValueError("labels must hold an array for each run, with a label for each trial.")
        if len(own):
            group = groups.setdefault(run.subject, ([], []))
            group[0].append(run)
            group[1].append(own)
    usable = {name: group for name, group in groups.items() if len(encode(group[1])[0]) > 1}
    if not usable:
        raise InputError(
            "label_shift",
            "The shift is fitted within subjects, and no subject has trials of two classes.",
            "Give the method a number as `shift_s`.",
        )
    return usable


@dataclass(frozen=True)
class Shifts:
    """The training subjects' own shifts in seconds, by subject."""

    own_s: Mapping[str, float]

    @property
    def common_s(self) -> float:
        """Their median, which is the shift of every other subject."""
        return round(float(np.median(list(self.own_s.values()))), 6)

    def of(self, subject: str) -> float:
        return self.own_s.get(subject, self.common_s)

    def apply(self, runs: Sequence[Run]) -> list[Run]:
        return [replace(run, shift_s=self.of(run.subject)) for run in runs]


def fit_shifts(options: ShiftOptions, runs: Sequence[Run], labels: Sequence[ArrayLike]) -> Shifts:
    """Search each subject of these training runs, which have an array of trial labels each."""
    groups = by_subject(runs, labels).items()
    return Shifts({subject: search_shifts(options, *group).shift_s for subject, group in groups})
