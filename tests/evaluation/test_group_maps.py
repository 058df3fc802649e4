"""Tests of maps, against SciPy's labelling and permutation test."""

import itertools

import numpy as np
import pytest
from scipy import ndimage, stats

from benchmarks._searchlight_studies import box, hairpin
from chronobold.core.space import Grayordinates, Grid, Space, Structure
from chronobold.evaluation import flips
from chronobold.evaluation.clusters import edges_of

SHAPE = (5, 4, 3)
EDGES = edges_of(box(SHAPE, (2.0, 3.0, 7.0)))


def subjects(count, seed=0):
    maps = np.random.default_rng(seed).normal(size=(count, 60))
    maps[:, :18] += 1.2
    return maps


def plain_strength(t, dof, correction):
    t = t.reshape(SHAPE)
    if correction == "max":
        return np.maximum(t, 0).ravel()
    if correction == "cluster_mass":
        excess = np.maximum(t - stats.t.isf(0.01, dof), 0)
        labels = ndimage.label(excess)[0].ravel()
        return np.bincount(labels, excess.ravel())[labels]
    z, total = stats.norm.isf(stats.t.sf(t, dof)), np.zeros(60)
    for height in np.arange(0.1, z.max(), 0.1):
        labels = ndimage.label(z > height)[0].ravel()
        total += (labels > 0) * np.bincount(labels)[labels] ** 0.5 * height**2 * 0.1
    return total


@pytest.mark.parametrize("correction", ["tfce", "cluster_mass", "max"])
def test_corrected_p_is_that_of_a_plain_loop_over_all_flips(correction):
    maps = subjects(6)
    flipped = (maps * np.c_[list(signs)] for signs in itertools.product([1, -1], repeat=6))
    ts = [stats.ttest_1samp(each, 0).statistic for each in flipped]
    strengths = np.array([plain_strength(t, 5, correction) for t in ts])
    expected = (strengths.max(axis=1)[:, None] >= strengths[0] - 1e-9).mean(axis=0)
    found = flips.Tester(EDGES, correction, cluster_p=0.01).against_zero(maps)
    np.testing.assert_allclose(found.t, ts[0])
    np.testing.assert_allclose(found.p, expected)
    assert len(set(expected)) > 1
    assert found.least_p == 1 / 64


def test_groups_are_compared_both_ways_as_scipy_does():
    first, second = subjects(4) - 1, subjects(5, 1)[:, ::-1] * 2

    def largest(one, other):
        return np.abs(
            stats.ttest_ind(
                first_and_second[one], first_and_second[other], equal_var=False
            ).statistic
        ).max()

    first_and_second = np.vstack([first, second])
    samples = (np.arange(4), np.arange(4, 9))
    expected = stats.permutation_test(samples, largest, vectorized=False, alternative="greater")
    found = flips.Tester(EDGES, "max").between(first, second)
    assert found.p.min() == pytest.approx(expected.pvalue)
    np.testing.assert_allclose(found.t, stats.ttest_ind(first, second, equal_var=False).statistic)


def test_a_two_sided_test_finds_a_negative_region_which_a_one_sided_one_does_not():
    tester, maps = flips.Tester(EDGES, n_draws=199), -subjects(14)
    assert tester.against_zero(maps).p[:18].min() > 0.5
    assert np.median(tester.against_zero(maps, two_sided=True).p[:18]) <= 0.05


def test_equal_scores_give_finite_statistics():
    found = flips.Tester(EDGES).against_zero(np.tile(np.arange(60) < 12, (6, 1)) * 0.5)
    np.testing.assert_allclose(found.p, np.where(np.arange(60) < 12, 1 / 64, 1))


def test_clusters_of_grayordinates_stay_in_their_structure():
    meshes = hairpin(4, 2)[1]
    voxels = [Structure(name, np.array([[x, 0, 0], [x, 1, 0]])) for x, name in enumerate("AB")]
    cortex = Structure("CORTEX_LEFT", np.array([0, 1, 6, 7]), 8)
    geometry = Grayordinates((cortex, *voxels), Grid((2, 2, 1), np.eye(4)))
    edges = edges_of(Space.of(np.ones(8, bool), geometry), meshes)
    assert edges.T.tolist() == [[0, 1], [2, 3], [4, 5], [6, 7]]
