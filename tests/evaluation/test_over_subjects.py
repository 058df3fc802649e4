"""Comparisons within subjects, against scipy's."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel

from chronobold.evaluation.inference import Confounding, between_groups
from chronobold.evaluation.over_subjects import (
    evidence_differences,
    mean_estimate,
    p_above_zero,
    welch,
)
from chronobold.evaluation.significance import p_value


def test_an_untrained_class_is_compared_by_paired_tests_of_standardised_evidence():
    evidence = np.random.default_rng(0).normal(size=(8, 3, 10)) + np.array([[1], [-1], [0.5]])
    evidence *= np.arange(1, 9)[:, None, None]  # each subject's decoder has a scale of its own
    index = pd.MultiIndex.from_product(
        [range(8), [*"abc"], range(10)], names=["subject", "true", "n"]
    )
    trials = pd.DataFrame({"score_a": evidence.ravel(), "score_b": 0.0}, index).reset_index()
    rows = evidence_differences(trials.assign(roi="brain", method="lss"), "a", "b")
    means = evidence.mean(axis=2) / evidence.std(axis=(1, 2), ddof=1)[:, None]
    assert [(row["true"], row["other"]) for row in rows] == [("c", "a"), ("c", "b")]
    for row, other in zip(rows, means.T, strict=False):
        assert row["difference"] == pytest.approx((means[:, 2] - other).mean())
        assert row["p_value"] == pytest.approx(ttest_rel(means[:, 2], other).pvalue)


def test_subjects_who_all_score_the_same_get_the_sign_test():
    assert p_above_zero(mean_estimate(np.full(6, 0.75))) == 1 / 64
    assert p_above_zero(mean_estimate(np.full(6, -0.75))) == 63 / 64
    assert np.isnan(mean_estimate(np.zeros(6)).p_value)


def test_groups_that_do_not_vary_are_tested_by_exchanging_their_subjects():
    assert welch(np.ones(4), np.full(4, 0.5)).p_value == 2 / 70
    assert welch(np.ones(4), np.full(3, 0.5)).p_value == 1 / 35


def test_a_missing_score_is_never_significant():
    assert np.isnan(p_value(np.nan, np.zeros(99)))
    assert p_value(1.0, np.array([0.0, np.nan, np.nan])) == 3 / 4


@pytest.mark.parametrize(("classes", "is_supported"), [([3, 3], True), ([2, 2], False)])
def test_groups_with_unequal_chance_support_no_claim(classes, is_supported, recwarn):
    assert between_groups([Confounding()], [3, 3], classes).is_supported == is_supported
    assert len(recwarn) == (not is_supported)
