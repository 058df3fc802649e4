"""The group's tests over time, over regions and between groups, where the labels mean nothing.

A pool of simulated subjects is decoded once. The studies are drawn from it, so they overlap, and
their rates are less certain than their number suggests.
"""

import warnings

import numpy as np

from benchmarks._engine import scores_under
from chronobold.core.design import regressors
from chronobold.core.errors import DataWarning
from chronobold.core.runs import Run, Space
from chronobold.core.target import CLASSES
from chronobold.evaluation.api import study_of
from chronobold.evaluation.engine import CrossValidation, scores
from chronobold.evaluation.flips import Tester
from chronobold.evaluation.over_subjects import welch
from chronobold.evaluation.over_time import DecodeOverTime, TimecourseOptions
from chronobold.evaluation.places import Place, validations
from chronobold.evaluation.questions.decode import Decode
from chronobold.evaluation.relabelling import Relabelling
from chronobold.evaluation.significance import ALPHA, group_maximum
from chronobold.evaluation.study import Method, Study
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS

N_SUBJECTS, N_RUNS, N_TRIALS, N_REGIONS, N_VOXELS = 8, 3, 50, 4, 24
N_RELABELLINGS = 4
LSS = Method("lss", METHODS["lss"], {"classifier": "lda"}, FeatureOptions(method="none"))


def rapid_subject(seed: int, signal: float = 0.0, repeats: float = 0.5) -> Study:
    """Simulated trials 3 to 5 s apart, each of which `repeats` the last class with this chance.

    The classes differ by `signal` times the noise, in the first region. All share a response.
    """
    from scipy.signal import lfilter

    rng, runs, labels = np.random.default_rng(seed), [], []
    regions = np.arange(N_VOXELS) * N_REGIONS // N_VOXELS
    space = Space(regions=regions, region_names=tuple("abcd"))
    shared, pattern = rng.normal(size=N_VOXELS), rng.choice([-1, 1], N_VOXELS) * (regions == 0)
    for _ in range(N_RUNS):
        onsets = 8 + rng.uniform(3, 5, N_TRIALS).cumsum()
        signs = rng.choice([-1, 1]) * np.where(rng.random(N_TRIALS) < repeats, 1, -1).cumprod()
        noise = lfilter([1], [1, -0.3], rng.normal(size=(125, N_VOXELS)), axis=0)
        bare = Run.from_arrays(noise, 2.0, onsets, 1.0, detrend=False, high_pass_s=None)
        courses = regressors(bare, bare.trials)
        series = noise + courses / courses.max() @ (shared + signal * np.outer(signs, pattern))
        runs.append(Run.from_arrays(series, 2.0, onsets, 1.0, space=space))
        labels.append(np.where(signs > 0, "face", "house"))
    return study_of(runs, labels, np.arange(N_RUNS))


def over_time(study: Study, **options) -> np.ndarray:
    """Balanced accuracy minus chance, shape (train times, test times)."""
    timing = TimecourseOptions(classifier="lda", **options)
    validation = CrossValidation(study, timing.scan_method(CLASSES, LSS.features))
    score = scores(DecodeOverTime(Decode(), timing), [validation], [study.labels])[0][0][""]
    return score.value - score.chance


def _by_region(study: Study, seed: int) -> np.ndarray:
    """Shape (regions, labellings); the true labelling comes first."""
    relabelling = Relabelling.for_design(study.runs, study.labels, seed=seed, target=CLASSES)
    labellings = [study.labels, *map(relabelling.draw, range(1, N_RELABELLINGS + 1))]
    regions = validations(Place("", each=True).parts(study, range(N_REGIONS)), LSS)
    return np.array([scores_under(region, labellings)[""] for region in regions]) - 0.5


def _subject(seed: int) -> dict[str, np.ndarray]:
    study, grid = rapid_subject(seed), {"range_s": (-2, 8), "generalise": True}
    planted = rapid_subject(seed, signal=0.5, repeats=0.8)
    return {
        "scans": over_time(study, **grid),
        "deconvolved": over_time(study, estimate="deconvolved", **grid),
        "before": over_time(planted, estimate="deconvolved", range_s=(-6, 6), generalise=True),
        "regions": _by_region(study, seed),
    }


def _claims(drawn: dict[str, np.ndarray], seed: int) -> dict[str, tuple[float, bool]]:
    """By test: the mean score minus chance, and whether it claims an effect."""

    def clustered(excess: np.ndarray) -> tuple[float, bool]:
        test = Tester.over_time((1, *excess.shape[1:])).against_zero(excess.reshape(N_SUBJECTS, -1))
        return excess.mean(), test.p.min() <= ALPHA

    def diagonal(name: str) -> np.ndarray:
        return np.diagonal(drawn[name], axis1=1, axis2=2)

    true, relabelled = drawn["regions"][..., 0], drawn["regions"][..., 1:]
    between = welch(true[:3, 0], true[3:, 0])
    return {
        "clusters over time, scans": clustered(diagonal("scans")),
        "clusters in the matrix, scans": clustered(drawn["scans"]),
        "clusters over time, deconvolved": clustered(diagonal("deconvolved")),
        "clusters in the matrix, deconvolved": clustered(drawn["deconvolved"]),
        "classes that repeat, before the onset": clustered(diagonal("before")[:, :3]),
        "the same, with the decoder of 6 s": clustered(drawn["before"][:, -1, :3]),
        "regions, sign flips": (
            true.mean(),
            Tester.of_regions().against_zero(true).p.min() <= ALPHA,
        ),
        "regions, relabellings": (
            true.mean(),
            group_maximum(true, relabelled, True, seed).min() <= ALPHA,
        ),
        "between groups": (between.value, between.p_value <= ALPHA),
    }


def group_rates(n_pool: int, n_studies: int) -> dict[str, tuple[float, float]]:
    """By test: the mean score minus chance, and the share of studies that claim an effect."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        subjects = [_subject(seed) for seed in range(n_pool)]
    pool = {name: np.array([each[name] for each in subjects]) for name in subjects[0]}
    rng, found = np.random.default_rng(0), []
    for seed in range(n_studies):
        chosen = rng.choice(n_pool, N_SUBJECTS, replace=False)
        found.append(_claims({name: values[chosen] for name, values in pool.items()}, seed))
    return {test: tuple(np.mean([each[test] for each in found], axis=0)) for test in found[0]}
