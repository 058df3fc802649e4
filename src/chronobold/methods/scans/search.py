"""The search for the shift at which the classes' scans differ most (Terborg 2021)."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from chronobold.core.arrays import Array
from chronobold.core.errors import DataWarning, InputError, suggestion
from chronobold.core.options import Duration, Seconds, option
from chronobold.core.runs import Run
from chronobold.methods.scans.labelling import Timeline

_MAX_SHIFTS = 2001


@dataclass(frozen=True, kw_only=True)
class ShiftOptions:
    """Which scans show which trial."""

    range_s: tuple[Seconds, Seconds] = option((0.0, 10.0), "The first and the last shift to try.")
    step_s: Duration = option(0.1, "The step from one shift to the next.")
    criterion: Literal["variance", "mean", "median"] = option(
        "variance",
        "The best shift has the largest `variance` over voxels, or the lowest `mean` or `median`, "
        "of the negative squared difference between the classes' means.",
    )
    roi: str | None = option(
        None, "Fit the shift in this ROI, and use it in all. Default: each ROI has its own."
    )
    baselines: Literal["all", "linear", "none"] = option(
        "all",
        "What is decoded for comparison: each `scanwise` and `cnn` at zero shift, and shrinkage "
        "LDA beside each `cnn`. `linear` leaves out the second training of each network.",
        stages=["shift_baselines"],
    )

    def __post_init__(self) -> None:
        first, last = self.range_s
        if not 1 <= (last - first) / self.step_s + 1e-6 < _MAX_SHIFTS:
            raise ValueError(
                f"range_s is [first, last] in seconds, and with step_s it must give from 2 to "
                f"{_MAX_SHIFTS:,} shifts; for a fixed shift, give the method a `shift_s`"
            )

    def conflict(self, rois: Sequence[str], refits: bool) -> tuple[str, str] | None:
        """A problem with the rest of the config, and its remedy."""
        if self.roi is None:
            return None
        if self.roi not in rois:
            return f"`label_shift.roi` is '{self.roi}', which is no ROI.", suggestion(
                self.roi, rois
            )
        if refits and len(rois) > 1:
            return (
                "Permutations and learning curves fit the shift again in the ROI that they decode, "
                "so they would not repeat an analysis that has `label_shift.roi`.",
                "Leave `label_shift.roi` out, or keep only that ROI.",
            )
        return None

    @property
    def of_search(self) -> "ShiftOptions":
        """Without the options that the search itself does not read."""
        return ShiftOptions(range_s=self.range_s, step_s=self.step_s, criterion=self.criterion)

    @property
    def shifts_s(self) -> list[float]:
        first, last = self.range_s
        count = int((last - first) / self.step_s + 1e-6) + 1
        return [round(first + number * self.step_s, 6) for number in range(count)]


_VALUES_AT_ONCE = 2**25  # 128 MB of contrasts


def class_counts(labels: Sequence[Array], n_classes: int) -> Array:
    """Labelled scans (labellings, classes), from each run's `labels` (labellings, scans)."""
    joined = np.hstack(labels)
    return np.column_stack([(joined == code).sum(axis=1) for code in range(n_classes)])


def _contrasts(counts: Array) -> Array:
    """What a scan of each class adds to each contrast; shape (labellings, classes - 1, classes).

    Over k means, the average squared difference of pairs is 2 / (k - 1) times the sum of squares
    of k - 1 orthonormal (Helmert) contrasts. So 20 classes need 19 products and not 190. A class
    without scans is left out of the average.
    """
    present = counts > 0
    ranks = (present.cumsum(axis=1) - 1)[:, None, :]
    n_present = present.sum(axis=1)[:, None, None]
    rows = np.arange(1, counts.shape[1])[None, :, None]
    helmert = ((ranks < rows) - rows * (ranks == rows)) / np.sqrt(rows * (rows + 1))
    helmert *= present[:, None, :] & (rows < n_present)
    return helmert * np.sqrt(2 / np.maximum(n_present - 1, 1)) / np.maximum(counts, 1)[:, None, :]


def voxel_criterion(runs: Sequence[Run], labels: Sequence[Array], counts: Array) -> Iterator[Array]:
    """The negative squared difference of the classes' means, averaged over pairs of classes.

    `labels` holds each run's (labellings, scans), negative where a scan has no class, and `counts`
    comes from `class_counts`. Yields blocks (labellings, voxels), with NaN where fewer than two
    classes have scans. One run is in memory at a time.
    """
    n_labellings, n_classes = counts.shape
    n_voxels = runs[0].n_features
    # The first column, of zeros, is that of the scans without a class.
    table = np.pad(_contrasts(counts), [(0, 0), (0, 0), (1, 0)]).astype(np.float32)
    step = max(1, _VALUES_AT_ONCE // (n_voxels * (n_classes - 1)))
    for first in range(0, n_labellings, step):
        block = slice(first, first + step)
        weights = table[block]
        rows = np.arange(0, weights.size, n_classes + 1).reshape(len(weights), -1, 1) + 1
        total = np.zeros((rows.size, n_voxels), np.float32)
        for run, own in zip(runs, labels, strict=True):
            by_scan = weights.take(rows + np.maximum(own[block, None, :], -1))
            total += by_scan.reshape(rows.size, -1) @ run.data
        contrasts = total.reshape(len(weights), -1, n_voxels)
        criterion = -np.einsum("lcv,lcv->lv", contrasts, contrasts)
        criterion[(counts[block] > 0).sum(axis=1) < 2] = np.nan
        yield criterion


def summarise(criterion: Array, name: str) -> Array:
    """The `mean`, `median` or `variance` over voxels of (labellings, voxels)."""
    if name == "median":
        return np.median(criterion, axis=1).astype(float)
    return np.asarray((np.mean if name == "mean" else np.var)(criterion, axis=1, dtype=float))


CRITERIA = ("variance", "mean", "median")
N_SHUFFLES = 99
_TIE = 1e-5  # float32 products of the same scans differ by less
_FLAT = 0.1  # of the peak


@dataclass(frozen=True, eq=False)
class ShiftSearch:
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
    return classes, [
        np.searchsorted(classes, np.asarray(run_labels, classes.dtype)) for run_labels in labels
    ]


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
) -> ShiftSearch:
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
    return ShiftSearch(shifts_s, curves, criterion)


def shuffled_merit(search: ShiftSearch, runs: Sequence[Run], labels: Sequence[ArrayLike]) -> float:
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


def warn_if_doubtful(search: ShiftSearch, shuffled: float, owner: str) -> None:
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
