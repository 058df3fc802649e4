"""A subject's figures and intervals, against scikit-learn, scipy and hand calculations."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

from chronobold.evaluation.scores import (
    Scored,
    accuracy_interval,
    calibration_error,
    clusters,
    log_loss,
    paired_difference,
)
from chronobold.io.results import read_csv, write_csv
from chronobold.stages import score_tables as subject_tables
from chronobold.stages.summary import Scoring, read_nulls, read_results, write_summary


def scored(correct):
    """Two alternating classes; `correct` has shape (runs, trials), and each run is a fold."""
    correct = np.asarray(correct, bool)
    run, onset = np.indices(correct.shape).reshape(2, -1)
    true = onset % 2
    return Scored(["a", "b"], true, np.where(correct.ravel(), true, 1 - true), run, run, onset)


def with_hits(counts, n_trials=20):
    return scored(np.arange(n_trials) < np.array(counts)[:, None])


@pytest.fixture
def unequal():
    rng = np.random.default_rng(0)
    true, probabilities = rng.choice(3, 200, p=[0.6, 0.3, 0.1]), rng.dirichlet([1, 1, 1], 200)
    run = np.arange(200) // 50
    return Scored(
        list("abc"), true, probabilities.argmax(axis=1), run, run, np.arange(200.0), probabilities
    )


def test_scores_of_unequal_classes_match_scikit_learn(unequal):
    pair = unequal.true, unequal.predicted
    assert unequal.balanced_accuracy == pytest.approx(metrics.balanced_accuracy_score(*pair))
    np.testing.assert_array_equal(unequal.confusion, metrics.confusion_matrix(*pair))
    weights = 1 / np.bincount(unequal.true)[unequal.true]
    expected = metrics.log_loss(unequal.true, unequal.probabilities, sample_weight=weights)
    assert log_loss(unequal.probabilities, unequal.true) == pytest.approx(expected)
    assert (unequal.chance, unequal.score_chance) == ((unequal.true == 0).mean(), 1 / 3)
    rows = list(subject_tables.sensitivity({("01", "roi", "m"): unequal}))
    precision, recall = metrics.precision_recall_fscore_support(*pair)[:2]
    assert [row["precision"] for row in rows] == pytest.approx(precision)
    assert [row["sensitivity"] for row in rows] == pytest.approx(recall)


def test_calibration_error_by_hand():
    # Two trials at 0.95 with one right, and two at 0.65 with both: (0.45 + 0.35) / 2.
    probabilities = np.array([[0.95, 0.05], [0.95, 0.05], [0.65, 0.35], [0.35, 0.65]])
    assert calibration_error(probabilities, np.array([0, 1, 0, 1])) == pytest.approx(0.4)


def test_runs_that_differ_widen_the_interval():
    even, uneven = (accuracy_interval(with_hits(each)) for each in ([14] * 8, [8, 20] * 4))
    assert uneven[0] < even[0] - 0.05 and even[0] < 0.7 < even[1] < uneven[1] - 0.05


@pytest.mark.parametrize("hits", [0, 14, 20])
def test_an_interval_is_never_narrower_than_that_of_independent_trials(hits):
    low, high = accuracy_interval(with_hits([hits] * 8))
    wilson = stats.binomtest(8 * hits, 160).proportion_ci(method="wilson")
    assert 0 <= low <= wilson.low + 1e-9 and wilson.high - 1e-9 <= high <= 1
    assert high - low < 1.5 * (wilson.high - wilson.low)


def test_too_few_runs_are_cut_into_stretches():
    np.testing.assert_array_equal(clusters(with_hits([4, 4], 8)), np.arange(16) // 2)
    np.testing.assert_array_equal(clusters(with_hits([4] * 9, 8)), np.arange(72) // 8)


def test_a_paired_difference_is_nadeau_and_bengios_t_test():
    first, second = [14, 16, 12, 18, 16, 14, 20, 12], [12, 16, 14, 12, 10, 14, 16, 10]
    gains = (np.array(first) - second) / 20
    error = np.sqrt((1 / 8 + 1 / 7) * gains.var(ddof=1))
    estimate = paired_difference(with_hits(first), with_hits(second))
    assert (estimate.low, estimate.high) == pytest.approx(
        stats.t.interval(0.95, 7, gains.mean(), error)
    )
    assert estimate.p_value == pytest.approx(2 * stats.t.sf(gains.mean() / error, 7))


def test_methods_that_agree_get_no_p_value_and_other_trials_are_refused():
    assert np.isnan(paired_difference(with_hits([9] * 8), with_hits([9] * 8)).p_value)
    with pytest.raises(ValueError, match="same trials"):
        paired_difference(with_hits([9] * 8), with_hits([9] * 7))


def test_each_interval_between_trials_is_scored_on_equally_many():
    intervals = np.r_[np.nan, np.tile([2.0, 2.0, 6.0], 13)]
    results = {("01", "roi", "m"): scored([intervals == 6])}
    rows = list(subject_tables.accuracy_by_interval(results, {"01": intervals}, 0))
    found = [(r["interval_s"], r["n_trials"], r["n_trials_all"], r["accuracy"]) for r in rows]
    assert found == [(2, 13, 26, 0), (6, 13, 13, 1)]


@pytest.mark.parametrize(
    ("intervals", "counts", "edges"),
    [
        ([1.6, 3.2, 4.8, 12.4, 14, 15.6], [264, 120, 72, 20, 20, 20], [1.6, 3.2, 4.8, 15.6]),
        ([3, 4, 30], [50, 50, 2], [3, 4]),
        (np.arange(1, 41), 1, [10, 20, 30, 40]),
    ],
)
def test_rests_do_not_make_a_designs_own_intervals_share_a_bin(intervals, counts, edges):
    assert subject_tables.interval_bins(np.repeat(intervals, counts)).tolist() == edges


def test_a_folds_difference_is_from_the_mean_of_the_methods():
    results = {("01", "roi", "x"): with_hits([20, 10]), ("01", "roi", "y"): with_hits([10, 10])}
    assert [row["difference"] for row in subject_tables.fold_scores(results)] == [0.25, -0.25, 0, 0]


def test_the_summary_keeps_labels_as_text_and_counts_ties_against_the_score(tmp_path):
    where = {"subject": "01", "roi": "=v", "method": "m"}
    pairs = [("01", "01"), ("01", "01"), ("01", "1"), ("1", "1")]  # balanced: (2/3 + 1) / 2
    rows = [
        where | {"session": "", "run": "1", "onset": i, "fold": i, "true": t, "predicted": p}
        for i, (t, p) in enumerate(pairs)
    ]
    write_csv(tmp_path / "in.csv", rows)
    null = [
        where | {"permutation": n, "balanced_accuracy": score}
        for n, score in [(4, 0.5), (1, 5 / 6), (2, 1.0), (3, 0.0)]
    ]
    write_csv(tmp_path / "null.csv", null)
    nulls = read_nulls([tmp_path / "null.csv"])
    assert nulls["01", "=v", "m"] == pytest.approx([5 / 6, 1, 0, 0.5])
    write_csv(tmp_path / "design.csv", [{"subject": "01"}])
    names = {"predictions": "in", "permutations": "null", "designs": "design"}
    files = SimpleNamespace(variables=[], **{k: [tmp_path / f"{n}.csv"] for k, n in names.items()})
    write_summary(
        read_results(files, Scoring().target),
        [],
        Scoring(),
        tmp_path / "s.csv",
        tmp_path / "p.csv",
    )
    (row,) = read_csv(tmp_path / "s.csv")
    figures = [float(row[name]) for name in ("accuracy", "balanced_accuracy", "chance", "p_value")]
    assert figures == pytest.approx([3 / 4, 5 / 6, 3 / 4, 3 / 5])
    assert (row["subject"], row["roi"], row["log_loss"]) == ("01", "=v", "")


def test_intervals_allow_for_the_folds_shared_training_trials():
    # Nearest mean on pure noise in many dimensions, where the folds' scores move together most.
    rng, run = np.random.default_rng(0), np.arange(160) // 20
    true = np.arange(160) % 2
    scores, covered = [], []
    for _ in range(600):
        samples = rng.normal(size=(160, 200))
        votes = (samples @ samples.T * (run[:, None] != run)) @ (2 * true - 1)
        study = Scored(["a", "b"], true, (votes > 0).astype(int), run, run, np.arange(160))
        low, high = accuracy_interval(study)
        scores.append(study.balanced_accuracy)
        covered.append(low <= 0.5 <= high)
    assert np.var(scores) / (0.25 / 160) == pytest.approx(1 + 2 / np.pi, abs=0.25)
    assert 0.935 <= np.mean(covered) <= 0.985
