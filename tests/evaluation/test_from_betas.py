"""Runs of betas, and pooled trials, in the engine."""

from dataclasses import replace

import numpy as np
import pytest
from studies import box_space, simulated_runs

import chronobold as cb
from chronobold.core.runs import Events
from chronobold.evaluation.confounding import confounds


def beta_runs(seed, n_runs=8, n_repeats=1, signal=0.0, n_classes=6):
    """Conditions come in one order, as a tool lists them. Voxels share their noise."""
    rng, labels = np.random.default_rng(seed), np.repeat(np.arange(n_classes), n_repeats)
    noise = rng.normal(size=(n_runs, len(labels), 64)) @ (
        np.eye(64) + rng.normal(size=(64, 64)) / 8
    )
    betas = (
        noise + rng.normal(size=(n_runs, 1, 64)) + signal * rng.normal(size=(n_classes, 64))[labels]
    )
    return [cb.Run.from_betas(own, space=box_space()) for own in betas], [labels] * n_runs


@pytest.mark.parametrize(("n_runs", "n_repeats"), [(2, 1), (4, 1), (8, 1), (4, 3)])
def test_distances_between_betas_of_noise_average_zero(n_runs, n_repeats):
    means = [cb.crossnobis(*beta_runs(seed, n_runs, n_repeats)).pairs.mean() for seed in range(150)]
    assert abs(np.mean(means)) < 3 * np.std(means) / np.sqrt(150)
    assert cb.crossnobis(*beta_runs(0, n_runs, n_repeats, 1.0)).pairs.mean() > 4 * np.std(means)


def test_the_order_in_which_a_tool_lists_its_betas_is_no_confound():
    runs, labels = beta_runs(0, n_repeats=4, signal=0.5)
    assert not confounds(runs, labels)
    assert "order" in {
        c.kind for c in confounds([replace(r, has_onsets=True) for r in runs], labels)
    }
    found = cb.cross_validate(cb.Pattern(classifier="lda"), runs, labels, permutations=19)
    assert found.p_value == 0.05 and found.null.mean() == pytest.approx(1 / 6, abs=0.03)


def test_the_searchlights_methods_agree_on_betas_and_methods_of_scans_refuse_them():
    runs, labels = beta_runs(0, signal=0.5)
    joint, lss = (
        cb.searchlight(runs, labels, radius_mm=4, method=m).score for m in ("joint", "lss")
    )
    assert joint == pytest.approx(lss, abs=1e-6) and joint.mean() > 0.05
    with pytest.raises(ValueError, match="needs scans"):
        cb.Joint().fit(runs, labels)


def pooled(run, labels):
    classes = np.unique(labels)
    members = np.fromiter((run.trials[labels == name] for name in classes), object, len(classes))
    firsts = Events([own.onsets[0] for own in members], 1.0, members=members)
    return replace(run, trials=firsts), classes


def test_pooled_trials_of_noise_stay_at_chance_and_those_with_a_pattern_do_not():
    def score(seed, signal):
        runs, labels, _ = simulated_runs(seed, signal=signal, n_runs=6, n_trials=24)
        found = cb.cross_validate(
            cb.LSA(classifier="lda"), *zip(*map(pooled, runs, labels), strict=True)
        )
        return found.score

    scores = [score(seed, 0) for seed in range(30)]
    assert np.mean(scores) == pytest.approx(0.25, abs=3 * np.std(scores) / np.sqrt(30))
    assert score(0, 4) > 0.7
