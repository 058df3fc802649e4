"""Tests over many regions and times, against SciPy and against counting by hand."""

import importlib
import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from workflows import REPOSITORY

from chronobold.evaluation import flips
from chronobold.evaluation.significance import group_maximum


def t_of(values, axis=0):
    return stats.ttest_1samp(values, 0, axis=axis).statistic


def every_flip(values):
    signs = np.array(list(itertools.product([1, -1], repeat=len(values))))
    return [t_of(values * own[:, None]) for own in signs]


def max_t_test(excess):
    return flips.Tester.of_regions().against_zero(excess).p


def cluster_test(excess):
    """Each cluster's cells (ROI, times...), mass and p."""
    shape = excess.shape[1:]
    test = flips.Tester.over_time(shape).against_zero(excess.reshape(len(excess), -1))
    masses = dict.fromkeys(test.strength[test.strength > 0])
    return [
        SimpleNamespace(
            cells=np.argwhere(test.strength.reshape(shape) == mass),
            mass=mass,
            p_value=test.p[test.strength == mass][0],
        )
        for mass in masses
    ]


def test_the_corrected_p_is_the_share_of_flips_with_a_larger_maximum():
    excess = np.random.default_rng(0).normal([2, 1, 0, 0, -1], size=(7, 5))
    largest = np.max(every_flip(excess), axis=1)
    expected = [(largest >= t - 1e-9).mean() for t in t_of(excess)]
    assert max_t_test(excess) == pytest.approx(expected)


def test_a_region_is_tested_in_the_subjects_that_have_it():
    excess = np.random.default_rng(0).normal(0.5, size=(7, 2))
    excess[:2, 0], excess[1:, 1] = np.nan, np.nan
    exact = stats.permutation_test(
        [excess[2:, 0]], t_of, permutation_type="samples", alternative="greater"
    )
    found = max_t_test(excess)
    assert found[0] == pytest.approx(exact.pvalue) and np.isnan(found[1])


def test_clusters_are_runs_of_large_t_and_do_not_cross_rois():
    excess = np.random.default_rng(1).normal(size=(7, 2, 6))
    excess[:, 0, 3:] += 2
    excess[:, 1, 3:5] += 2

    def masses(t):
        runs = (itertools.groupby(own, lambda v: v > stats.t.ppf(0.95, 6)) for own in t)
        return [sum(run) for own in runs for is_large, run in own if is_large]

    null = [max(masses(t.reshape(2, 6)), default=0) for t in every_flip(excess.reshape(7, -1))]
    found, expected = cluster_test(excess), masses(t_of(excess))
    assert {each.cells[0, 0] for each in found} == {0, 1}
    assert [each.mass for each in found] == pytest.approx(expected)
    shares = [np.mean(np.array(null) >= mass - 1e-9) for mass in expected]
    assert [each.p_value for each in found] == pytest.approx(shares)


def test_a_square_in_the_matrix_is_one_cluster():
    excess = np.random.default_rng(0).normal(size=(14, 1, 6, 6)) - 1
    excess[:, 0, 2:5, 1:3] += 4
    (found,) = cluster_test(excess)
    assert found.cells.tolist() == [[0, a, b] for a in (2, 3, 4) for b in (1, 2)]
    assert found.p_value < 0.01


@pytest.mark.parametrize("independent", [True, False])
def test_relabellings_correct_for_regions_of_unequal_spread(independent):
    rng, spread = np.random.default_rng(0), np.array([0.1, 1, 1, 5])[:, None]
    draws = rng.normal(size=(150, 3, 4, 40)) * spread
    least = [group_maximum(d[..., 0], d[..., 1:], independent).min() for d in draws]
    assert 1 <= (np.array(least) <= 0.05).sum() <= stats.binom.ppf(0.99, 150, 0.05)
    planted = group_maximum(draws[0, ..., 0] + [0.5, 0, 0, 0], draws[0, ..., 1:], independent)
    assert (planted <= 0.05).tolist() == [True, False, False, False]


@pytest.mark.slow
def test_without_signal_the_groups_tests_seldom_claim_an_effect(monkeypatch):
    monkeypatch.syspath_prepend(REPOSITORY)
    rates = importlib.import_module("benchmarks._null_groups").group_rates(16, 10)
    assert np.mean([claims for _, claims in rates.values()]) < 0.125
    assert all(abs(excess) < 0.04 for excess, _ in rates.values())
