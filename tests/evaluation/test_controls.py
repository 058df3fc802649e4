"""Controls alone, the evidence beyond them, their removal and matching, on simulated subjects."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import _confounded_studies as studies
from benchmarks._engine import decoding
from chronobold.core.errors import InputError
from chronobold.core.runs import Space
from chronobold.core.target import CLASSES, Angle, Number
from chronobold.evaluation.controls import bases
from chronobold.evaluation.controls.alone import explains_fully, ridge_predictions
from chronobold.evaluation.controls.matching import MOST_DIFFERENCE, matched
from chronobold.evaluation.controls.removal import Removal, with_controls, without_controls
from chronobold.evaluation.distances import crossnobis
from chronobold.evaluation.searchlight.maps import search
from chronobold.evaluation.searchlight.sweep import Spheres
from chronobold.evaluation.shared_order import subjects_sharing_an_order
from chronobold.stages.controls import control_scores

LSS = studies.method("lss")
pytestmark = pytest.mark.filterwarnings("ignore::chronobold.core.errors.DataWarning")


def test_only_the_control_that_goes_with_the_class_is_above_chance():
    subject = studies.confounded_subject(0, curve="U")
    rows = control_scores(studies.mean_signal(subject.study), subject.variables, ["roi"])
    above = {row["variable"] for row in rows if row["p_holm"] <= 0.05 and "roi" not in row}
    assert above - {"all"} == {"response_time"}


def test_a_controls_decoder_is_scikit_learns_ridge():
    from sklearn.linear_model import Ridge

    rng = np.random.default_rng(0)
    columns, values = bases.spline(rng.normal(size=80), 5), rng.normal(size=60)
    expected = Ridge(alpha=1).fit(columns[:60], values).predict(columns[60:])
    assert ridge_predictions(columns[:60], values, columns[60:], Number()) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("curve", studies.CURVES)
def test_a_brain_that_follows_a_control_has_nothing_beyond_it(curve):
    subjects = [studies.confounded_subject(seed, curve) for seed in range(6)]
    scored = [studies.decoded(subject.study, LSS) for subject in subjects]
    found = list(map(studies.beyond, subjects, scored))
    assert np.mean([each.score for each in scored]) > 0.56
    assert abs(np.mean([each.r for each in found])) < 0.1  # three standard errors
    assert sum(each.p_value <= 0.05 for each in found) <= 1


def test_a_pattern_is_found_beyond_the_controls_and_survives_their_removal():
    subject = studies.confounded_subject(0, pattern=0.25)
    assert studies.beyond(subject, studies.decoded(subject.study, LSS)).p_value < 0.01
    for study in (studies.removed(subject), studies.balanced(subject)):
        assert studies.decoded(study, LSS).score > 0.62


def test_there_is_no_test_beyond_a_control_that_is_the_class():
    subject = studies.confounded_subject(0)
    twin = replace(subject, variables={"hand": np.concatenate(subject.study.labels)})
    assert np.isnan(studies.beyond(twin, studies.decoded(subject.study, LSS)).p_value)


@pytest.mark.parametrize("how", [LSS, studies.method("joint"), studies.method("lss", 10)])
def test_removal_brings_the_score_to_chance_and_not_below(how):
    subjects = [studies.confounded_subject(seed) for seed in range(6)]
    scores = [studies.decoded(studies.removed(subject), how).score for subject in subjects]
    assert np.mean(scores) == pytest.approx(0.5, abs=0.045)


def test_removal_is_fitted_on_the_training_runs_alone():
    study = studies.removed(studies.confounded_subject(0))
    spoiled = [study.runs[0].with_series(study.runs[0].data[::-1] * 5), *study.runs[1:]]
    first, second = (without_controls(study.folds[0], runs) for runs in (study.runs, spoiled))
    assert not np.allclose(first[1].data, study.runs[1].data)
    for one, other in zip(first[1:], second[1:], strict=True):
        assert np.array_equal(one.data, other.data)


def test_removal_inside_a_run_reads_no_test_scan():
    from chronobold.core.folds import inner_folds

    runs = studies.removed(studies.confounded_subject(0)).runs[:1]
    fold = inner_folds(runs)[2]
    (estimator,) = Removal.fit(fold, runs).estimators.values()
    assert estimator.any() and np.abs(estimator[:, fold.testing(runs)[0].scans]).max() < 1e-7


def test_more_regressors_than_the_scans_can_bear_are_refused():
    study = studies.confounded_subject(0).study
    values = np.random.default_rng(0).normal(size=(studies.N_RUNS, studies.N_TRIALS, 40))
    runs = with_controls(study.runs, [run.trials for run in study.runs], values)
    with pytest.raises(InputError, match="degrees of freedom"):
        without_controls(study.folds[0], runs)


def test_the_searchlights_fast_path_removes_as_each_fold_would():
    study = studies.removed(studies.confounded_subject(1, pattern=0.2, n_voxels=27))
    space = Space(np.ones((3, 3, 3), bool), np.diag([3.0, 3, 3, 1]))
    study = replace(study, runs=[replace(run, space=space) for run in study.runs])
    for fold in study.folds[:2]:
        one = replace(study, folds=[fold])
        by_hand = replace(one, runs=list(without_controls(fold, study.runs)))
        fast, slow = (
            search(each, decoding("joint"), Spheres(4.0)).scores for each in (one, by_hand)
        )
        assert fast == pytest.approx(slow, abs=1e-6)


def test_distances_lose_what_a_removed_control_explains():
    subjects = [studies.confounded_subject(seed) for seed in range(4)]
    plain = np.mean([crossnobis(s.study.runs, s.study.labels).pairs for s in subjects])
    left = np.mean([crossnobis(studies.removed(s).runs, s.study.labels).pairs for s in subjects])
    assert abs(left) < 0.25 * plain


@given(st.integers(0, 1000), st.integers(2, 4), st.integers(1, 3))
def test_matched_classes_have_equal_numbers_and_means_in_every_cell(seed, n_classes, n_variables):
    rng = np.random.default_rng(seed)
    labels, cells = rng.integers(n_classes, size=240), np.arange(240) // 120
    variables = {str(n): rng.normal(size=240) + 0.5 * (labels == 0) for n in range(n_variables)}
    kept = matched(variables, labels, cells, np.arange(n_classes))
    assert kept.any()
    for cell in np.unique(cells[kept]):
        members = [kept & (cells == cell) & (labels == name) for name in range(n_classes)]
        assert len({own.sum() for own in members}) == 1
        means = [np.mean([v[own].mean() / v.std() for v in variables.values()]) for own in members]
        is_simple = (n_classes, n_variables) == (2, 1)
        assert abs(means[0] - np.mean(means[1:])) <= (MOST_DIFFERENCE + 1e-9 if is_simple else 0.15)


def test_classes_that_overlap_keep_a_third_of_their_trials_even_in_short_runs():
    labels, cells = np.arange(320) % 4, np.arange(320) // 32
    variables = {"x": np.random.default_rng(0).normal(size=320)}
    assert matched(variables, labels, cells, np.arange(4)).mean() > 1 / 3


def test_categories_and_missing_values_are_matched_exactly():
    labels = np.array(list("aaabbb"))
    for values in (np.array(list("lrrlll")), np.array([np.nan, 1, 1, np.nan, np.nan, np.nan])):
        assert matched({"x": values}, labels, np.zeros(6), np.unique(labels)).sum() == 2


def test_a_control_explains_fully_only_what_is_its_function():
    rng = np.random.default_rng(0)
    values, noise = rng.normal(size=(2, 200))
    assert explains_fully(values, np.digitize(values, [-1, 0, 0.5]) % 3, CLASSES)
    assert explains_fully(np.sign(values), values > 0, CLASSES)
    assert explains_fully(values, np.abs(values), Number())
    assert explains_fully(values, 60 * values % 180, Angle(180))
    assert not explains_fully(values, values + 0.3 * noise > 0, CLASSES)
    assert not explains_fully(values, values + 0.5 * noise, Number())
    mostly_missing = np.where(np.arange(200) < 5, values, np.nan)
    assert not explains_fully(mostly_missing, np.arange(200) // 100, CLASSES)


def orders(rng, n_subjects, trials, n_runs=3):
    labels = [rng.permutation(list(trials)) for _ in range(n_subjects * n_runs)]
    return np.repeat([f"s{n}" for n in range(n_subjects)], n_runs), labels


def test_subjects_who_share_an_order_are_found_even_in_other_runs():
    subjects, labels = orders(np.random.default_rng(0), 6, "ab" * 20)
    labels[3:6] = labels[:3]
    labels[17] = labels[6]
    assert subjects_sharing_an_order(subjects, labels, CLASSES) == {"s0", "s1", "s2", "s5"}


@pytest.mark.parametrize("trials", ["ab" * 4, "abcdefgh", "ab" * 20, "aaab" * 10])
def test_orders_that_were_drawn_apart_are_seldom_called_shared(trials):
    rng = np.random.default_rng(0)
    found = [subjects_sharing_an_order(*orders(rng, 20, trials), CLASSES) for _ in range(60)]
    assert sum(map(bool, found)) <= 3
