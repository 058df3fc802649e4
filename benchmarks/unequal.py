"""With classes 4 to 1, how far each method's threshold is from the best one."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks._common import print_table
from benchmarks._null_studies import QUICK
from chronobold.core.errors import DataWarning
from chronobold.core.hrf import event_regressors
from chronobold.core.runs import Run, Space
from chronobold.evaluation.api import study_of
from chronobold.evaluation.engine import CrossValidation
from chronobold.evaluation.study import Method
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS, decoder_class

N_TRAINING, N_TEST = 4, 8
VARIANTS: dict[str, tuple[str, dict[str, Any], bool]] = {
    **{kind: (kind, QUICK.get(kind, {}), False) for kind in METHODS},
    "cnn": ("cnn", {"max_epochs": 12}, False),
    "lss, LDA": ("lss", {"classifier": "lda"}, False),
    "lss, RBF SVM": ("lss", {"classifier": "rbf_svm"}, False),
    "lss, forest": ("lss", {"classifier": "forest", "n_trees": 100}, False),
    "lss, a tenth of the voxels": ("lss", {}, True),
    "time_domain, a tenth of the voxels": ("time_domain", {}, True),
}


def unequal_runs(seed: int, signal: float) -> tuple[list[Run], list[np.ndarray]]:
    """Simulated runs of 40 and 10 trials in 1,000 voxels, which all trials activate."""
    rng, times = np.random.default_rng(seed), 2.0 * np.arange(160)
    space = Space(np.ones((10,) * 3, bool), np.eye(4), np.arange(1000) // 334, ("x", "y", "z"))
    common, pattern = rng.normal(size=(2, 1000)) + np.array([[1], [0.1]])
    runs, labels = [], []
    for _ in range(N_TRAINING + N_TEST):
        onsets = 6 + 6 * np.arange(50) + rng.uniform(0, 2, 50)
        labels.append(rng.permutation(["common"] * 40 + ["rare"] * 10))
        evoked = common + signal * np.outer(labels[-1] == "rare", pattern)
        series = event_regressors(times, onsets, np.ones(50)) @ evoked
        series += rng.normal(size=series.shape)
        runs.append(Run.from_arrays(series, 2.0, onsets, 1.0, space=space))
    return runs, labels


def own_and_best(name: str, seed: int, signal: float) -> tuple[float, float]:
    """Balanced accuracy at the method's threshold, and at the best one for the test trials."""
    kind, params, selects = VARIANTS[name]
    runs, labels = unequal_runs(seed, signal)
    study = study_of(runs, labels, np.arange(len(runs)) < N_TRAINING)
    features = FeatureOptions(fraction=0.1) if selects else FeatureOptions(method="none")
    method = replace(Method(kind, METHODS[kind], params, features), seed=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        fold = CrossValidation(study, method).prepare(study.folds[0])
        decoder = fold.fit()
        scores = np.vstack([decoder.decision_function(side.run) for side in fold.testing])
    lead, rare = scores[:, 1] - scores[:, 0], np.concatenate(labels[N_TRAINING:]) == "rare"
    said = lead > np.r_[0, lead][:, None]
    accuracies = (said[:, rare].mean(axis=1) + 1 - said[:, ~rare].mean(axis=1)) / 2
    return float(accuracies[0]), float(accuracies.max())


def main(quick: bool) -> None:
    def row(name: str) -> list[object]:
        cells: list[object] = [name]
        for signal in (0.5, 1.0):
            found = [own_and_best(name, seed, signal) for seed in range(1 if quick else 3)]
            cells += [f"{each:.2f}" for each in np.mean(found, axis=0)]
        return cells

    names = [name for name in VARIANTS if not decoder_class(VARIANTS[name][0])().unavailable()]
    with threadpool_limits(1):
        header = ["Method", "Weak signal", "at best", "Strong signal", "at best"]
        print_table(header, map(row, ["lss"] if quick else names))
