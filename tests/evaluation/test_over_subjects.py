"""Comparisons within subjects, against scipy's."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_rel

from chronobold.evaluation.inference import Confounding, Inference, between_groups
from chronobold.evaluation.over_subjects import (
    bayes_factor,
    evidence_differences,
    mean_estimate,
    p_above_zero,
    p_of_mean,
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


@pytest.mark.parametrize(("n", "mean"), [(3, 1.0), (8, -0.6), (20, 0.1), (20, 0.9), (200, 0.3)])
def test_the_bayes_factor_is_the_integral_over_positive_effects(n, mean):
    import pingouin
    from scipy import integrate, stats

    values = stats.zscore(np.random.default_rng(0).normal(size=n), ddof=1) + mean
    t = mean * np.sqrt(n)

    def weighted(effect):
        return stats.nct.pdf(t, n - 1, effect * np.sqrt(n)) * stats.halfcauchy.pdf(
            effect, 0, 0.5**0.5
        )

    expected = integrate.quad(weighted, 0, abs(mean) + 8 / np.sqrt(n), points=[abs(mean)])[0]
    assert bayes_factor(values) == pytest.approx(expected / stats.t.pdf(t, n - 1), rel=1e-4)
    both = (bayes_factor(values) + bayes_factor(-values)) / 2
    assert both == pytest.approx(pingouin.bayesfactor_ttest(float(t), n, r=0.5**0.5), rel=1e-6)


def test_there_is_no_bayes_factor_without_a_spread():
    assert np.isnan([bayes_factor(np.array(each)) for each in ([0.1], [0.5, 0.5])]).all()


def test_the_studys_correction_spares_tests_that_are_alike_and_is_holms_for_few_subjects():
    excess = np.repeat(np.random.default_rng(1).normal(0.4, size=(12, 1)), 10, axis=1)
    plain = np.full(10, p_of_mean(excess[:, 0]))
    assert (plain <= (found := Inference().over_study(excess, plain))).all()
    assert (found < 2 * plain + 3 / 4096).all()
    assert Inference().over_study(excess[:7], plain) == pytest.approx(10 * plain)
    assert Inference(False).over_study(excess, plain) == pytest.approx(10 * plain)
