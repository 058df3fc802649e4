import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier
from studies import simulated_runs

from chronobold.methods.features.forest import class_importances, grow_tree, permutation_importance
from chronobold.methods.features.selection import EstimateCache, FeatureOptions, select


def problem(counts=(30, 20, 10), n_features=12):
    """Feature 0 marks class 0, and feature 1 marks class 1 less clearly."""
    codes = np.repeat(np.arange(len(counts)), counts)
    samples = np.random.default_rng(0).normal(size=(len(codes), n_features)).astype(np.float32)
    samples[:, 0] += 3 * (codes == 0)
    samples[:, 1] += 2 * (codes == 1)
    return samples, codes


def sensitivity_lost(tree, samples, codes, feature, order, n_classes):
    shuffled = samples.copy()
    shuffled[:, feature] = samples[order, feature]
    lost = 1.0 * (tree.predict(samples) == codes) - (tree.predict(shuffled) == codes)
    return [lost[codes == each].mean() if each in codes else np.nan for each in range(n_classes)]


def test_the_importance_equals_a_plain_loop_over_trees_and_features():
    samples, codes = problem(counts=(30, 20, 3))  # some trees leave out none of the rare class
    losses = np.zeros((25, 3, 12))
    for index, loss in enumerate(losses):
        rng = np.random.default_rng([7, index])
        tree, unseen = grow_tree(samples, codes, rng)
        assert tree.tree_.n_node_samples[0] == len(codes) - len(unseen)
        used = sorted(set(tree.tree_.feature) - {-2})
        orders = rng.permuted(np.tile(np.arange(len(unseen)), (len(used), 1)), axis=1)
        for feature in range(12):
            order = orders[used.index(feature)] if feature in used else rng.permutation(len(unseen))
            loss[:, feature] = sensitivity_lost(
                tree, samples[unseen], codes[unseen], feature, order, 3
            )
    assert np.isnan(losses).any()
    found = class_importances(samples, codes, n_trees=25, seed=7)
    np.testing.assert_allclose(found, np.nanmean(losses, axis=0), atol=1e-12)


def test_it_agrees_with_shuffling_the_trees_of_scikit_learns_own_forest():
    samples, codes = problem(counts=(30, 30, 30), n_features=5)
    forest = RandomForestClassifier(200, random_state=1).fit(samples, codes)
    rng, losses = np.random.default_rng(1), []
    for tree, seen in zip(forest.estimators_, forest.estimators_samples_, strict=True):
        unseen = np.setdiff1d(np.arange(len(codes)), seen)
        given = tree, samples[unseen], codes[unseen]
        losses.append(
            [sensitivity_lost(*given, each, rng.permutation(len(unseen)), 3) for each in range(5)]
        )
    found = permutation_importance(samples, codes, n_trees=500)
    np.testing.assert_allclose(found, np.mean(losses, axis=(0, 2)), atol=0.03)
    # Impurity credits the three features of pure noise; shuffling does not.
    assert np.abs(found[2:]).max() < 0.03 < forest.feature_importances_[2:].min() < found[1]


def test_threads_change_nothing_and_the_seed_does():
    one, many, other = (
        permutation_importance(*problem(), 30, seed, n_jobs)
        for seed, n_jobs in [(0, 1), (0, 3), (1, 1)]
    )
    np.testing.assert_array_equal(one, many)
    assert not np.array_equal(one, other)


@pytest.mark.parametrize(("kept", "count"), [({}, 10), ({"n_voxels": 25}, 25)])
@pytest.mark.slow
def test_the_top_voxels_are_mostly_those_with_information_planted_at_4_to_10_s(kept, count):
    design = {"n_runs": 5, "n_trials": 20, "intervals_s": [24, 25, 26], "classes": ["a", "b"]}
    runs, labels, truth = simulated_runs(shape=(10, 10, 10), information="window", **design)
    chosen = (
        select(FeatureOptions(method="forest", **kept), runs, labels, EstimateCache()).chosen > 0
    )
    assert chosen.sum() == count
    assert truth.informative[chosen].mean() >= 0.8 > 0.35 > truth.informative.mean()


def test_samples_that_no_forest_can_use_are_refused():
    samples, codes = problem()
    with pytest.raises(ValueError, match="two classes"):
        permutation_importance(samples, 0 * codes)
    samples[3, 3] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        permutation_importance(samples, codes)
