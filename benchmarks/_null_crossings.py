"""Cross-decoding and `group_by` where nothing carries over, on the null benchmark's studies.

Beside pure noise there are two harder nulls: classes that differ on one side only, and stimuli
that each have a pattern of their own, whatever their class.
"""

import itertools
import warnings
import zlib
from dataclasses import astuple, dataclass, replace

import numpy as np

from benchmarks._engine import scores_under
from benchmarks._null_studies import NOISES, SCHEMES, Cell, null_study
from chronobold.core.design import regressors
from chronobold.core.errors import DataWarning, InputError
from chronobold.core.folds import Fold
from chronobold.core.runs import share_kernel
from chronobold.evaluation.api import cross_validated
from chronobold.evaluation.confounding import crossed_confounds
from chronobold.evaluation.crossed_null import relabellings
from chronobold.evaluation.crossing import fold_roles, with_sides
from chronobold.evaluation.engine import CrossValidation, null_scores
from chronobold.evaluation.questions.decode import Decode
from chronobold.evaluation.schemes import CvOptions, Trial
from chronobold.evaluation.significance import p_value
from chronobold.evaluation.study import Method, Study
from chronobold.evaluation.transfer import training_sd
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS
from chronobold.stages.comparisons import paired_differences

WAYS = ("within runs", "between runs", "both ways", "group_by")
MOST_FOLDS = 12
N_STIMULI = 8  # in each class


@dataclass(frozen=True)
class Crossing:
    """`signal` is "none", "test" or "train" for the side whose classes differ, or "stimuli"."""

    scheme: str
    way: str
    signal: str

    @classmethod
    def every(cls) -> list["Crossing"]:
        cells = itertools.product(SCHEMES, WAYS, ("none", "train", "test", "stimuli"))
        return [cell for each in cells if (cell := cls(*each)).is_possible]

    @property
    def is_possible(self) -> bool:
        if self.way == "group_by":
            return self.signal in ("none", "stimuli")
        refused = {"split": "within runs", "block": "between runs", "trial": "between runs"}
        return self.signal != "stimuli" and refused.get(self.scheme) != self.way


def _options(crossing: Crossing) -> CvOptions:
    if crossing.way == "group_by":
        given = {"test": ["run-4"]} if crossing.scheme == "split" else {}
        return CvOptions(scheme=crossing.scheme, group_by="stimulus", **given)
    sides = {"train": {"side": "train"}, "test": {"side": "test"}}
    return CvOptions(scheme=crossing.scheme, both_ways=crossing.way == "both ways", **sides)


def crossed_study(crossing: Crossing, cell: Cell, seed: int) -> Study | None:
    """None if the workflow would refuse it, or warn that the class goes with something else."""
    study = null_study(replace(cell, scheme=crossing.scheme), seed)
    if study is None:
        return None
    rng = np.random.default_rng([seed, zlib.crc32(repr(astuple(crossing)).encode())])
    cv, trials = _options(crossing), []
    by_run = crossing.way == "between runs" or cv.scheme == "split"
    for index, (run, labels) in enumerate(zip(study.runs, study.labels, strict=True)):
        sides = np.full(len(labels), index % 2) if by_run else rng.integers(2, size=len(labels))
        sides = np.array(["both"] * 2 if cv.group_by else ["train", "test"])[sides]
        groups = [f"{name}{rng.integers(N_STIMULI)}" if cv.group_by else "" for name in labels]
        about = zip(run.trials.onsets, run.trials.durations, labels, sides, groups, strict=True)
        trials += [Trial(index, *each) for each in about]
    runs = _planted(study, trials, crossing.signal, rng)
    try:
        trials = with_sides("study", study.keys, trials, cv)
        roles = np.array(fold_roles("study", study.keys, trials, cv))
    except InputError:
        return None
    if crossed_confounds(runs, study.labels, study.keys, roles.tolist(), [t.side for t in trials]):
        return None
    edges = np.cumsum(list(map(len, study.labels)))[:-1]
    if cv.scheme == "trial":
        roles = roles[np.sort(rng.permutation(len(roles))[:MOST_FOLDS])]
    gap_s, folds = cv.gap_s if cv.is_within_run else None, []
    for number, own in enumerate(roles):
        train, test, probe = (np.split(own == role, edges) for role in ("train", "test", "probe"))
        folds.append(Fold(number, train, test, gap_s, probe))
    rows = [{"cv_side": t.side} | ({"cv_group": t.group} if t.group else {}) for t in trials]
    columns = [list(each) for each in np.split(np.array(rows), edges)]
    return replace(study, runs=share_kernel(runs), folds=folds, columns=columns)


def _planted(study: Study, trials: list[Trial], signal: str, rng: np.random.Generator) -> list:
    """The runs, with a pattern for each stimulus, or for each class on one side."""
    names = [t.group if signal == "stimuli" else t.label * (t.side == signal) for t in trials]
    count = study.runs[0].n_features
    patterns = {name: bool(name) * rng.normal(size=count) for name in sorted(set(names))}
    runs = []
    for index, run in enumerate(study.runs):
        own = [patterns[name] for name, t in zip(names, trials, strict=True) if t.run == index]
        courses = regressors(run, run.trials)
        added = courses / np.abs(courses).max() @ np.array(own)
        runs.append(replace(run, series=(run.data + added).astype(np.float32)))
    return runs


def decode_crossed(study: Study, crossing: Crossing, kind: str, n_relabellings: int) -> tuple:
    """The score minus chance, whether its interval lies above chance, and whether p <= 0.05.

    Across subjects, the test is that of their mean.
    """
    validation = CrossValidation(
        study, Method(kind, METHODS[kind], {}, FeatureOptions(method="none"))
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        spread = (
            float(np.mean(list(training_sd(study).values()))) / len(study.runs_by_subject) ** 0.5
        )
        scored, rejects = replace(cross_validated(validation), training_sd=spread), None
        if n_relabellings:
            both = crossing.way == "both ways"
            ways = relabellings(study.runs, study.labels, study.columns, both)
            (null,) = null_scores(Decode(), [validation], ways, range(1, n_relabellings + 1))
            true = np.mean(list(scores_under(validation, [study.labels]).values()))
            rejects = p_value(true, np.mean(list(null.values()), axis=0)) <= 0.05
    chance = scored.score_chance
    return scored.score - chance, bool(scored.interval()[0] > chance), rejects


def test_side_claims(count: int) -> tuple[int, float]:
    """Of `count` draws, how many are decoded, and how often the interval lies above chance."""
    crossings, claims = [each for each in Crossing.every() if each.signal == "test"], []
    for seed in range(count):
        rng, crossing = np.random.default_rng([7, seed]), crossings[seed % len(crossings)]
        design, voxels = rng.choice(["random", "ds006", "ds000117"]), rng.choice(["few", "many"])
        cell = Cell("", str(design), str(voxels), "equal", str(rng.choice(NOISES)))
        if study := crossed_study(crossing, cell, seed):
            kind = str(rng.choice(["lss", "lsa", "joint"]))
            claims.append(decode_crossed(study, crossing, kind, 0)[1])
    return len(claims), float(np.mean(claims))


def paired_rejections(n_subjects: int) -> float:
    """How often a small and a large ROI of noise differ, in groups of ten of so many subjects.

    The groups overlap, so the rate is only as sure as that of a tenth as many groups as subjects.
    """
    rows, method = [], Method("lss", METHODS["lss"], {}, FeatureOptions(method="none"))
    for subject in range(n_subjects):
        study = null_study(Cell("split", "random", "few", "equal", "slow"), subject)
        for roi, size in (("small", 9), ("large", 27)) if study else ():
            runs = [run.with_series(run.data[:, :size]) for run in study.runs]
            score = cross_validated(
                CrossValidation(replace(study, runs=share_kernel(runs)), method)
            ).score
            scores = {"balanced_accuracy": str(score), "balanced_chance": "0.5"}
            rows.append({"subject": str(subject), "roi": roi} | scores)
    pairs, rng = np.array(rows).reshape(-1, 2), np.random.default_rng(0)
    groups = (rng.permutation(pairs)[:10].ravel() for _ in range(1000))
    return float(np.mean([paired_differences(g, "roi", [])[0]["p_value"] <= 0.05 for g in groups]))
