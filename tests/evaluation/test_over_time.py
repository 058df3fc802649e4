"""Time courses of simulated responses whose timing is known."""

import importlib
from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from studies import make_study
from workflows import REPOSITORY

import chronobold as cb
from chronobold.core.deconvolution import Deconvolution
from chronobold.core.hrf import event_regressors
from chronobold.evaluation.engine import CrossValidation, held_out
from chronobold.evaluation.inference import Confounding, Inference
from chronobold.evaluation.over_time import (
    DecodeOverTime,
    TimecourseOptions,
    _accuracy_without_means,
)
from chronobold.evaluation.questions.decode import Decode
from chronobold.methods.features.selection import FeatureOptions
from chronobold.stages.timecourse_tests import clusters

TIMES, ONSETS = 2.0 * np.arange(250), 10 + 24.0 * np.arange(20)


def slow_design(values, phases, n_runs=3):
    """Each of the `phases` (start, stop) has a pattern of its own, scaled by the trials' values."""
    rng, runs, labels = np.random.default_rng(0), [], []
    patterns, lags = rng.normal(size=(len(phases), 30)), TIMES[:, None] - ONSETS
    for _ in range(n_runs):
        labels.append(rng.permutation(values))
        series = rng.normal(size=(len(TIMES), 30))
        for (start, stop), pattern in zip(phases, patterns, strict=True):
            series += np.outer(((lags >= start) & (lags <= stop)) @ labels[-1], pattern)
        runs.append(cb.Run.from_arrays(series, 2.0, ONSETS, 1.0, high_pass_s=None))
    return runs, labels


@pytest.mark.parametrize("estimate", ["scans", "deconvolved"])
def test_the_score_rises_when_a_pattern_does_and_carries_over_only_within_it(estimate):
    runs, labels = slow_design([-1, 1] * 10, [(4, 6), (10, 12)])
    found = cb.timecourse(runs, labels, estimate=estimate, generalise=True, evidence_from_s=(4, 6))
    assert found.times_s[found.scores > 0.8].tolist() == [4, 6, 10, 12]
    assert found.times_s[found.matrix[3] > 0.95].tolist() == [4, 6]
    assert found.chance.tolist() == [0.5] * 10
    evidence = np.vstack(found.evidence)[np.concatenate(labels) == 1, :, 1].mean(axis=0)
    assert found.times_s[evidence > 0.9].tolist() == [4, 6]


def test_each_cell_is_what_scikit_learn_gets_from_the_scans():
    runs, labels = slow_design([-0.25, 0.25] * 10, [(4, 6)], n_runs=2)
    found = cb.timecourse(runs, [np.sign(each) for each in labels], (2, 6), generalise=True)
    for (train, test), score in np.ndenumerate(found.matrix):
        predicted = []
        for tested in (0, 1):
            seen = runs[1 - tested].data[(ONSETS // 2).astype(int) + 1 + train]
            unseen = runs[tested].data[(ONSETS // 2).astype(int) + 1 + test]
            scale = np.sqrt(seen.var(axis=0).mean())
            model = LogisticRegression(tol=1e-8).fit(seen / scale, labels[1 - tested] > 0)
            predicted += list(model.predict(unseen / scale))
        assert score == pytest.approx(
            balanced_accuracy_score(np.concatenate(labels) > 0, predicted)
        )


def test_a_number_has_a_time_course_too():
    runs, labels = slow_design(np.linspace(-1, 1, 20), [(4, 6)])
    found = cb.timecourse(runs, labels, (0, 10), target="number", estimate="deconvolved")
    assert found.times_s[found.scores > 0.6].tolist() == [4, 6]


@pytest.mark.parametrize("scheme", ["run", "block"])
def test_no_test_label_changes_a_deconvolved_prediction(scheme):
    runs, labels = slow_design([-1, 1] * 10, [(4, 6)])
    study = make_study(runs, [each.astype(str) for each in labels], scheme=scheme)
    study = replace(study, folds=study.folds[:1])
    changed = [
        np.where(t, "1", own) for t, own in zip(study.folds[0].test, study.labels, strict=True)
    ]
    options = TimecourseOptions(range_s=(4, 6), estimate="deconvolved")
    method = options.scan_method(study.target, FeatureOptions(n_voxels=10))
    question, validation = DecodeOverTime(Decode(), options), CrossValidation(study, method)
    ((first, second),) = held_out(question, [validation], [study.labels, changed])
    assert np.array_equal(first.values["evidence"], second.values["evidence"])


def noiseless(signs, onsets, delay_s=6.0):
    series = event_regressors(TIMES, onsets, np.ones(len(onsets)), delay_s) @ signs
    return cb.Run.from_arrays(series[:, None], 2.0, onsets, 1.0, zscore=False)


@pytest.mark.parametrize("delay_s", [5.0, 8.0])
def test_deconvolution_recovers_a_response_of_any_delay_among_neighbours_that_repeat(delay_s):
    rng, lags = np.random.default_rng(0), np.arange(-4.0, 16, 2)
    onsets = 10 + 2.0 * rng.integers(1, 4, (120, 110)).cumsum(axis=1)
    signs = np.where(rng.random((120, 110)) < 0.8, 1.0, -1.0).cumprod(axis=1)
    runs = [noiseless(*each, delay_s) for each in zip(signs, onsets, strict=True)]
    found = []
    for index, run in enumerate(runs):  # each is unmixed as the run before it would be
        fitted = Deconvolution.fit([runs[index - 1]], [signs[index - 1][:, None]], lags)
        found.append(fitted.operator(run) @ run.data[:, 0] @ signs[index] / 110)
    true = event_regressors(lags, np.zeros(1), np.ones(1), delay_s)[:, 0]
    assert np.mean(found, axis=0) == pytest.approx(true, abs=0.08 * true.max())


def test_evidence_with_a_skew_and_no_mean_scores_no_more_than_its_chance():
    true = np.repeat([0, 1], 50)
    margin = np.tile([1.0, 1, 1, 1, -4], 20) * (2 * true - 1)
    assert _accuracy_without_means(np.column_stack([-margin, margin]), true) == pytest.approx(0.8)
    shifted = margin + 10 * (2 * true - 1)
    assert _accuracy_without_means(np.column_stack([-shifted, shifted]), true) == pytest.approx(0.8)


def test_an_order_that_cannot_be_deconvolved_is_warned_of():
    signs = np.tile([1.0, -1.0], 55)
    with pytest.warns(cb.DataWarning, match="cannot be told apart in time"):
        Deconvolution.fit(
            [noiseless(signs, 10 + 4.0 * np.arange(110))], [signs[:, None]], TIMES[:8]
        )


@pytest.mark.slow
def test_with_neighbours_that_repeat_only_the_scans_decode_before_the_onset(monkeypatch):
    monkeypatch.syspath_prepend(REPOSITORY)
    null = importlib.import_module("benchmarks._null_groups")
    studies = [null.rapid_subject(seed, signal=2, repeats=0.8) for seed in range(12)]
    scans, deconvolved = (
        np.mean([null.over_time(s, estimate=kind, range_s=(-2, 6))[:, 0] for s in studies], axis=0)
        for kind in ("scans", "deconvolved")
    )
    assert scans[:2].mean() > 0.05 and abs(deconvolved[:2].mean()) < 0.03
    assert deconvolved[-1] > 0.2


def test_subjects_with_other_times_get_no_test():
    rows = [
        {"subject": s, "roi": "r", "train_s": t, "test_s": t, "score": "0.9", "chance": "0.5"}
        for s, t in (("a", "2"), ("b", "2.5"))
    ]
    with pytest.warns(cb.DataWarning, match="step_s"):
        assert clusters(rows, None, dict.fromkeys("ab", Confounding()), Inference()) == []
