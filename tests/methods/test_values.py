"""Numbers and angles as targets, on simulated runs in memory."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import Ridge
from sklearn.svm import SVR
from studies import make_study, simulated_runs

import chronobold as cb
from chronobold.core.estimators import lss_operator
from chronobold.core.runs import share_kernel
from chronobold.core.target import Angle, Number, target_of
from chronobold.evaluation.api import cross_validated, study_of
from chronobold.evaluation.engine import CrossValidation
from chronobold.evaluation.relabelling import Relabelling
from chronobold.evaluation.study import Method
from chronobold.methods.features.selection import EstimateCache, FeatureOptions, select
from chronobold.methods.registry import METHODS, decoder_class

pytestmark = pytest.mark.xdist_group("values")

NUMBER, ANGLE = {"target": "number"}, {"target": "angle", "period": 180.0}
ABLE = ["joint", "time_domain", "lss", "lsa", "spatiotemporal", "average"]


@cache
def planted(target, seed=0, **options):
    return simulated_runs(
        seed, target=target, **{"n_runs": 3, "signal": 3.0, "intervals_s": [5.0, 8.0]} | options
    )


def scored(decoder, runs, labels):
    predicted = decoder.fit(runs[1:], labels[1:]).predict(runs[0])
    return target_of(decoder.target, decoder.period).score(labels[0], predicted, 0 * predicted)


@pytest.mark.parametrize("given", [NUMBER, ANGLE], ids=["number", "angle"])
@pytest.mark.parametrize("kind", ABLE)
def test_a_method_finds_what_was_planted_and_predicts_the_same_once_saved(kind, given, tmp_path):
    runs, labels, truth = planted(given["target"])
    decoder = decoder_class(kind)(**given)
    assert scored(decoder, runs, labels) > 0.35
    patterns = decoder.maps()["patterns"].values.reshape(len(truth.classes), -1, 64).sum(axis=1)
    assert all(
        np.corrcoef(*pair)[0, 1] > 0.5 for pair in zip(patterns, truth.patterns, strict=True)
    )
    cb.save_model(decoder, tmp_path)
    again = cb.load_model(tmp_path).prediction_rows(runs[0])
    for row, before in zip(again, decoder.prediction_rows(runs[0]), strict=True):
        assert row == pytest.approx(before, abs=0.01)
        assert set(row) == ({"predicted", "sd"} if kind == "joint" else {"predicted"})


@pytest.mark.parametrize("kind", sorted(set(METHODS) - {*ABLE, "pattern", "adaptive"}))
def test_the_other_methods_refuse_numbers(kind):
    with pytest.raises(ValueError, match="predicts only classes"):
        decoder_class(kind)(**NUMBER).fit(*planted("number")[:2])


@pytest.mark.parametrize("shape", [(3, 3, 3), (6, 6, 6)], ids=["few voxels", "many"])
def test_the_ridge_is_scikit_learns_on_run_centred_betas(shape):
    runs, labels, _ = planted("number", shape=shape)
    betas = [lss_operator(run) @ run.data for run in runs]
    centred = np.vstack([each - each.mean(axis=0) for each in betas[1:]])
    scale = (centred**2).sum() / min(centred.shape)
    ridge = Ridge(2 * scale, fit_intercept=False)
    ridge.fit(centred, np.concatenate([each - each.mean() for each in labels[1:]]))
    expected = ridge.predict(betas[0] - np.vstack(betas[1:]).mean(axis=0)) + np.mean(labels[1:])
    ours = cb.LSS(**NUMBER, ridge_penalty=2).fit(runs[1:], labels[1:]).predict(runs[0])
    np.testing.assert_allclose(ours, expected, atol=1e-3)


def test_a_regressor_is_the_same_by_name_and_as_an_object():
    runs, labels, _ = planted("number")
    named = cb.LSS(**NUMBER, regressor="sklearn.svm.SVR", regressor_options={"C": "3"})
    score = scored(named, runs, labels)
    assert 0.4 < score == scored(cb.LSS(**NUMBER, regressor=SVR(C=3)), runs, labels)
    assert score != scored(cb.LSS(**NUMBER, regressor=SVR()), runs, labels)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regressor": "collections.Counter"}, "no scikit-learn regressor"),
        ({"regressor": "sklearn.svm.SVC"}, "no scikit-learn regressor"),
        ({"regressor": "lasso"}, "not found"),
        ({"regressor": "sklearn.svm.SVR", "regressor_options": {"c": 1}}, "do not fit"),
        ({"regressor": "sklearn.svm.SVR", "regressor_options": {"C": "-1"}}, "'C' parameter"),
        ({"target": "angle"}, "positive period"),
        ({"period": 180}, "positive period"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        cb.LSS(**NUMBER | options).fit(*planted("number")[:2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda own: np.r_[np.nan, own[1:]], "finite numbers"),
        (lambda own: own.astype(str), "finite numbers"),
        (lambda own: 0 * own + own[0], "vary within"),
    ],
)
def test_labels_that_cannot_be_learnt_are_refused(change, message):
    runs, labels, _ = planted("number")
    for use in (cb.LSS(**NUMBER).fit, lambda *data: cb.cross_validate(cb.LSS(**NUMBER), *data)):
        with pytest.raises(ValueError, match=message):
            use(runs, list(map(change, labels)))


@pytest.mark.parametrize("decoder", [cb.Joint, cb.LSS, cb.TimeDomain])
def test_predictions_follow_the_units_of_a_number_and_the_zero_of_an_angle(decoder):
    def predicted(given, change):
        runs, labels, _ = planted(given["target"])
        return decoder(**given).fit(runs[1:], list(map(change, labels[1:]))).predict(runs[0])

    in_ms = predicted(NUMBER, lambda own: 500 + 1000 * own)
    np.testing.assert_allclose((in_ms - 500) / 1000, predicted(NUMBER, np.array), atol=1e-3)
    turned = predicted(ANGLE, lambda own: (own + 70) % 180 - 180)
    assert np.abs(Angle(180).errors(predicted(ANGLE, np.array) + 70, turned)).max() < 0.1


def test_joint_gains_on_close_trials_and_its_intervals_cover():
    gains, covered = [], []
    for seed in range(6):
        runs, labels, _ = simulated_runs(seed, target="number", intervals_s=[3.0], n_trials=60)
        joint = cb.Joint(**NUMBER)
        gains.append(scored(joint, runs, labels) - scored(cb.LSS(**NUMBER), runs, labels))
        errors = joint.predict(runs[0]) - labels[0]
        covered.append(np.abs(errors) < 1.645 * joint.predict_sd(runs[0]))
    assert np.mean(gains) > 0.08
    assert 0.85 <= np.mean(covered) <= 0.95


@pytest.mark.parametrize("n_runs", [2, 3])
def test_joint_predicts_the_same_from_the_scans_kernel(n_runs):
    runs, labels, _ = planted("number", shape=(7, 7, 7), n_runs=n_runs)
    scores = [scored(cb.Joint(**NUMBER), each, labels) for each in (runs, share_kernel(runs))]
    assert 0.6 < scores[0] == pytest.approx(scores[1], abs=1e-4)


def test_the_anova_of_a_number_is_each_voxels_regression_within_runs():
    runs, labels, truth = planted("number")
    estimates = EstimateCache()
    found = select(FeatureOptions(n_voxels=8), runs, labels, estimates, target=Number())
    betas = np.concatenate([stats.zscore(b := estimates.of(run)[:, 5]) * b.std() for run in runs])
    r = stats.pearsonr(betas, np.concatenate([each - each.mean() for each in labels]))[0]
    assert found.scores[5] == pytest.approx(r**2 / (1 - r**2) * (len(betas) - 4), rel=1e-3)
    assert truth.informative[found.chosen > 0].all()


def test_r_is_not_negative_because_the_training_mean_falls_as_the_test_value_rises():
    rng = np.random.default_rng(0)
    true, runs = rng.normal(size=400), np.arange(400) // 100
    means = (true.sum() - true) / 399
    predicted = means + 1e-3 * rng.normal(size=400)
    assert np.corrcoef(true, predicted)[0, 1] < -0.9
    assert abs(Number().score(true, predicted, runs, means)) < 0.15
    assert abs(Number().score(true + 5 * runs, 5.0 * runs + rng.normal(size=400), runs)) < 0.15


@pytest.mark.parametrize("by", ["runs", "folds"])
def test_r_does_not_depend_on_how_widely_each_folds_predictions_spread(by):
    true, noise = np.random.default_rng(0).normal(size=(2, 40))
    parts = np.arange(40) // 10
    runs, baseline = (parts, 0 * true) if by == "runs" else (0 * parts, 0.1 * parts)
    expected = np.mean([np.corrcoef(true[parts == n], noise[parts == n])[0, 1] for n in range(4)])
    predicted = baseline + noise * 10.0**parts
    assert Number().score(true, predicted, runs, baseline) == pytest.approx(expected)


def test_an_angles_error_is_the_shorter_way_round():
    figures = Angle(180).metrics(np.array([179.0, 10]), np.array([1.0, 100]), np.zeros(2))
    assert figures == pytest.approx({"mae": 46, "fidelity": (np.cos(np.radians(4)) - 1) / 2})


def test_angles_that_lean_one_way_have_a_chance_above_zero():
    runs = planted("angle")[0]
    labels = list(np.random.default_rng(0).normal(0, 15, (3, 48)))
    result = cb.cross_validate(cb.LSS(**ANGLE), runs, labels, permutations=19)
    assert result.chance > 0.7 and result.score == pytest.approx(result.chance, abs=0.03)
    assert result.interval[0] < result.chance and result.p_value > 0.05


def test_numbers_are_relabelled_by_shifts_which_keep_their_drift():
    runs, labels, _ = planted("number")
    relabelling = Relabelling.for_design(runs, labels, target=Number())
    assert relabelling.name == "shift trials" and not relabelling.caveats()
    drawn = relabelling.draw(1)[0]
    assert any(np.array_equal(drawn, np.roll(labels[0], step)) for step in range(1, 48))
    result = cb.cross_validate(cb.LSS(**NUMBER), runs, labels, permutations=19)
    assert result.p_value == 0.05 and result.interval[0] > 0 and np.isnan(result.balanced_accuracy)
    assert result.mae == pytest.approx(np.abs(np.subtract(result.predicted, labels)).mean())


@pytest.mark.parametrize("method", ["anova", "forest", "pca", "supervoxel"])
@pytest.mark.parametrize("given", [NUMBER, ANGLE], ids=["number", "angle"])
def test_every_selector_keeps_what_was_planted(method, given):
    runs, labels, _ = planted(given["target"])
    study = study_of(runs, labels, np.arange(3), target_of(**given))
    features = FeatureOptions(method=method, fraction=0.3, n_trees=40)
    assert (
        cross_validated(CrossValidation(study, Method("", METHODS["lss"], given, features))).score
        > 0.4
    )


@pytest.mark.parametrize("decoder", [cb.Joint, cb.LSS])
@pytest.mark.parametrize("scheme", ["block", "trial"])
def test_folds_inside_one_run_find_a_planted_number(decoder, scheme):
    runs, labels, _ = planted("number", n_runs=1)
    study = make_study(runs, [np.full(48, "")], scheme=scheme)
    study = replace(study, labels=labels, target=Number())
    method = Method("", METHODS[decoder.__name__.lower()], NUMBER, FeatureOptions(method="none"))
    assert cross_validated(CrossValidation(study, method)).score > 0.4
