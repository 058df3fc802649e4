"""The real decoding tasks of the league, and copies of them spoiled as real data arrive."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import nibabel
import numpy as np
import pandas as pd

from benchmarks._common import REAL_DATA
from chronobold.core.arrays import Array
from chronobold.core.folds import Fold
from chronobold.core.runs import Events, Run, RunKey, Space, share_kernel
from chronobold.evaluation.schemes import CvOptions, Trial, assign_roles
from chronobold.evaluation.study import Study


@dataclass(frozen=True, eq=False)
class Recording:
    """A run before cleaning. NaN marks a missing scan, and an empty label a nuisance event."""

    series: Array
    tr_s: float
    events: Events
    labels: Array
    space: Space
    zscore: bool = True

    def cleaned(self) -> Run:
        decoded = self.labels != ""
        trials = self.events[decoded]
        return Run.from_arrays(
            np.nan_to_num(self.series),
            self.tr_s,
            trials.onsets,
            trials.durations,
            kept=np.isfinite(self.series).all(axis=1),
            zscore=self.zscore,
            nuisance=self.events[~decoded],
            space=self.space,
        )

    def cleaned_spread(self) -> Array:
        """Each feature's standard deviation once the drift is gone."""
        run = replace(self, zscore=False).cleaned()
        return np.maximum(run.data[run.scans].std(axis=0), 1e-6)


Subject = list[Recording]


def _recording(series: Array, tr_s: float, table: pd.DataFrame, column: str, space: Space):
    events = Events(table.onset.to_numpy(), table.duration.to_numpy())
    return Recording(series, tr_s, events, table[column].fillna("").to_numpy(str), space)


def _voxels(inside: Array, affine: Array, regions: Array) -> Space:
    codes = np.unique(regions, return_inverse=True)[1]
    return Space(inside, affine, codes, tuple(map(str, range(codes.max() + 1))))


def _haxby() -> list[Subject]:
    root, runs = REAL_DATA / "haxby", []
    mask = nibabel.load(next(root.rglob("*run-1_*mask.nii.gz")))
    inside = mask.get_fdata() > 0
    space = _voxels(inside, mask.affine, np.arange(inside.sum()) * 6 // inside.sum())
    for number in range(1, 13):
        series = nibabel.load(next(root.rglob(f"*run-{number}_*bold.nii.gz"))).get_fdata()
        events = pd.read_csv(next(root.rglob(f"*run-{number:02}_events.tsv")), sep="\t")
        by_block = events.assign(end=events.onset + events.duration).groupby("trial_type")
        blocks = by_block.agg(onset=("onset", "min"), end=("end", "max")).reset_index()
        blocks = blocks.assign(duration=blocks.end - blocks.onset).sort_values("onset")
        runs.append(_recording(series[inside].T, 2.5, blocks, "trial_type", space))
    return [runs]


def _localizer() -> list[Subject]:
    root = REAL_DATA / "localizer"
    parcels = nibabel.load(root / "derivatives" / "masks" / "parcels.nii.gz")
    inside = parcels.get_fdata() > 0
    space = _voxels(inside, parcels.affine, parcels.get_fdata()[inside])
    series = nibabel.load(next(root.rglob("*bold.nii.gz"))).get_fdata()[inside].T
    events = pd.read_csv(next(root.rglob("*events.tsv")), sep="\t").sort_values("onset")
    events["sense"] = np.where(events.trial_type.str.endswith("audio"), "audio", "visual")
    return [[_recording(series, 2.4, events, "sense", space)]]


def _tables(name: str, tr_s: float, column: str) -> list[Subject]:
    subjects = []
    for folder in sorted((REAL_DATA / name).glob("sub-*")):
        runs = []
        for path in sorted(folder.rglob("*events.tsv")):
            tables = REAL_DATA / name / "derivatives" / "regions" / folder.name / "func"
            table = pd.read_csv(next(tables.glob(path.name.replace("events", "*"))), sep="\t")
            events = pd.read_csv(path, sep="\t")
            events.loc[events.trial_type == "rate", column] = None
            space = Space(regions=np.arange(table.shape[1]) % 6, region_names=tuple("abcdef"))
            runs.append(_recording(table.to_numpy(float), tr_s, events, column, space))
        subjects.append(runs)
    return subjects


TASKS: dict[str, Callable[[], list[Subject]]] = {
    "haxby": _haxby,
    "localizer": _localizer,
    "emotion, condition": lambda: _tables("emotion", 2.0, "trial_type"),
    "emotion, valence": lambda: _tables("emotion", 2.0, "valence"),
    "dots, coherence": lambda: _tables("dots", 3.36, "trial_type"),
    "dots, rated": lambda: _tables("dots", 3.36, "rated"),
}


def _bridged(series: Array) -> tuple[Array, Array]:
    """The series with its missing scans interpolated, and which those are."""
    table = pd.DataFrame(series)
    return table.interpolate(limit_direction="both").to_numpy(), np.isnan(series).any(axis=1)


def _filtered(runs: Subject, low_hz: float | None, high_hz: float) -> Iterator[Recording]:
    """By a Butterworth filter, of which the decoders are told nothing."""
    from scipy.signal import butter, sosfiltfilt

    for run in runs:
        band = (high_hz, "lowpass") if low_hz is None else ([low_hz, high_hz], "bandpass")
        series, missing = _bridged(run.series)
        series = sosfiltfilt(butter(5, *band, fs=1 / run.tr_s, output="sos"), series, axis=0)
        yield replace(run, series=np.where(missing[:, None], np.nan, series))


def _moved(runs: Subject, by_s: float) -> Iterator[Recording]:
    for run in runs:
        yield replace(run, events=Events(run.events.onsets + by_s, run.events.durations))


def _resampled(runs: Subject, factor: float) -> Iterator[Recording]:
    from scipy.interpolate import CubicSpline

    for run in runs:
        (series, missing), old = _bridged(run.series), np.arange(len(run.series))
        new = np.arange(0, old[-1], factor)
        lost = np.interp(new, old, missing)[:, None] > 0
        series = np.where(lost, np.nan, CubicSpline(old, series)(new))
        yield replace(run, series=series, tr_s=run.tr_s * factor)


def _with_a_poor_run(runs: Subject) -> Iterator[Recording]:
    """The first run gets noise as large as itself, and jerks in one scan of twenty."""
    rng, series = np.random.default_rng(0), runs[0].series
    jerks = 4 * (rng.random(len(series)) < 0.05) * rng.normal(size=len(series))
    noise = rng.normal(size=series.shape) + np.outer(jerks, 1 + rng.normal(size=series.shape[1]))
    yield replace(runs[0], series=series + noise * runs[0].cleaned_spread())
    yield from runs[1:]


def _with_unequal_gain(runs: Subject) -> Iterator[Recording]:
    """Every other run is twice as large. Z-scoring would undo that, so it is left out."""
    for index, run in enumerate(runs):
        gain = (1 + index % 2) / runs[0].cleaned_spread()
        yield replace(run, series=run.series * gain, zscore=False)


SPOILS: dict[str, Callable[[Subject], Iterator[Recording]]] = {
    "as published": iter,
    "low-passed": lambda runs: _filtered(runs, None, 0.1),
    "band-passed": lambda runs: _filtered(runs, 0.01, 0.08),
    "onsets 3 s early": lambda runs: _moved(runs, -3.0),
    "onsets 3 s late": lambda runs: _moved(runs, 3.0),
    "TR times 1.5": lambda runs: _resampled(runs, 1.5),
    "a poor run": _with_a_poor_run,
    "unequal gain": _with_unequal_gain,
}


@cache
def recordings(task: str) -> list[Subject]:
    return TASKS[task]()


def as_study(subject: Subject) -> Study:
    """Tested by run (in pairs if there are twelve), or in five stretches if there is only one."""
    runs = [each.cleaned() for each in subject]
    labels = [each.labels[each.labels != ""] for each in subject]
    cv = CvOptions(scheme="run", leave_out=2 if len(runs) == 12 else 1)
    if len(runs) == 1:
        cv = CvOptions(scheme="block", n_blocks=5, gap_s=16)
    keys = [RunKey(f"run-{n:02}", "", "", str(n)) for n in range(len(runs))]
    trials = [
        Trial(index, *trial)
        for index, run in enumerate(runs)
        for trial in zip(run.trials.onsets, run.trials.durations, labels[index], strict=True)
    ]
    edges, gap_s = np.cumsum(list(map(len, labels)))[:-1], cv.gap_s if cv.is_within_run else None
    folds = [
        Fold(k, np.split(own == "train", edges), np.split(own == "test", edges), gap_s)
        for k, own in enumerate(np.array(assign_roles("study", keys, trials, cv)))
    ]
    return Study(keys, share_kernel(runs), labels, folds)
