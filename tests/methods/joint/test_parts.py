"""Each fast step against a slow, plain version of it, or against planted truth."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import softmax
from sklearn.linear_model import Ridge
from studies import simulated_runs

from chronobold.core.design import regressors
from chronobold.core.hrf import event_regressors
from chronobold.core.runs import Events, Run
from chronobold.methods.joint import spatial as weighted
from chronobold.methods.joint.evidence import (
    CourseNoise,
    contrast_codes,
    fit_course_model,
    fit_temperature,
    persistence,
)
from chronobold.methods.joint.spatial import fit_filters
from chronobold.methods.joint.timing import mixtures, responses
from chronobold.methods.joint.training import Relevance, WhitenedRun, WhitenedRuns, common_delays

CANONICAL = np.array([6.0])


def coded(labels):
    classes = np.unique(np.concatenate(labels))
    contrasts = contrast_codes(np.full(len(classes), 1 / len(classes)))
    return [contrasts[np.searchsorted(classes, own)] for own in labels]


@pytest.mark.parametrize("tr_s", [1.0, 2.0])
def test_filtered_and_censored_noise_comes_out_white(tr_s, monkeypatch):
    noise = lfilter([1], [1, -(0.7**tr_s)], np.random.default_rng(0).normal(size=(150, 8000)), 0)
    kept = ~np.isin(np.arange(100), [0, 30, 31, 32, 70])
    run = Run.from_arrays(noise[50:], tr_s, [10.0], kept=kept, high_pass_s=60, zscore=False)
    monkeypatch.setattr("chronobold.methods.joint.training._WHITE_SHARE", 0)
    part = WhitenedRun(run, [6.0])
    assert part.correlation == pytest.approx(0.7, abs=0.02)
    white = part.whitener @ run.data * np.sqrt(1 - 0.7 ** (2 * tr_s))
    spectrum = np.linalg.eigvalsh(white @ white.T / 8000)[-part.timing.filter.degrees_of_freedom :]
    np.testing.assert_allclose(spectrum, 1, atol=0.25)  # sampling alone spreads them by 0.22


def test_tabulated_responses_are_the_canonical_one_moved_in_time():
    run = Run.from_arrays(np.arange(90.0)[:, None] ** 2, 1.3, [3.1, 20.7, 55.0], [0, 1.5, 30])
    found = responses(run, run.trials, mixtures([-2, 6, 14]))
    for index, late_s in enumerate([-8, 0, 8]):
        moved = Events(run.trials.onsets + late_s, run.trials.durations)
        np.testing.assert_allclose(found[:, :, index], regressors(run, moved), atol=1e-3)


def test_the_common_response_stays_where_it_would_take_the_contrast_along():
    run = Run.from_arrays(np.arange(200.0)[:, None] ** 2, 2.0, 12.0 * np.arange(32), 1.0)
    mixed = np.random.default_rng(0).permutation(np.repeat([[-1.0], [1.0]], 16, axis=0))
    assert len(common_delays([run, run], [mixed, mixed])) == 3
    assert common_delays([run, run], [np.ones((32, 1)), -np.ones((32, 1))]) == ()


def test_the_noise_model_finds_a_spectrum_that_no_ar1_has():
    noise = lfilter([1], [1, -1.0, 0.6], np.random.default_rng(0).normal(size=(400, 50)), 0)
    run = Run.from_arrays(noise, 1.0, [10.0])
    found = CourseNoise.of([run], [noise]).autocorrelation[1:4]
    np.testing.assert_allclose(found, [0.625, 0.025, -0.35], atol=0.04)  # by Yule and Walker


@pytest.mark.parametrize(("shape", "most"), [((4, 4, 4), 2000), ((7, 7, 7), 2000), ((7, 7, 7), 50)])
def test_weighted_ridge_equals_scikit_learns_on_scaled_voxels(shape, most, monkeypatch):
    monkeypatch.setattr(weighted, "_MAX_WEIGHTED", most)
    runs, labels, _ = simulated_runs(shape=shape, n_runs=3, n_trials=24)
    training = WhitenedRuns(runs, [6.0])
    assert training.is_dual == (shape[0] == 7)
    targets = training.courses(coded(labels), CANONICAL)[:, 0]
    ridge = weighted.WeightedRidge(training, training.sums(targets), group=1)
    assert ridge.prior.max() > 3 * np.median(ridge.prior)
    scaled, used = training.features * np.sqrt(ridge.prior), training.groups != 1
    slow = Ridge(training.path.scale, fit_intercept=False).fit(scaled[used], targets[used])
    np.testing.assert_allclose(ridge.fit(targets)[1], slow.predict(scaled), atol=1e-4)


@pytest.mark.parametrize("shape", [(4, 4, 4), (7, 7, 7)], ids=["primal", "dual"])
def test_a_left_out_runs_courses_do_not_depend_on_its_labels(shape, monkeypatch):
    monkeypatch.setattr("chronobold.methods.joint.spatial._PENALTIES", (10.0,))
    monkeypatch.setattr("chronobold.methods.joint.spatial._SHARES", (0.5,))
    runs, labels, _ = simulated_runs(shape=shape, n_runs=3, n_trials=24)
    training = WhitenedRuns(runs, [6.0])
    before, after = (
        fit_filters(training, coded([first, *labels[1:]]), CANONICAL, True)
        for first in (labels[0], labels[0][::-1])
    )
    own, other = training.rows[:2]
    np.testing.assert_allclose(before.left_out[own], after.left_out[own], atol=1e-4)
    assert np.abs(before.left_out[other] - after.left_out[other]).max() > 0.01
    np.testing.assert_allclose(training.features @ before.weights, before.fitted, atol=1e-4)


def test_relevance_is_flat_by_chance_and_follows_a_cluster():
    energy = np.random.default_rng(0).chisquare(3, (16, 16, 16))
    relevance = Relevance(np.ones(energy.size, bool), np.ones(energy.shape, bool))
    assert relevance(energy.ravel(), 3).std() < 0.15
    inside = np.zeros(energy.shape, bool)
    inside[2:8, 2:8, 2:8] = True
    found = relevance((energy * (1 + 3 * inside)).ravel(), 3).reshape(energy.shape)
    assert np.quantile(found[inside], 0.1) > np.quantile(found[~inside], 0.9)


def test_the_course_model_finds_a_planted_response_and_signatures():
    rng = np.random.default_rng(0)
    onsets = 6.0 * np.arange(62) + rng.uniform(0, 3, 62)
    run = Run.from_arrays(rng.normal(size=(200, 1)), 2.0, onsets, 1.0)
    part, contrasts = WhitenedRun(run, []), contrast_codes(np.full(3, 1 / 3))
    covariance, lingering = np.array([[1, 0.5], [0.5, 2]]), [0.6, 0.4] @ mixtures([5, 9])
    codes = [rng.permutation(62) % 3 for _ in range(30)]
    design, signatures = part.responses @ lingering, 4 * contrasts @ covariance
    noise = rng.multivariate_normal([0, 0], covariance, (30, 200))
    courses = [
        design @ signatures[c] + run.filter.apply(e) for c, e in zip(codes, noise, strict=True)
    ]
    model = fit_course_model([part] * 30, courses, codes, 6.0)
    shapes = event_regressors(np.arange(30.0), np.arange(-8.0, 9), np.zeros(17))
    planted = (shapes @ lingering)[:, None, None] * signatures
    found = (shapes @ model.mixture)[:, None, None] * (
        model.signatures @ np.linalg.inv(model.sphering)
    )
    canonical = fit_course_model([part] * 30, courses, codes, 6.0, learns_shape=False)
    assert np.linalg.norm(found - planted) < 0.1 * np.linalg.norm(planted)
    assert np.corrcoef(shapes @ canonical.mixture, shapes @ lingering)[0, 1] < 0.98


def test_the_temperature_undoes_overconfidence_and_stays_finite_without_errors():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(4000, 3))
    codes = np.array([rng.choice(3, p=p) for p in softmax(scores, axis=1)])
    assert fit_temperature(3 * scores, codes) == pytest.approx(3, rel=0.1)
    assert fit_temperature(20 * np.eye(3), np.arange(3)) == pytest.approx(1)


def test_only_blocks_of_like_trials_give_persistence():
    run = Run.from_arrays(np.arange(100.0)[:, None] ** 2, 2.0, 2.0 * np.arange(80))
    halves, blocks = np.full(2, 0.5), np.arange(80) // 10 % 2
    # 72 of 79 pairs repeat; one change is added, and chance is a half.
    assert persistence([run], [blocks], halves) == pytest.approx(2 * 72 / 80 - 1)
    assert persistence([run], [np.arange(80) % 2], halves) == 0
    assert persistence([run], [np.random.default_rng(0).permutation(blocks)], halves) == 0
    apart = replace(run, trials=Events(20.0 * np.arange(80), np.zeros(80)))
    assert persistence([apart], [blocks], halves) == 0
