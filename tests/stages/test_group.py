"""Statistics over subjects, and what the report says of them."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from chronobold.evaluation.inference import Confounding, Inference
from chronobold.evaluation.over_subjects import holm
from chronobold.evaluation.scores import Scored
from chronobold.evaluation.significance import group_null, p_value, prevalence
from chronobold.io.results import write_csv
from chronobold.report import headline
from chronobold.report.results import Results
from chronobold.report.settings import ReportSettings
from chronobold.stages import score_tables as subject_tables
from chronobold.stages.score_tables import group_differences, group_summary
from chronobold.stages.summary import Result, Scoring, write_summary

COMPARED = ["roi", "method", "other", "descriptive", "p_descriptive"]
HITS = {"x": [30, 26, 34, 28, 24], "y": [24, 24, 26, 22, 22], "z": [18, 20, 16, 22, 20]}


def results_of(hits):
    """Each subject has 40 trials of two classes, in four runs."""
    trial = np.arange(40)
    true, run = trial % 2, trial // 2 % 4
    return {
        (f"{subject:02d}", "roi", method): Scored(
            ["a", "b"], true, np.where(trial < count, true, 1 - true), run, run, trial
        )
        for method, counts in hits.items()
        for subject, count in enumerate(counts)
    }


def summary_of(results, independent=True, nulls=()):
    nulls = list(nulls) or [None] * len(results)
    pairs = zip(results.items(), nulls, strict=True)
    tested = [Result(key, (), scored, null=null) for (key, scored), null in pairs]
    return group_summary(tested, Inference(independent))


def test_holms_correction_by_hand():
    np.testing.assert_allclose(holm([0.04, 0.01, 0.03, 0.6]), [0.09, 0.04, 0.09, 0.6])
    np.testing.assert_allclose(holm([np.nan, 0.02, 0.7]), [np.nan, 0.06, 1])


def test_the_test_against_chance_matches_scipy():
    rows = summary_of(results_of(HITS))
    for row, counts in zip(rows, HITS.values(), strict=True):
        scores = np.array(counts) / 40
        expected = stats.ttest_1samp(scores, 0.5, alternative="greater").pvalue
        assert row["p_value"] == pytest.approx(expected)
        interval = stats.ttest_1samp(scores, 0.5).confidence_interval()
        assert (row["ci_low"], row["ci_high"]) == pytest.approx(tuple(interval))
    assert min(row["p_holm"] for row in rows) == 3 * min(row["p_value"] for row in rows)


def test_paired_comparisons_match_scipy_and_are_corrected_for_their_number():
    rows = list(group_differences(results_of(HITS), True))
    expected = [stats.ttest_rel(*pair).pvalue for pair in itertools.combinations(HITS.values(), 2)]
    assert [row["p_value"] for row in rows] == pytest.approx(expected)
    assert min(row["p_holm"] for row in rows) == pytest.approx(3 * min(expected))
    assert (rows[2]["n_better"], rows[2]["n_worse"], rows[2]["descriptive"]) == (4, 0, False)


def test_subjects_who_train_each_other_are_tested_only_by_permuting_them_together():
    results = results_of({"x": [30, 30]})
    assert np.isnan(summary_of(results, False)[0]["p_value"])
    (row,) = summary_of(results, False, np.array([[0.9, 0.9, 0.4], [0.7, 0.4, 0.9]]))
    assert row["p_value"] == 2 / 4  # only the first relabelling's mean, 0.8, reaches 0.75
    assert "prevalence" not in row


def test_independent_subjects_relabellings_combine_as_if_all_were_enumerated():
    scores = np.random.default_rng(0).random((3, 10))
    means = np.mean(list(itertools.product(*scores)), axis=1)
    null = group_null(scores[:, 0], list(scores[:, 1:]), True)
    exact = (means >= scores[:, 0].mean() - 1e-12).mean()
    assert p_value(scores[:, 0].mean(), null) == pytest.approx(exact, abs=0.005)


def test_prevalence_inverts_the_binomial_test():
    bound = stats.binomtest(12, 20, alternative="greater").proportion_ci().low
    assert prevalence(12, 20, 99) == pytest.approx(((0.6 - 0.05) / 0.95, (bound - 0.05) / 0.95))
    assert prevalence(0, 20, 99) == (0, 0)
    assert np.isnan(prevalence(0, 20, 18)).all()  # no p-value can reach 0.05


@pytest.mark.parametrize("share", [0.0, 0.3, 0.8])
def test_the_bound_on_prevalence_exceeds_the_truth_in_at_most_one_study_of_twenty(share):
    chances = stats.binom.pmf(np.arange(16), 15, share + (1 - share) * 0.05)
    too_high = [prevalence(count, 15, 199)[1] > share for count in range(16)]
    assert 0 < chances @ too_high <= 0.05


def verdict(hits, folder, permutations=0, design=None):
    results = results_of(hits)
    null = np.full(permutations, 0.5) if permutations else None
    confounding = Confounding.of_row(design or {})
    tested = [Result(key, (), scored, confounding, null) for key, scored in results.items()]
    write_summary(tested, [], Scoring(), folder / "summary.csv", folder / "predictions.csv")
    write_csv(folder / "group.csv", group_summary(tested, Inference()))
    write_csv(folder / "group_differences.csv", group_differences(results, True), COMPARED)
    write_csv(folder / "group_controls.csv", [], ["variable", "roi", "score", "p_holm"])
    write_csv(folder / "differences.csv", subject_tables.differences(results), COMPARED)
    write_csv(folder / "fold_scores.csv", subject_tables.fold_scores(results))
    units = sorted({subject for subject, _, _ in results})
    cv = {"both_ways": False, "train": None, "test": None}
    config = {"permutations": permutations, "cv": cv, "controls": {"enabled": False}}
    settings = ReportSettings(
        config=config, simulated=True, units=units, rois=["roi"], methods=hits
    )
    report = Results(str(folder), settings, units)
    return " ".join(getattr(each, "text", "") for each in headline.headline_section(report).blocks)


@pytest.mark.parametrize(
    ("hits", "phrases"),
    [
        (HITS, ["x did best, with 71.0%", "That is above chance", "significant after correction"]),
        ({"z": HITS["z"]}, ["not shown to be above chance"]),
        ({"x": [24], "y": [22]}, ["includes chance", "could be noise", "only descriptive"]),
        ({"x": [36, 36]}, ["90.0% accuracy over 2 subjects (chance", "p = 0.250"]),
    ],
)
def test_the_headline_claims_no_more_than_the_tests_show(hits, phrases, tmp_path):
    text = verdict(hits, tmp_path)
    assert [phrase for phrase in phrases if phrase not in text] == [], text


@pytest.mark.parametrize(
    ("count", "phrase"), [(19, "19 are too few"), (39, "The highest is above chance")]
)
def test_the_headline_says_when_the_permutations_are_too_few_to_correct(count, phrase, tmp_path):
    assert phrase in verdict({"x": [38], "y": [30]}, tmp_path, count)


def test_the_summary_job_loads_no_slow_library():
    code = "import sys, chronobold.stages.summary, chronobold.stages.job; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "scipy.stats", "sklearn", "nibabel"} & set(loaded)


@pytest.mark.parametrize(
    ("hits", "permutations", "untested", "is_claimed"),
    [
        ([38], 0, "", False),
        ([38], 99, "", True),
        ([38], 99, "order", False),
        ([38, 36, 37], 0, "", False),
        ([38, 36, 37], 99, "", False),
    ],
)
def test_a_repeated_order_is_claimed_only_by_a_test_that_allows_for_it(
    hits, permutations, untested, is_claimed, tmp_path
):
    design = {"confounds": "order", "confounds_untested": untested}
    text = verdict({"x": hits}, tmp_path, permutations, design)
    assert "repeat one order" in text and "lies above chance" not in text
    assert ("That is above chance" in text) == is_claimed
