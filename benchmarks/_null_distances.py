"""Crossnobis distances, and their tests over subjects, where the classes do not differ."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from benchmarks._common import REAL_DATA, print_table
from benchmarks._null_studies import DESIGNS, NOISES, Cell, null_study
from benchmarks.error_rates import NULL, simulate
from chronobold.evaluation.distances import crossnobis
from chronobold.evaluation.over_subjects import tested_mean
from chronobold.evaluation.significance import ALPHA
from chronobold.evaluation.similarity import (
    model_differences,
    model_summary,
    overall_distance,
)

N_SUBJECTS = 6
_SIX = replace(NULL, classes=list("abcdef"), n_runs=3, n_trials=36)
#: The task still activates the voxels, at a delay that the GLM does not know.
STUDIES = {"equal": _SIX, "3 to 1": replace(_SIX, class_weights=[3, 3, 3, 1, 1, 1])}
_PAIRS = np.array(list(itertools.combinations(range(6), 2)))
#: The second follows how rare the classes are, and so how noisy their distances are.
MODELS = {"kinds": 1.0 * (_PAIRS.sum(axis=1) % 2), "rarity": 1.0 * (_PAIRS >= 3).sum(axis=1)}


def group_distances(classes: str, group: int) -> np.ndarray:
    """Shape (subjects, pairs). No two groups share a subject."""
    seeds = range(N_SUBJECTS * group, N_SUBJECTS * (group + 1))
    return np.array([crossnobis(*simulate(STUDIES[classes], seed)).pairs for seed in seeds])


def rejections(subjects: np.ndarray) -> dict[str, float]:
    """Whether each test rejects; of the single pairs, the share."""
    models = {name: np.broadcast_to(each, subjects.shape) for name, each in MODELS.items()}
    tests = {
        "Mean distance": [overall_distance(subjects)],
        "A pair": [tested_mean(pair, "distance") for pair in subjects.T],
        **{f"Model: {n}": [model_summary(subjects, m, "rho_a")] for n, m in models.items()},
        "Between models": model_differences(subjects, models, "rho_a"),
    }
    return {name: np.mean([r["p_value"] <= ALPHA for r in rows]) for name, rows in tests.items()}


def noise_distances(design: str, noises: Sequence[str], n_seeds: int) -> np.ndarray:
    """Each study's mean distance, in units of the spread of those with its voxels and noise."""
    found = []
    for noise, voxels in itertools.product(noises, ("few", "many")):
        cells = [Cell("run", design, voxels, classes, noise) for classes in ("equal", "unequal")]
        drawn = (null_study(cell, seed) for cell in cells for seed in range(n_seeds))
        means = np.array([np.nanmean(crossnobis(s.runs, s.labels).pairs) for s in drawn if s])
        found += list(means / np.sqrt(np.mean(means**2))) if len(means) else []
    return np.array(found)


def z_score(values: np.ndarray) -> float:
    """The mean, in standard errors."""
    return float(values.mean() / values.std(ddof=1) * len(values) ** 0.5)


def print_tests(n_groups: int) -> None:
    print(f"Crossnobis: how often {n_groups} simulated groups of {N_SUBJECTS} reject at 5%.\n")
    rows = []
    for classes in STUDIES:
        groups = [group_distances(classes, number) for number in range(n_groups)]
        rates = [rejections(group) for group in groups]
        shares = (f"{np.mean([each[name] for each in rates]):.1%}" for name in rates[0])
        rows.append([classes, z_score(np.vstack(groups).mean(axis=1)), *shares])
    print_table(["Classes", "Mean distance, z", *rates[0]], rows)


def _design_rows(n_seeds: int) -> Iterator[Sequence[object]]:
    for design in DESIGNS if REAL_DATA.is_dir() else ():
        if len(found := noise_distances(design, NOISES, n_seeds)) > 1:
            yield design, len(found), z_score(found)


def print_designs(n_seeds: int) -> None:
    print("Crossnobis: the mean distance in the studies that are not marked as confounded.\n")
    print_table(["Design", "Studies", "Mean distance, z"], _design_rows(n_seeds))


def main(quick: bool) -> None:
    print_tests(2 if quick else 400)
    print_designs(1 if quick else 8)
