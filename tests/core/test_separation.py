"""The two sides of a fold inside a run share no noise."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import toeplitz
from studies import accuracy, make_study, run_method

import chronobold as cb
from chronobold.core.errors import InputError
from chronobold.core.runs import RunKey
from chronobold.evaluation.schemes import CvOptions, Trial, assign_roles, cycle_length
from chronobold.methods.learn.ridge import ScanRidge

ONSETS = 10 + 24.0 * np.arange(12)
MOTION = np.random.default_rng(0).normal(size=(155, 6)).cumsum(axis=0)


def sides(raw, fold=1, labels="abc" * 4):
    run = cb.Run.from_arrays(raw, 2.0, ONSETS, 12.0, confounds=MOTION, zscore=False)
    study = make_study([run], [np.array(list(labels))], scheme="trial")
    (training,), _ = study.folds[fold].training(study.runs, study.labels)
    return training, study.folds[fold].testing(study.runs)[0]


def test_what_the_test_scans_hold_does_not_reach_the_training_side():
    raw = np.random.default_rng(1).normal(size=(155, 5))
    training, testing = sides(raw)
    changed = sides(raw + 20 * testing.scans[:, None] * raw[::-1])[0]
    np.testing.assert_allclose(changed.data, training.data, atol=1e-3)
    np.testing.assert_allclose(
        training.products(testing), training.data @ testing.data.T, atol=1e-4
    )


@pytest.mark.parametrize(("coefficient", "limit"), [(0, 1e-5), (0.5, 0.01), (0.9, 0.01)])
def test_the_sides_are_uncorrelated_in_white_and_in_slow_noise(coefficient, limit):
    # With this "series", products of scans are their covariances.
    training, testing = sides(np.linalg.cholesky(toeplitz(coefficient ** np.arange(155))))
    shared = np.ix_(training.scans, testing.scans)
    assert np.abs(training.products(testing)[shared]).max() < limit
    assert np.abs(testing.products(testing)[shared]).max() > 0.05  # as the whole run was cleaned


@pytest.mark.parametrize(("kind", "order"), [("lss", "ab" * 6), ("average", "abc" * 4)])
@pytest.mark.slow
def test_a_regular_design_does_not_decode_white_noise(kind, order, tmp_path):
    scores = []
    for seed in range(10):
        raw = np.random.default_rng(seed).normal(size=(155, 1728))
        space = cb.Space(np.ones((12, 12, 12), bool), np.eye(4))
        run = cb.Run.from_arrays(raw, 2.0, ONSETS, 12.0, space=space)
        study = make_study([run], [np.array(list(order))], scheme="trial")
        scores.append(accuracy(run_method(study, kind, tmp_path)))
    assert np.mean(scores) == pytest.approx(1 / len(set(order)), abs=0.13)  # 120 trials


def test_one_run_of_noise_gets_a_large_penalty():
    def penalty(seed):
        rng = np.random.default_rng(seed)
        raw, onsets = rng.normal(size=(155, 1000)), 10 + 5.0 * np.arange(57)
        run = cb.Run.from_arrays(raw, 2.0, onsets, 1.0, confounds=MOTION)
        return cb.TimeDomain().fit([run], [rng.permutation(list("abc") * 19)]).penalty_

    assert np.median([penalty(seed) for seed in range(7)]) > 1000


def test_stretches_of_one_run_are_predicted_alike_in_the_primal_and_the_dual():
    rng = np.random.default_rng(0)
    run = cb.Run.from_arrays(rng.normal(size=(155, 20)), 2.0, ONSETS, 12.0)
    padded = replace(run, series=np.pad(run.data, ((0, 0), (0, 200))))
    courses = [run.filter.apply(rng.normal(size=(155, 2)))]
    left_out = [ScanRidge([each]).left_out(courses, 30.0)[0] for each in (run, padded)]
    np.testing.assert_allclose(*left_out, atol=1e-4)


def roles(labels, interval=24, **cv):
    trials = [Trial(0, interval * index, 12, label) for index, label in enumerate(labels)]
    signs = {"test": "T", "train": "-", "gap": " ", "unused": "."}
    folds = assign_roles("sub-1", [RunKey("run-1", "1", "", "1")], trials, CvOptions(**cv))
    return ["".join(signs[role] for role in fold) for fold in folds]


@pytest.mark.parametrize(
    ("order", "length"),
    [("ab" * 6, 2), ("aabb" * 3, 4), ("abcabcacabcabc", 3), ("abbaaabbbaab", 1), ("aaaabbbb", 1)],
)
def test_a_regular_order_is_recognised_even_with_a_trial_missing(order, length):
    assert cycle_length(order) == length


@pytest.mark.parametrize("scheme", ["trial", "block"])
def test_whole_cycles_are_tested_together(scheme):
    assert roles("abc" * 3, 30, scheme=scheme) == ["TTT------", "---TTT---", "------TTT"]


@pytest.mark.parametrize("order", ["abbaaabbbaab", "aabaaaabbaaaaabaaa"])
def test_the_training_classes_do_not_tell_which_trial_is_left_out(order):
    counts = {
        tuple(sum(pair == (name, "-") for pair in zip(order, fold, strict=True)) for name in "ab")
        for fold in roles(order, 30, scheme="trial")
    }
    assert len(counts) == 1


def test_a_class_that_cannot_be_on_both_sides_is_refused():
    with pytest.raises(InputError, match="would test b with no trial of that class"):
        roles("aaaabbaaaa", scheme="trial")
