"""One run, from its image to a cleaned series inside the brain."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from chronobold.cleaning.blanks import blank_scans
from chronobold.cleaning.dark import Brightness
from chronobold.cleaning.images import LoadedImage, coarser, downsample, mask_from_run, read_series
from chronobold.core.arrays import Array
from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.core.design import rest_scans
from chronobold.core.errors import DataWarning, InputError, warn_of_data
from chronobold.core.filters import Filter
from chronobold.core.runs import Events
from chronobold.core.space import Geometry, Grid, Regions
from chronobold.datasets.atlases import listing
from chronobold.datasets.bids.censoring import censor
from chronobold.datasets.bids.confounds import load_confounds
from chronobold.datasets.bids.events import Event
from chronobold.datasets.bids.series import read_geometry, read_scans
from chronobold.datasets.bids.timing import Timing, read_timing
from chronobold.datasets.masks import read_mask
from chronobold.datasets.options import SourceFiles

_VOXELS_PER_BLOCK = 1024  # a block stays in the processor's cache through all its steps


def clean_in_place(
    series: Array, cleaner: Filter, scaling: str, rest: Array | None = None
) -> Array:
    """Filter and scale `series` (scans, voxels); censored scans become zero.

    `rest` (scans,) marks the baseline of "psc_rest". Returns which voxels are usable: those that
    are finite, that vary and, for percentages, whose baseline is positive.
    """
    basis = cleaner.basis.astype(np.float32)
    n_kept = int(cleaner.kept.sum())
    averager = (cleaner.kept / n_kept).astype(np.float32)
    censored = np.flatnonzero(~cleaner.kept)
    usable = np.empty(series.shape[1], bool)
    for start in range(0, series.shape[1], _VOXELS_PER_BLOCK):
        columns = slice(start, start + _VOXELS_PER_BLOCK)
        with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
            # Taking one scan off first keeps float32's digits for the fluctuations.
            first = series[cleaner.kept.argmax(), columns].copy()
            block = series[:, columns] - first
            block[censored] = 0
            baseline = first + averager @ block
            block -= basis @ (basis.T @ block)
            spread = np.sqrt(np.einsum("ij,ij->j", block, block) / (n_kept - 1))
            good = np.isfinite(spread) & (spread > 1e-6 * np.abs(baseline))
            if scaling == "psc_rest" and rest is not None:
                at_rest = block[rest].mean(axis=0)
                block -= at_rest
                block[censored] = 0
                baseline += at_rest
            if scaling in ("psc", "psc_rest"):
                good &= baseline > 0
                block *= 100 / baseline
            elif scaling == "zscore":
                block /= spread
        block[:, ~good] = 0
        series[:, columns], usable[columns] = block, good
    return usable


_MIN_DEGREES_OF_FREEDOM = 5
_MIN_REST_SCANS = 3
_MAX_DIM_SHARE = 2 / 3


@dataclass(frozen=True, eq=False)
class CleanedRun:
    """`series` is (scans, voxels in `mask`). Where that mask was computed, `outside_series` has the
    other usable voxels, those of `outside_mask`. `blank` marks the scans without data.
    """

    series: Array
    mean: Array
    mask: Array
    grid: Geometry
    filter: Filter
    timing: Timing
    confounds: list[str]
    n_dropped_voxels: int
    displacement_mm: list[float]
    outside_series: Array
    outside_mask: Array
    blank: Array
    files: SourceFiles


@dataclass(frozen=True, eq=False)
class RawRun:
    """A run as it was read. `kept` marks the scans that are not censored."""

    files: SourceFiles
    timing: Timing
    kept: Array
    grid: Geometry
    series: Array
    mask: Array
    outside_series: Array
    outside_mask: Array

    def copy(self) -> "RawRun":
        return replace(self, series=self.series.copy(), outside_series=self.outside_series.copy())


def clean_run(
    files: SourceFiles,
    options: PreprocessOptions,
    events: Sequence[Event] = (),
    geometry: Geometry | None = None,
    drops_dark: bool = True,
) -> CleanedRun:
    """`events` serve `psc_rest` alone. A `geometry` takes the place of the reference's.

    Percent scaling leaves out the voxels whose baseline is near zero, if it `drops_dark`.
    """
    return clean_raw(read_run(files, options, geometry), options, events, drops_dark)


def read_run(
    files: SourceFiles,
    options: PreprocessOptions,
    geometry: Geometry | None = None,
    image: LoadedImage | None = None,
) -> RawRun:
    """Of the `options`, only the smoothing and the censoring count. The `image` spares the file."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the survey has reported these
        timing = read_timing(files.bold, files.sidecars)
    reasons = censor(timing.n_scans, files.confounds, options, timing.missing)
    kept = np.array([not reason for reason in reasons])
    grid = geometry or read_geometry(files.reference or files.bold)
    if isinstance(grid, Grid):
        series, mask, outside, others = _read_voxels(
            files, image, grid, kept, options.smoothing_fwhm_mm
        )
    else:
        series, mask = _read_places(files, grid, kept)
        outside, others = series[:, :0], np.zeros_like(mask)
    return RawRun(files, timing, kept, grid, series, mask, outside, others)


def clean_raw(
    raw: RawRun, options: PreprocessOptions, events: Sequence[Event] = (), drops_dark: bool = True
) -> CleanedRun:
    """It overwrites the series of `raw`."""
    files, timing, kept, grid = raw.files, raw.timing, raw.kept.copy(), raw.grid
    series, mask, outside, others = raw.series, raw.mask, raw.outside_series, raw.outside_mask
    blank = blank_scans(series)
    _warn_of_blanks(files.bold, blank & kept)
    kept &= ~blank
    names, cleaner = _design_filter(files, options, timing, kept)
    if options.downsample > 1 and isinstance(grid, Grid):
        series, mask = downsample(series, mask, options.downsample)
        outside, others = downsample(outside, others, options.downsample)
        outside, others = _only(outside, others, ~mask[others])
        grid = coarser(grid, options.downsample)
    rest = _rest(files, events, options, timing, kept) if options.scaling == "psc_rest" else None
    mean = np.zeros(grid.shape, np.float32)
    with np.errstate(invalid="ignore"):
        average = series.mean(axis=0, where=~blank[:, None]) if blank.any() else series.mean(axis=0)
        mean[mask] = np.nan_to_num(average, posinf=0, neginf=0)
    drops_dark &= options.scaling.startswith("psc")
    baselines = [_baseline(each, kept) for each in (series, outside) if drops_dark]
    usable = clean_in_place(series, cleaner, options.scaling, rest)
    _check_voxels(files, options, usable, grid.noun)
    usable_outside = clean_in_place(outside, cleaner, options.scaling, rest)
    if drops_dark:
        brain = Brightness.of(baselines[0], series, kept)
        usable &= ~_dark_voxels(files.bold, brain, usable, mask, grid)
        usable_outside &= ~Brightness.of(baselines[1], outside, kept).too_dark(brain)
    series, mask = _only(series, mask, usable)
    outside, others = _only(outside, others, usable_outside)
    return CleanedRun(
        series=series,
        mean=mean,
        mask=mask,
        grid=grid,
        filter=cleaner,
        timing=timing,
        confounds=names,
        n_dropped_voxels=int((~usable).sum()),
        displacement_mm=_displacement(files.confounds, timing.n_scans),
        outside_series=outside,
        outside_mask=others,
        blank=blank & ~np.isin(np.arange(len(blank)), timing.missing),
        files=files,
    )


def _baseline(series: Array, kept: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray(series.mean(axis=0, where=kept[:, None]))


def _dark_voxels(bold: str, brain: Brightness, usable: Array, mask: Array, grid: Geometry) -> Array:
    """Which of the `usable` voxels in `mask` are too dark for percent change, with a warning."""
    dark = usable & brain.too_dark(brain)
    if not (usable & ~dark).any():
        raise InputError(
            bold,
            "Its baseline is near zero everywhere, so percent change is undefined.",
            "Use `scaling: zscore` for data whose mean was removed.",
        )
    if dark.any():
        places = np.flatnonzero(mask)[dark]
        names = [grid.names[index] for index in places] if isinstance(grid, Regions) else []
        warn_of_data(
            f"{dark.sum()} of {len(dark)} {grid.noun} of {os.path.basename(bold)} were left out: "
            "their baseline is near zero, so their percent change would drown the others'."
            + (f" They are {listing(names)}." if names else "")
        )
    n_dim, share = brain.dim_share(usable & ~dark)
    if share > _MAX_DIM_SHARE:
        warn_of_data(
            f"{n_dim} dark {grid.noun} of {os.path.basename(bold)} carry {share:.0%} of its "
            "variance in percent change. Use `scaling: zscore`, or give a tighter brain_mask."
        )
    return dark


def _read_voxels(
    files: SourceFiles, image: LoadedImage | None, grid: Grid, kept: Array, fwhm_mm: float | None
) -> tuple[Array, Array, Array, Array]:
    """The series and mask of the brain, and those of the voxels that a computed mask leaves out."""
    if files.mask:
        mask, others = read_mask(files.mask, grid), np.zeros(grid.shape, bool)
    else:
        mask, others = mask_from_run(image or files.bold, grid, kept)
    series, outside = read_series(image or files.bold, grid, [mask, others], len(kept), fwhm_mm)
    return series, mask, outside, others


def _read_places(files: SourceFiles, geometry: Geometry, kept: Array) -> tuple[Array, Array]:
    """The series and mask of the places that have data. The medial wall has zeros or NaN."""
    series = read_scans(files.bold, geometry)[0]
    wanted = read_mask(files.mask, geometry) if files.mask else np.ones(geometry.shape, bool)
    highest, lowest = (
        extreme.reduce(series, axis=0, where=kept[:, None], initial=np.nan)
        for extreme in (np.fmax, np.fmin)
    )
    has_data = highest > lowest
    if isinstance(geometry, Regions) and (wanted & ~has_data).any():
        lost = [geometry.names[index] for index in np.flatnonzero(wanted & ~has_data)]
        warn_of_data(
            f"{os.path.basename(files.bold)} has no data in these regions, which were left out: "
            f"{listing(lost, 10)}."
        )
    return _only(series, np.ones(geometry.shape, bool), wanted & has_data)


def _only(series: Array, mask: Array, wanted: Array) -> tuple[Array, Array]:
    """The series and mask of the `wanted` columns."""
    if wanted.all():
        return series, mask
    fewer = np.zeros_like(mask)
    fewer[mask] = wanted
    return series.compress(wanted, axis=1), fewer


def _warn_of_blanks(bold: str, blank: Array) -> None:
    if not blank.any():
        return
    scans = np.flatnonzero(blank)
    listed = ", ".join(map(str, scans[:10])) + (
        f" and {len(scans) - 10} more" if scans[10:].size else ""
    )
    warn_of_data(
        f"These scans of {os.path.basename(bold)}, counted from 0, are blank in much or all of the "
        f"brain, and were censored: {listed}."
    )


def _design_filter(
    files: SourceFiles, options: PreprocessOptions, timing: Timing, kept: Array
) -> tuple[list[str], Filter]:
    names: list[str] = []
    columns: list[list[float]] = []
    if options.confounds and files.confounds:
        names, columns = load_confounds(
            files.confounds, files.confounds_sidecar, options.confounds, timing.n_scans
        )
    cleaner = Filter.design(
        timing.n_scans,
        timing.tr_s,
        kept=kept,
        detrend=options.detrend,
        high_pass_s=options.high_pass_s,
        low_pass_s=options.low_pass_s,
        confounds=np.array(columns).T if columns else None,
    )
    if cleaner.degrees_of_freedom < _MIN_DEGREES_OF_FREEDOM:
        raise InputError(
            files.bold,
            f"The filters and confounds take {cleaner.basis.shape[1]} degrees of freedom from its "
            f"{kept.sum()} kept scans, which leaves next to nothing.",
            "Use fewer confounds or less censoring, check that high_pass_s and low_pass_s are "
            "periods in seconds, or list the run under `exclude`.",
        )
    return names, cleaner


def _rest(
    files: SourceFiles,
    events: Sequence[Event],
    options: PreprocessOptions,
    timing: Timing,
    kept: Array,
) -> Array:
    everything = Events(np.array([e.onset for e in events]), np.array([e.duration for e in events]))
    is_rest = np.array([event.role == "rest" for event in events], bool)
    frame_times = timing.start_time_s + timing.tr_s * np.arange(timing.n_scans)
    rest = kept & rest_scans(
        frame_times, everything[~is_rest], everything[is_rest], options.rest_lag_s
    )
    if rest.sum() < _MIN_REST_SCANS:
        raise InputError(
            files.bold,
            f"`scaling: psc_rest` needs a baseline, and only {rest.sum()} scans show rest.",
            "Use `scaling: psc` or `zscore`.",
        )
    return rest


def _check_voxels(files: SourceFiles, options: PreprocessOptions, usable: Array, noun: str) -> None:
    percent = options.scaling.startswith("psc")
    if percent and len(usable) and usable.mean() < 0.75:
        raise InputError(
            files.bold,
            "Over a quarter of the brain has no positive baseline, so percent change is undefined.",
            "Use `scaling: zscore` for data whose mean was removed, or give a tighter brain_mask.",
        )
    if not usable.any():
        raise InputError(
            files.bold,
            "No voxel inside the brain mask is finite and varies over time.",
            "Check that the image holds data, and that its mask lies in the same space.",
        )
    if not usable.all():
        warnings.warn(
            f"{(~usable).sum()} of {len(usable)} {noun} in the brain mask were left out: they are "
            f"constant or not finite{', or have no positive baseline' if percent else ''}.",
            DataWarning,
            stacklevel=2,
        )


def _displacement(confounds: str | None, n_scans: int) -> list[float]:
    """Framewise displacement after the first scan, for the report; empty if it is not known."""
    if not confounds:
        return []
    try:
        return load_confounds(confounds, None, ["framewise_displacement"], n_scans)[1][0][1:]
    except InputError:
        return []
