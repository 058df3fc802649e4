"""Studies whose labels mean nothing, cleaned, folded and decoded as the workflow does it.

A cell is a fold scheme, a design, a number of voxels, a target (equal or unequal classes, a number
or an angle) and a kind of noise.
Schemes and methods are read from their declarations, so a new one joins unasked.
"""

import itertools
import json
import warnings
import zlib
from dataclasses import astuple, dataclass
from functools import cache
from typing import get_args, get_type_hints

import nibabel
import numpy as np

from benchmarks._common import REAL_DATA, REPOSITORY
from chronobold.cleaning.run import clean_in_place
from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.core.errors import DataWarning, InputError
from chronobold.core.filters import Filter
from chronobold.core.folds import Fold
from chronobold.core.runs import Events, Run, RunKey, Space, share_kernel
from chronobold.core.target import CLASSES, Angle, Number
from chronobold.datasets.bids.events import read_events
from chronobold.datasets.options import EventOptions
from chronobold.evaluation.api import cross_validated
from chronobold.evaluation.confounding import confounds
from chronobold.evaluation.engine import CrossValidation
from chronobold.evaluation.schemes import CvOptions, Trial, assign_roles, fold_strata
from chronobold.evaluation.study import Method, Study
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS, decoder_class

SCHEMES = get_args(get_type_hints(CvOptions)["scheme"])
RUN_S = 300.0
MOST_FOLDS = 4  # of single trials, only so many of each class are tested
#: Each regular design's cycle, with equal and with unequal classes.
CYCLES = {"ABAB": ("ab", "aaab"), "ABCABC": ("abc", "abac"), "AABB": ("aabb", "aaaabb")}
_MIRROR = {"plain": ["pl_ns", "pl_sw"], "mirror": ["mr_ns", "mr_sw"]}
REAL_DESIGNS = {
    "ds006": EventOptions(classes=_MIRROR),
    "ds000117": EventOptions(label_column="stim_type"),
    "ds107": EventOptions(merge_gap_s=2),
}
DESIGNS = ("random", "random blocks", "one order", *CYCLES, *REAL_DESIGNS)
TARGETS = {"number": Number(), "angle": Angle(180.0)}
NOISES = ("white", "slow", "real")
#: Smaller settings for the slow methods. A method that has no file there runs with its defaults.
QUICK = {
    path.stem: json.loads(path.read_text())
    for path in (REPOSITORY / "benchmarks" / "quick").glob("*.json")
}


@dataclass(frozen=True)
class Cell:
    scheme: str
    design: str
    voxels: str
    classes: str
    noise: str

    @classmethod
    def every(cls) -> list["Cell"]:
        factors = SCHEMES, DESIGNS, ("few", "many"), ("equal", "unequal", *TARGETS), NOISES
        return [cls(*each) for each in itertools.product(*factors)]


@cache
def _real_events(name: str) -> list[list]:
    paths = sorted((REAL_DATA / "designs" / name).rglob("sub-*_events.tsv"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return [read_events(path, REAL_DESIGNS[name]) for path in paths]


@cache
def _real_series(voxels: str) -> tuple[float, list[np.ndarray]]:
    """A TR, and runs: the Haxby slice for many voxels, and the emotion study's parcels for few."""
    if voxels == "few":
        tables = sorted((REAL_DATA / "emotion").rglob("*timeseries.tsv"))
        return 2.0, [np.loadtxt(path, skiprows=1) for path in tables]
    folder = REAL_DATA / "haxby" / "derivatives"
    inside = nibabel.load(next(folder.rglob("*mask.nii.gz"))).get_fdata() > 0
    images = sorted(folder.rglob("*_bold.nii.gz"))
    return 2.5, [nibabel.load(path).get_fdata()[inside].T for path in images]


def _events(cell: Cell, rng: np.random.Generator) -> tuple[Events, np.ndarray]:
    """A run's events, and their labels. An empty label marks a nuisance event."""
    unequal = cell.classes == "unequal"
    if cell.design in REAL_DESIGNS:
        runs = _real_events(cell.design)
        rows = [e for e in runs[rng.integers(len(runs))] if e.role != "rest"]
        rows = [e for e in rows if e.onset + e.duration < RUN_S - 10]
        labels = np.array([e.label if e.role == "trial" else "" for e in rows])
        names = sorted(set(labels) - {""})  # few orders were used, so each run swaps its classes
        swapped = dict(zip(names, rng.permutation(names), strict=True))
        labels = np.array([swapped.get(label, "") for label in labels])
        if unequal:  # most trials of the first class are not decoded
            first = np.flatnonzero(labels == min(set(labels) - {""}))
            labels[rng.permutation(first)[max(len(first) // 4, 1) :]] = ""
        return Events([e.onset for e in rows], [e.duration for e in rows]), labels
    if cell.design in ("random", "one order"):
        onsets = 6 + 5.5 * np.arange(50) + rng.uniform(0, 2, 50)
        return Events(onsets, 1.0), rng.permutation(list("aaaab" * 10 if unequal else "ab" * 25))
    cycle = CYCLES.get(cell.design, CYCLES["ABAB"])[unequal]
    labels = np.roll(list(cycle * (12 // len(cycle))), rng.integers(len(cycle)))
    onsets = rng.uniform(2, 8) + 23.5 * np.arange(12)
    return Events(onsets, 12.0), labels if cell.design in CYCLES else rng.permutation(labels)


def _values(cell: Cell, names: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A number or an angle for each of a run's events. A regular order stays as it is.

    Other numbers are skewed and drift, as response times do. Other angles are balanced in the run.
    """
    from scipy.signal import lfilter

    if cell.design in CYCLES:
        kinds, codes = np.unique(names, return_inverse=True)
        return 180.0 * codes / len(kinds)
    if cell.classes == "angle":
        return rng.permutation(np.resize(np.arange(0, 180.0, 30), len(names)))
    return np.exp(0.4 * lfilter([1], [1, -0.4], rng.normal(size=len(names))))


def _noise(cell: Cell, n_runs: int, rng: np.random.Generator) -> tuple[float, int, list]:
    """A TR, the side of the cube of voxels, and each run's series."""
    from scipy.signal import lfilter

    side = 3 if cell.voxels == "few" else 8 if cell.noise == "real" else 10
    if cell.noise == "real":
        tr_s, runs = _real_series(cell.voxels)
        columns = rng.permutation(runs[0].shape[1])[: side**3]
        chosen = rng.permutation(len(runs))[:n_runs]
        return tr_s, side, [runs[index][: int(RUN_S / tr_s), columns] for index in chosen]
    white = rng.normal(size=(n_runs, int(RUN_S / 2), side**3))
    if cell.noise == "slow":  # a random walk, and noise that fades over about six seconds
        walk, fading = rng.normal(size=(2, *white.shape))
        white += 0.3 * walk.cumsum(axis=1) + lfilter([1], [1, -0.7], fading, axis=1)
    return 2.0, side, list(1000 + 10 * white)


def null_study(cell: Cell, seed: int) -> Study | None:
    """None if the workflow would refuse it, or warn that the class goes with something else."""
    rng = np.random.default_rng([seed, zlib.crc32(repr(astuple(cell)).encode())])
    given = {"test": ["run-4"]} if cell.scheme == "split" else {}
    cv, cleaning = CvOptions(scheme=cell.scheme, **given), PreprocessOptions()
    # A run of ds107 has too few blocks of each class to be tested alone.
    is_alone = cv.is_within_run and cell.design not in ("one order", "ds107")
    n_runs = 1 if is_alone else 2 if cv.is_within_run else 4
    tr_s, side, series = _noise(cell, n_runs, rng)
    regions = np.arange(side**3) * 3 // side**3
    space = Space(np.ones((side,) * 3, bool), np.diag([3.0, 3, 3, 1]), regions, ("x", "y", "z"))
    designs = [_events(cell, rng) for _ in series]
    target = TARGETS.get(cell.classes, CLASSES)
    drawn = [_values(cell, names, rng) if target.is_continuous else names for _, names in designs]
    keys, runs, labels = [], [], []
    for index, raw in enumerate(series):
        shown = 0 if cell.design == "one order" else index
        events, names = designs[shown]
        motion = rng.normal(size=(len(raw), 6)).cumsum(axis=0)
        cleaner = Filter.design(len(raw), tr_s, high_pass_s=cleaning.high_pass_s, confounds=motion)
        cleaned = raw.astype(np.float32)
        clean_in_place(cleaned, cleaner, cleaning.scaling)
        subject, session = str(index * (cell.scheme == "subject")), str(index // 2)
        keys.append(RunKey(f"run-{index + 1}", subject, session, str(index + 1)))
        times, decoded = tr_s * np.arange(len(raw)), names != ""
        about = {"nuisance": events[~decoded], "subject": subject, "space": space}
        runs.append(Run(cleaned, times, cleaner, cleaner.kept, events[decoded], **about))
        labels.append(drawn[shown][decoded])
    strata = fold_strata(labels, target)
    trials = [
        Trial(index, *trial)
        for index, run in enumerate(runs)
        for trial in zip(run.trials.onsets, run.trials.durations, strata[index], strict=True)
    ]
    try:
        roles = np.array(assign_roles("study", keys, trials, cv))
    except InputError:
        return None
    if confounds(runs, labels, cv, keys, target):
        return None
    edges = np.cumsum(list(map(len, labels)))
    if len(roles) == len(trials):
        pooled = np.concatenate(strata)
        most = MOST_FOLDS * (1 if pooled[0] else 3)
        drawn = [rng.permutation(np.flatnonzero(pooled == name)) for name in np.unique(pooled)]
        roles = roles[np.sort(np.concatenate([each[:most] for each in drawn]))]
    gap_s = cv.gap_s if cv.is_within_run else None
    folds = [
        Fold(k, np.split(own == "train", edges[:-1]), np.split(own == "test", edges[:-1]), gap_s)
        for k, own in enumerate(roles)
    ]
    return Study(keys, share_kernel(runs), labels, folds, target)


def decode_null(study: Study, kind: str, selects: bool) -> tuple[float, bool] | None:
    """The score minus chance, and whether the report would claim an effect.

    None if the method refuses the study. With `selects`, ANOVA keeps 30% of the voxels.
    """
    features, target = FeatureOptions(method="none"), study.target
    if target.is_continuous and not decoder_class(kind).predicts_values:
        return None
    if selects and decoder_class(kind).takes_default_features:
        features = FeatureOptions(fraction=0.3)
    method = Method(kind, METHODS[kind], QUICK.get(kind, {}) | target.settings, features)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        try:
            scored = cross_validated(CrossValidation(study, method))
        except InputError:
            return None
    chance = scored.score_chance
    return scored.score - chance, bool(scored.interval()[0] > chance)
