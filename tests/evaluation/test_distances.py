"""Crossnobis distances and their comparison with models, against rsatoolbox and planted truths."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist
from studies import simulated_runs

import chronobold as cb
from benchmarks import _null_distances as null
from chronobold.core.design import class_regressors, nuisance_regressors
from chronobold.evaluation import similarity
from chronobold.evaluation.api import study_of
from chronobold.evaluation.distances import condition_patterns, distances
from chronobold.evaluation.questions.rsa import ModelFit

POINTS = {"a": [0, 0], "b": [0.5, 0], "c": [2, 0], "d": [2, 1], "e": [0, 0]}


def least_squares(runs, labels):
    """Each run's betas by condition, the residuals, and their degrees of freedom."""
    betas, residuals, df = [], [], 0
    for run, own in zip(runs, labels, strict=True):
        names = np.unique(own)
        columns = [class_regressors(run, own, names), nuisance_regressors(run), run.filter.basis]
        design, series = np.hstack(columns)[run.scans], run.data[run.scans].astype(float)
        fitted = np.linalg.lstsq(design, series)[0]
        betas.append(dict(zip(names, fitted, strict=False)))
        residuals.append(series - design @ fitted)
        df += len(design) - design.shape[1]
    return betas, np.vstack(residuals), df


def toolbox_distances(betas, covariance):
    from rsatoolbox.data import Dataset
    from rsatoolbox.rdm import calc_rdm

    about = {
        "condition": [name for run in betas for name in run],
        "run": [index for index, run in enumerate(betas) for _ in run],
    }
    data = Dataset(
        np.array([each for run in betas for each in run.values()]), obs_descriptors=about
    )
    precision = np.linalg.inv(covariance)
    return calc_rdm(data, "crossnobis", "condition", precision, "run").dissimilarities[0]


@pytest.mark.parametrize("shape", [(3, 3, 3), (7, 7, 7)], ids=["tall", "wide"])
def test_distances_equal_rsatoolboxs(shape):
    from rsatoolbox.data.noise import cov_from_residuals

    runs, labels, _ = simulated_runs(
        shape=shape, n_runs=3, n_trials=32, nuisance_share=0.2, signal=4
    )
    betas, residuals, df = least_squares(runs, labels)
    assert (runs[0].n_features > len(residuals)) == (shape[0] == 7)
    ours, covariance = cb.crossnobis(runs, labels), residuals.T @ residuals / df
    shrunk = (1 - ours.shrinkage) * covariance + ours.shrinkage * np.diag(covariance.diagonal())
    np.testing.assert_allclose(ours.pairs, toolbox_distances(betas, shrunk), rtol=1e-4)
    # Its own estimate counts the scans where ours counts the degrees of freedom.
    theirs = cov_from_residuals(residuals, df)
    amount = 1 - theirs[0, 1] / covariance[0, 1]
    assert 0.05 < amount < 0.95
    assert ours.shrinkage == pytest.approx(amount * df / len(residuals), rel=0.01)
    alike = cb.crossnobis(runs, labels, shrinkage=amount)
    np.testing.assert_allclose(alike.pairs, toolbox_distances(betas, theirs), rtol=1e-4)


def test_a_pair_is_measured_in_the_runs_that_have_both_of_its_conditions():
    runs, labels, _ = simulated_runs(signal=4)
    labels[0][labels[0] == "face"] = "house"
    labels[1][labels[1] == "tool"] = "alone"
    found, (betas, residuals, df) = (
        cb.crossnobis(runs, labels, shrinkage=1),
        least_squares(runs, labels),
    )
    variances, expected = (residuals**2).sum(axis=0) / df, []
    for a, b in itertools.combinations(found.conditions, 2):
        gaps = [run[a] - run[b] for run in betas if a in run and b in run]
        products = [np.mean(x * y / variances) for x, y in itertools.combinations(gaps, 2)]
        expected.append(np.mean(products) if products else np.nan)
    np.testing.assert_allclose(found.pairs, expected, rtol=1e-4)
    assert found.n_runs[1].tolist() == [1, 3, 3, 2, 3] and np.isnan(found.distances[0, 1:]).all()


def test_a_condition_that_a_nuisance_event_always_goes_with_has_no_distance():
    runs, labels, _ = simulated_runs(signal=4)
    pairs = zip(runs, labels, strict=True)
    masked = [replace(run, nuisance=run.trials[own == "face"]) for run, own in pairs]
    found, plain = cb.crossnobis(masked, labels), cb.crossnobis(runs, labels)
    assert np.isnan(found.distances[0, 1:]).all()
    np.testing.assert_allclose(found.distances[1:, 1:], plain.distances[1:, 1:], rtol=1e-3)


def test_a_nuisance_event_that_goes_with_every_trial_changes_no_distance():
    runs, labels, _ = simulated_runs(signal=4)
    found = cb.crossnobis([replace(run, nuisance=run.trials) for run in runs], labels)
    np.testing.assert_allclose(found.pairs, cb.crossnobis(runs, labels).pairs, rtol=1e-3)


def test_a_subset_of_the_patterns_gives_that_regions_distances_and_flat_voxels_do_not_count():
    runs, labels, _ = simulated_runs(signal=4)
    region = np.arange(5, 40, 2)
    flat = np.zeros((len(runs[0].data), 3), np.float32)
    alone = [run.with_series(np.hstack([run.data[:, region], flat])) for run in runs]
    found = distances(condition_patterns(runs, labels).select(region))
    np.testing.assert_allclose(found.pairs, cb.crossnobis(alone, labels).pairs, rtol=1e-3)


def test_the_simulator_plants_the_geometry_and_the_distances_recover_it():
    options = {
        "classes": list(POINTS),
        "geometry": POINTS,
        "signal": 3,
        "n_runs": 6,
        "n_trials": 50,
    }
    runs, labels, truth = simulated_runs(shape=(6, 6, 6), **options)
    planted = pdist(list(POINTS.values()), "sqeuclidean")
    patterns = truth.patterns[np.argsort(truth.labels)][:, truth.informative]
    np.testing.assert_allclose(
        pdist(patterns, "sqeuclidean") / patterns.shape[1], 9 * planted, 1e-4
    )
    found = cb.crossnobis(runs, labels)
    assert np.corrcoef(found.pairs, planted)[0, 1] > 0.95
    assert abs(found.distances[0, 4]) < 0.05 * found.pairs.max()  # a and e lie at one point


def test_a_late_response_is_measured_best_at_its_own_delay():
    runs, labels, _ = simulated_runs(signal=4, subject_delays_s=[10])
    late, usual = (cb.crossnobis(runs, labels, delay_s=s).pairs.mean() for s in (10, 6))
    assert late > 2 * usual


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda runs: runs[:1], "two runs"),
        (lambda runs: [runs[0], runs[0]], "given twice"),
        (lambda runs: [runs[0], replace(runs[1], subject="other")], "one subject"),
    ],
)
def test_runs_that_cannot_check_each_other_are_refused(change, message):
    runs, labels, _ = simulated_runs(n_runs=2)
    with pytest.raises(ValueError, match=message):
        cb.crossnobis(change(runs), labels[: len(change(runs))])


@pytest.mark.parametrize(
    ("kind", "method"), [("rho_a", "rho-a"), ("spearman", "spearman"), ("pearson", "corr")]
)
def test_correlations_and_the_noise_ceiling_equal_rsatoolboxs(kind, method):
    from rsatoolbox.inference import boot_noise_ceiling
    from rsatoolbox.rdm import RDMs, compare

    rng = np.random.default_rng(0)
    model = rng.integers(3, size=21).astype(float)
    subjects = model + rng.normal(size=(7, 21))
    models = np.broadcast_to(model, subjects.shape)
    theirs = compare(RDMs(subjects), RDMs(model[None]), method)[:, 0]
    np.testing.assert_allclose(similarity.model_fits(subjects, models, kind), theirs)
    found = similarity.model_summary(subjects, models, kind)
    ceiling = boot_noise_ceiling(RDMs(subjects), method)
    np.testing.assert_allclose([found["ceiling_low"], found["ceiling_high"]], ceiling)
    expected = stats.ttest_1samp(theirs, 0, alternative="greater").pvalue
    assert found["p_value"] == pytest.approx(expected)


def test_models_are_compared_on_the_pairs_that_both_predict():
    subjects = np.random.default_rng(0).normal(size=(5, 10))
    whole = np.tile(np.arange(10.0), (5, 1))
    models = {"whole": whole, "reversed": np.where(whole < 6, -whole, np.nan)}
    (found,) = similarity.model_differences(subjects, models, "pearson")
    gains = [2 * np.corrcoef(own[:6], range(6))[0, 1] for own in subjects]
    assert found["difference"] == pytest.approx(np.mean(gains))
    assert found["p_value"] == pytest.approx(stats.ttest_1samp(gains, 0).pvalue)


def test_one_subject_has_a_correlation_and_neither_a_test_nor_a_ceiling():
    found = similarity.model_summary(np.array([[1.0, 2, 4]]), np.array([[0.0, 1, 2]]), "spearman")
    assert found["correlation"] == pytest.approx(1)
    assert np.isnan([found[key] for key in ("p_value", "ceiling_low", "ceiling_high")]).all()


@pytest.mark.slow
def test_without_signal_distances_average_zero_and_tests_seldom_reject():
    """A small part of the null benchmark."""
    groups = [null.group_distances(classes, n) for classes in null.STUDIES for n in range(20)]
    assert abs(null.z_score(np.vstack(groups).mean(axis=1))) < 3
    counts = np.sum([list(null.rejections(group).values()) for group in groups], axis=0)
    assert counts.any() and counts.max() <= stats.binom.ppf(0.995, len(groups), 0.05)


@pytest.mark.slow
def test_slow_noise_in_a_regular_design_adds_nothing_to_the_distances():
    found = null.noise_distances("ABCABC", ["slow"], 8)
    assert len(found) >= 12 and abs(null.z_score(found)) < 3


@pytest.mark.parametrize(
    ("model", "kinds"), [([1, 2, 2, 2, 2, 3], ["noise"]), ([3, 2, 2, 2, 2, 1], [])]
)
def test_a_model_that_holds_rare_classes_close_can_fit_noise(model, kinds, recwarn):
    runs, labels, _ = simulated_runs(classes=list("abcd"), class_weights=[1, 1, 5, 5], signal=0)
    study = study_of(runs, labels, np.arange(len(runs)))
    assert ModelFit(list("abcd"), {"": model}).own_confounds(study, "") == kinds
    assert len(recwarn) == len(kinds)
