"""The data model. A run carries its trials' timing and never their labels."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from chronobold.core.arrays import Array
from chronobold.core.filters import Filter, Refiltered, training_filter
from chronobold.core.kernel import ScanKernel, inner_products
from chronobold.core.space import Space as Space


class Series(Protocol):
    """An array of shape (scans, features), in memory or on disk. Indexing selects scans."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, scans: Any, /) -> Array: ...


@dataclass(frozen=True, eq=False)
class Events:
    """The timing of some events of one run, without their labels.

    Parameters
    ----------
    onsets : array of shape (events,)
        In seconds, on the clock of the run's `frame_times`.
    durations : float or array of shape (events,)
        In seconds. Zero stands for an impulse.
    kinds : array of shape (events,), optional
        Only for nuisance events: those of one kind share a regressor.
    members : array of shape (events,), optional
        Under `events.pool`: for each entry, the `Events` whose responses its regressor sums.

    Examples
    --------
    >>> import chronobold as cb
    >>> cb.Events([4.0, 20.0], 1.5, ["cue", "button"]).ends.tolist()
    [5.5, 21.5]
    """

    onsets: Array = field(default_factory=lambda: np.empty(0))
    durations: Array = field(default_factory=lambda: np.empty(0))
    kinds: Array | None = None
    members: Array | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        onsets = np.asarray(self.onsets, float)
        durations = np.asarray(self.durations, float)
        if durations.shape != onsets.shape:
            durations = np.broadcast_to(durations, onsets.shape)
        if onsets.ndim != 1 or not np.isfinite(onsets + durations).all() or (durations < 0).any():
            raise ValueError("Events need finite onsets, and durations of zero or more seconds.")
        object.__setattr__(self, "onsets", onsets)
        object.__setattr__(self, "durations", durations)
        if self.kinds is not None:
            object.__setattr__(self, "kinds", np.asarray(self.kinds))

    def __len__(self) -> int:
        return len(self.onsets)

    def __getitem__(self, which: Any) -> "Events":
        kinds = None if self.kinds is None else self.kinds[which]
        members = None if self.members is None else self.members[which]
        return Events(self.onsets[which], self.durations[which], kinds, members)

    def __add__(self, other: "Events") -> "Events":
        """The timing of both, these first."""
        both = Events(np.r_[self.onsets, other.onsets], np.r_[self.durations, other.durations])
        if self.members is None and other.members is None:
            return both
        return replace(both, members=np.r_[self._pools(), other._pools()])

    def _pools(self) -> Array:
        if self.members is not None:
            return self.members
        return np.fromiter((self[[index]] for index in range(len(self))), object, len(self))

    def unpooled(self) -> tuple["Events", Array]:
        """The single events of all entries, and which entry each is of: (events, entries)."""
        if self.members is None:
            return self, np.eye(len(self))
        pools = self.members
        owners = np.repeat(np.arange(len(pools)), [len(pool) for pool in pools])
        return sum(pools, Events()), (owners[:, None] == np.arange(len(pools))) * 1.0

    @property
    def ends(self) -> Array:
        return self.onsets + self.durations


@dataclass(frozen=True, eq=False)
class Run:
    """A cleaned run, or the part of one that a fold may see. Make one with `Run.from_arrays`.

    It holds its trials' timing and never their labels, so a decoder cannot read a test run's.

    Attributes
    ----------
    series : array-like of shape (scans, features)
        In memory or on disk. Read it through `data`, or by indexing scans.
    frame_times : array of shape (scans,)
        In seconds, on the same clock as the onsets.
    filter : Filter
        The projection that cleaned the series; regressors get the same.
    scans : boolean array of shape (scans,)
        Which scans may be used: those not censored and on this side of the fold.
    trials : Events
        The trials to learn from or to predict.
    context : Events
        Other trials of the decoded classes, whose labels are withheld.
    nuisance : Events
        Events that are modelled but not decoded.
    rest : Events
        Unlabelled events.
    subject : str
        Whose run it is.
    space : Space
        What the features are.
    shift_s : float or None
        The label shift in seconds that was fitted on the training runs, if the workflow has one.
    is_part : bool
        Whether a fold cuts through the run, and this is one side of it.
    kernel : ScanKernel or None
        The inner products between scans, where several runs share them.
    kernel_index : int
        This run's place in `kernel`.
    is_estimated : bool
        Whether the rows are betas and not scans. `frame_times` then holds each beta's onset.
    has_onsets : bool
        False for betas whose onsets are not known, so that their numbers stand in.
    controls : array of shape (scans, lags, 1 + controls) or None
        Under `controls.remove`, the regressors of all trials alike, and of each control.

    Examples
    --------
    >>> import numpy as np, chronobold as cb
    >>> series = np.random.default_rng(0).normal(size=(75, 20))  # (scans, voxels)
    >>> run = cb.Run.from_arrays(series, tr_s=2.0, onsets=[10, 40, 70], durations=1.0)
    >>> run.data.shape, len(run.trials)
    ((75, 20), 3)
    """

    series: Series
    frame_times: Array
    filter: Filter
    scans: Array
    trials: Events
    context: Events = field(default_factory=Events)
    nuisance: Events = field(default_factory=Events)
    rest: Events = field(default_factory=Events)
    subject: str = ""
    space: Space = field(default_factory=Space)
    shift_s: float | None = None
    is_part: bool = False
    kernel: ScanKernel | None = field(default=None, repr=False)
    kernel_index: int = field(default=0, repr=False)
    is_estimated: bool = False
    has_onsets: bool = True
    controls: Array | None = field(default=None, repr=False)

    @classmethod
    def from_arrays(
        cls,
        series: ArrayLike,
        tr_s: float,
        onsets: ArrayLike,
        durations: ArrayLike = 0.0,
        *,
        start_time_s: float = 0.0,
        kept: ArrayLike | None = None,
        confounds: ArrayLike | None = None,
        detrend: bool = True,
        high_pass_s: float | None = 128.0,
        zscore: bool = True,
        nuisance: Events | None = None,
        subject: str = "",
        space: Space | None = None,
    ) -> "Run":
        """Clean a series as the workflow would, and attach the trials' timing.

        Parameters
        ----------
        series : array of shape (scans, features)
            Not yet cleaned, as nilearn's `NiftiMasker.fit_transform` returns it by default.
        tr_s : float
            The repetition time, in seconds.
        onsets : array of shape (trials,)
            When each trial starts, in seconds.
        durations : float or array of shape (trials,), default=0
            In seconds. Zero stands for an impulse.
        start_time_s : float, default=0
            The first scan's time in seconds. After slice-timing correction, usually half a TR.
        kept : boolean array of shape (scans,), optional
            False censors a scan. By default all are kept.
        confounds : array of shape (scans, confounds), optional
            They are regressed out.
        detrend : bool, default=True
            Whether to remove a linear trend.
        high_pass_s : float or None, default=128
            Drifts with a longer period, in seconds, are removed. None keeps them.
        zscore : bool, default=True
            Whether to scale each feature to unit variance after filtering.
        nuisance : Events, optional
            Events that are modelled but not decoded.
        subject : str, default=""
            With runs of several subjects, inner validation leaves out subjects in place of runs.
        space : Space, optional
            The features' places and regions, for the methods that need them.

        Examples
        --------
        >>> import numpy as np, chronobold as cb
        >>> series = np.random.default_rng(0).normal(size=(75, 20))  # (scans, voxels)
        >>> run = cb.Run.from_arrays(series, tr_s=2.0, onsets=[10, 40, 70], durations=1.0)
        >>> run.data.shape, len(run.trials)
        ((75, 20), 3)
        """
        raw = np.asarray(series)
        if raw.ndim != 2 or not tr_s > 0:
            raise ValueError("A run needs a series of shape (scans, features) and a positive TR.")
        cleaner = Filter.design(
            len(raw),
            tr_s,
            kept=None if kept is None else np.asarray(kept),
            detrend=detrend,
            high_pass_s=high_pass_s,
            confounds=None if confounds is None else np.asarray(confounds),
        )
        if not np.isfinite(raw[cleaner.kept]).all():
            raise ValueError("The series holds NaN or infinity. Mask or censor those values.")
        if cleaner.degrees_of_freedom < 1:
            raise ValueError("The filter leaves nothing of the run. Use fewer confounds.")
        cleaned = cleaner.apply(raw - raw[cleaner.kept.argmax()].astype(float))
        if zscore:
            spread = cleaned[cleaner.kept].std(axis=0, ddof=1)
            cleaned /= np.where(spread > 0, spread, 1)
        return cls(
            series=cleaned.astype(np.float32),
            frame_times=start_time_s + tr_s * np.arange(len(raw)),
            filter=cleaner,
            scans=cleaner.kept,
            trials=Events(np.asarray(onsets), np.asarray(durations)),
            nuisance=nuisance or Events(),
            subject=subject,
            space=space or Space(),
        )

    @classmethod
    def from_betas(
        cls, betas: ArrayLike, *, subject: str = "", space: Space | None = None
    ) -> "Run":
        """One run's estimates from a first-level model, for `Pattern`. They are used as they are.

        Parameters
        ----------
        betas : array of shape (trials, features)
            A row for each trial, or for each condition. Their order counts as unknown.
        subject : str, default=""
            With runs of several subjects, inner validation leaves out subjects in place of runs.
        space : Space, optional
            The features' places and regions, for a searchlight.

        Examples
        --------
        >>> import numpy as np, chronobold as cb
        >>> len(cb.Run.from_betas(np.random.default_rng(0).normal(size=(8, 20))).trials)
        8
        """
        rows = np.asarray(betas, np.float32)
        if rows.ndim != 2 or not np.isfinite(rows).all():
            raise ValueError("Betas need the shape (trials, features), and finite values.")
        numbers = np.arange(len(rows), dtype=float)
        run = estimated_run(rows, numbers, Events(numbers, 0 * numbers), has_onsets=False)
        return replace(run, subject=subject, space=space or Space())

    @property
    def data(self) -> Array:
        """The whole series in memory, shape (scans, features)."""
        return self.series[:]

    @property
    def n_features(self) -> int:
        return self.series.shape[1]

    @property
    def tr_s(self) -> float:
        return 1.0 if self.is_estimated else float(self.frame_times[1] - self.frame_times[0])

    def restrict(self, trials: Array, scans: Array | None = None) -> "Run":
        """The same run with only the `trials` (trials,) and `scans` (scans,) that are True."""
        if scans is None and trials.all():
            return self
        scans = self.scans if scans is None else self.scans & scans
        return replace(
            self,
            trials=self.trials[trials],
            context=self.context + self.trials[~trials],
            scans=scans,
            is_part=self.is_part or not np.array_equal(scans, self.scans),
        )

    def apart_from(self, tested: Array) -> "Run":
        """The run without the `tested` scans (scans,), cleaned again from its other scans alone."""
        if not (tested & self.filter.kept).any():
            return self
        scans = self.scans & ~tested
        cleaner = training_filter(self.filter, scans, tested, self.tr_s)
        series = Refiltered(self.series, cleaner)
        return replace(self, series=series, filter=cleaner, scans=scans, is_part=True)

    @property
    def identity(self) -> Hashable:
        """Equal for runs of one kernel whose usable scans hold the same values."""
        return self.kernel_index, self.filter, self.scans.tobytes()

    def with_series(self, series: Series, space: Space | None = None) -> "Run":
        """The same run with another `series` (scans, features), whose features are `space`."""
        return replace(self, series=series, space=space or Space(), kernel=None)

    def shares_kernel(self, other: "Run") -> bool:
        """Whether the products with the scans of the `other` run come from a shared kernel."""
        return self.kernel is not None and self.kernel is other.kernel

    def products(self, other: "Run") -> Array:
        """Inner products with the scans of the `other` run, shape (scans, other's scans)."""
        if self.kernel is None or not self.shares_kernel(other):
            return inner_products(self.data, other.data)
        block = self.kernel.block(self.kernel_index, other.kernel_index)
        if isinstance(self.series, Refiltered):
            block = self.filter.apply(block)
        return other.filter.apply(block.T).T if isinstance(other.series, Refiltered) else block


def beta_rows(onsets: Array, events: Events) -> Array:
    """Which of the betas with these rising `onsets` each of the `events` is."""
    return np.searchsorted((onsets[1:] + onsets[:-1]) / 2, events.onsets)


def estimated_run(betas: Series, onsets: Array, trials: Events, has_onsets: bool) -> Run:
    """A run whose rows are `betas` with these `onsets`. Only those of its `trials` are usable."""
    usable = np.isin(np.arange(len(onsets)), beta_rows(onsets, trials.unpooled()[0]))
    untouched = Filter(usable, np.zeros((len(onsets), 0)))
    return Run(betas, onsets, untouched, usable, trials, is_estimated=True, has_onsets=has_onsets)


def share_kernel(runs: Sequence[Run], matrix: Array | None = None) -> list[Run]:
    """Let the runs, and every part cut from them, share the products between their scans.

    `matrix` (all scans, all scans) holds them if they are known; else they are computed on demand.
    """
    kernel = ScanKernel([run.series for run in runs], matrix)
    return [replace(run, kernel=kernel, kernel_index=index) for index, run in enumerate(runs)]


@dataclass(frozen=True)
class RunKey:
    """Which run this is. `name` is the stem of its files."""

    name: str
    subject: str
    session: str
    run: str

    @property
    def task(self) -> str:
        return dict(part.partition("-")[::2] for part in self.name.split("_")).get("task", "")
