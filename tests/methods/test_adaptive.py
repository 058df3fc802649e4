"""Each voxel's delay, the noise regressors and the shrinkage of `adaptive`."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import Ridge
from studies import make_study, simulated_runs

import chronobold as cb
from benchmarks import adapting
from chronobold.core.hrf import event_regressors
from chronobold.methods.adaptive.model import RATIOS, Design

DELAYS_S = np.repeat([4.0, 6.0, 8.0], 10)


def planted(shared_noise=0.0):
    """Thirty voxels respond with the `DELAYS_S`, and ninety do not."""
    rng, runs, labels = np.random.default_rng(0), [], []
    patterns, loadings = 2 + rng.normal(size=(2, 30)), rng.normal(size=(3, 120))
    for _ in range(4):
        onsets, codes = 6 + np.cumsum(rng.uniform(3, 9, 36)), rng.permutation(36) % 2
        series = (
            0.3 * rng.normal(size=(130, 120)) + shared_noise * rng.normal(size=(130, 3)) @ loadings
        )
        for voxel, delay_s in enumerate(DELAYS_S):
            courses = event_regressors(2.0 * np.arange(130), onsets, np.ones(36), delay_s)
            series[:, voxel] += 2 * courses @ patterns[codes, voxel]
        runs.append(cb.Run.from_arrays(series, 2.0, onsets, 1.0))
        labels.append(codes)
    return runs, labels


def test_each_voxel_gets_its_planted_delay():
    decoder = cb.Adaptive().fit(*planted())
    assert np.abs(decoder.delays_s_[:30] - DELAYS_S).mean() < 0.3


def test_noise_that_voxels_share_is_removed():
    runs, labels = planted(shared_noise=0.6)
    decoders = [cb.Adaptive(max_noise_regressors=n).fit(runs[:3], labels[:3]) for n in (0, 10)]
    assert decoders[0].n_noise_regressors_ == 0 and decoders[1].n_noise_regressors_ >= 3
    plain, cleaned = (each.transform(runs[3])[:, 30:].std() for each in decoders)
    assert cleaned < 0.6 * plain


def test_the_shrunk_estimates_are_scikit_learns_ridge_around_the_common_response():
    rng = np.random.default_rng(0)
    trials, rows = rng.random((50, 12)), rng.normal(size=(50, 1))
    found = Design.of(trials, np.empty((50, 0)), 12).estimates(rows, np.array([2]))[:, 0]
    common = trials.sum(axis=1, keepdims=True)
    apart = np.eye(50) - common @ np.linalg.pinv(common)
    penalty = (trials**2).sum(axis=0).mean() / RATIOS[2]
    expected = Ridge(penalty, fit_intercept=False).fit(apart @ trials, rows[:, 0]).coef_
    assert np.corrcoef(found, expected)[0, 1] == pytest.approx(1)


def test_a_test_runs_estimates_depend_on_no_other_test_run():
    runs, labels = planted(shared_noise=0.6)
    decoder = cb.Adaptive().fit(runs[:2], labels[:2])
    before = decoder.decision_function(runs[2])
    decoder.decision_function(replace(runs[3], series=5 * runs[3].data))
    assert np.array_equal(decoder.decision_function(runs[2]), before)
    assert (decoder.predict(runs[2]) == labels[2]).mean() > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["run", "session", "subject", "block"])
def test_noise_stays_at_chance(scheme):
    design, studies = {"signal": 0, "n_runs": 2, "n_trials": 24, "classes": ["a", "b"]}, []
    cv = {"scheme": scheme} | ({"n_blocks": 2} if scheme == "block" else {})
    for seed in range(30):
        runs, labels = simulated_runs(seed, 0, (3, 3, 3), **design)[:2]
        if scheme == "subject":
            runs = [replace(run, subject=str(index)) for index, run in enumerate(runs)]
        studies.append(make_study(runs, labels, **cv))
    found = adapting.accuracies(studies, "adaptive")
    assert abs(found.mean() - 50) < 3 * found.std(ddof=1) / len(found) ** 0.5
