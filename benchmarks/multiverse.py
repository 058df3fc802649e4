"""A multiverse of 48 specifications: its level on simulated noise, its cost, and real curves."""

import itertools
import shutil
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from benchmarks._common import REAL_DATA, haxby_config, print_table
from benchmarks._workflow import SUMMARY, snakemake, whole_brain
from chronobold.core.errors import DataWarning
from chronobold.core.runs import Run
from chronobold.datasets.simulate.write import write_study
from chronobold.evaluation.api import study_of
from chronobold.evaluation.crossed_null import Relabeller
from chronobold.evaluation.inference import Inference
from chronobold.evaluation.multiverse import curve_test, specification_scores, specification_tests
from chronobold.evaluation.significance import ALPHA
from chronobold.evaluation.study import Method
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS

TABLE = "results/specifications.csv"
GROUP = 10
METHODS_OF_A_CLEANING = [
    Method(kind, METHODS[kind], {"classifier": "lda"}, FeatureOptions(n_voxels=count))
    for kind, count in itertools.product(("lss", "lsa"), (5, 15, 40))
]


def noise_scores(seed, permutations=0):
    """One subject's scores under 8 cleanings and 6 methods. Three runs hold 64 voxels of noise."""
    rng = np.random.default_rng(seed)
    noise = lfilter([1], [1, -0.5], rng.normal(size=(3, 70, 4, 4, 4)), axis=1)
    motion = rng.normal(size=(3, 70, 3)).cumsum(axis=1)
    noise += 0.2 * (motion @ rng.normal(size=(3, 64))).reshape(noise.shape)
    onsets = 4 + np.cumsum(rng.uniform(4, 7, (3, 20)), axis=1) * 0.95
    labels, found = [rng.permutation(["a", "b"] * 10) for _ in range(3)], []
    for sigma, high_pass_s, has_confounds in itertools.product((0, 0.6), (64, 128), (False, True)):
        series = gaussian_filter(noise, (0, 0, sigma, sigma, sigma)).reshape(3, 70, -1)
        runs = [
            Run.from_arrays(
                own,
                2.0,
                when,
                1.0,
                high_pass_s=high_pass_s,
                confounds=moves if has_confounds else None,
            )
            for own, when, moves in zip(series, onsets, motion, strict=True)
        ]
        study = study_of(runs, labels, np.arange(3))
        drawn = Relabeller(seed=seed).of(study) if permutations else []
        found += specification_scores(study, METHODS_OF_A_CLEANING, drawn, permutations)
    return [replace(own, subject=str(seed), part=str(index)) for index, (own,) in enumerate(found)]


def rejections(scores):
    """Whether any corrected p, any uncorrected p, and the curve's p are below the level."""
    tests = specification_tests(scores, Inference(), (0, 1)).values()
    corrected, plain = (min(row[name] for row in tests) for name in ("p_corrected", "p_value"))
    return corrected < ALPHA, plain < ALPHA, curve_test(scores, Inference())["p_value"] < ALPHA


def level(n_subjects, n_draws):
    pool, rng = [noise_scores(seed) for seed in range(n_subjects)], np.random.default_rng(0)
    groups = (rng.choice(n_subjects, min(GROUP, n_subjects), replace=False) for _ in range(n_draws))
    return np.mean(
        [rejections([s for index in own for s in pool[index]]) for own in groups], axis=0
    )


def _megabytes(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 2**20


def cost(quick):
    with tempfile.TemporaryDirectory() as scratch:
        folder, rows = Path(scratch), []
        write_study(whole_brain(quick), 0, folder / "study")
        ways = {
            "One (`lss`)": ({"methods": ["lss"]}, [SUMMARY]),
            "48": ({"methods": ["lss", "lsa"], "multiverse": "standard"}, [SUMMARY, TABLE]),
        }
        for name, (config, targets) in ways.items():
            rows.append((name, snakemake(folder, config, *targets), _megabytes(folder / "results")))
    rows = [(*row, row[1] / rows[0][1], row[2] / rows[0][2]) for row in rows]
    print_table(["Specifications", "Seconds", "MB", "Time ×", "Disk ×"], rows)


def real_configs():
    haxby = haxby_config(["lss", "time_domain"]) | {"features": {"n_voxels": 1000}}
    haxby["multiverse"] = {
        "preprocess.smoothing_fwhm_mm": [0, 4, 8],
        "preprocess.high_pass_s": [64, 128],
        "preprocess.scaling": ["zscore", "psc"],
        "features.n_voxels": [100, 1000],
    }
    root = REAL_DATA.resolve() / "emotion"
    emotion = {
        "bids_dir": str(root),
        "derivatives_dir": str(next((root / "derivatives").iterdir())),
        "seg": "emotion",
        "events": {"label_column": "valence", "classes": ["neutral", "negative"]},
        "methods": ["joint", "lss", "average"],
        "multiverse": {
            "preprocess.high_pass_s": [32, 64, 128, 256],
            "preprocess.detrend": [True, False],
            "features.n_voxels": [20, 10_000],
        },
    }
    return {"haxby": haxby, "emotion": emotion}


def real_curves(figures=None):
    """With a folder for the `figures`, the curves are saved there."""
    for name, config in real_configs().items():
        with tempfile.TemporaryDirectory() as scratch:
            snakemake(Path(scratch), config)
            table = pd.read_csv(Path(scratch) / TABLE)
            if figures:
                drawn = Path(scratch) / "results/figures/specifications_roi-brain.png"
                shutil.copy(drawn, Path(figures) / f"multiverse_{name}.png")
        scores, n_clear = 100 * table["score"], (table["p_corrected"] <= ALPHA).sum()
        print(f"{name}: {scores.min():.1f} to {scores.max():.1f}, {n_clear} of {len(table)} clear.")
        keys = [*config["multiverse"], "method"]
        means = [(key, *pair) for key in keys for pair in scores.groupby(table[key]).mean().items()]
        print_table(["Choice", "Value", "Mean score"], means)


def main(quick: bool) -> None:
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", DataWarning)
        rates = level(*((3, 2) if quick else (400, 500)))
    print_table(["Any corrected p", "Any uncorrected p", "The whole curve"], [rates])
    cost(quick)
    if REAL_DATA.exists() and not quick:
        real_curves()
