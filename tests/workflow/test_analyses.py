"""Several analyses of one simulated study, through the real workflow."""

import json
import re

import forks
import numpy as np
import pandas as pd
import pytest
from contexts import write_contexts
from scipy import stats
from sklearn.metrics import roc_auc_score
from workflows import REPOSITORY

import chronobold as cb
from chronobold.stages.config import full_settings
from chronobold.workflow.loading import check_config, load_config
from chronobold.workflow.planning import make_plan

pytestmark = pytest.mark.xdist_group("analyses")

MEMORY = {"task": "memory"}
BASE = {
    "bids_dir": "study",
    "task": ["localizer", "memory"],
    "preprocess": {"brain_mask": "brain.nii"},
    "events": {"classes": ["face", "house"], "where": {"correct": 1}, "keep": ["response_time"]},
    "features": "none",
    "methods": ["lss"],
}
ANALYSES = {
    "shared": {
        "events": {"where": MEMORY},
        "cv": {"train": {"context": "a"}, "test": {"context": "b"}, "both_ways": True},
        "rois": {"brain": {}, "half": {"mask": "half.nii"}},
    },
    "=<own>": {"cv": {"train": {"task": "localizer"}, "test": MEMORY | {"context": "c"}}},
    "tasks": {
        "events": {"classes": ["face", "house", "imagined"]},
        "cv": {"train": {"task": "localizer"}, "test": MEMORY | {"context": ["a", "b"]}},
        "permutations": 19,
    },
}
EVIDENCE = {
    "events": ANALYSES["tasks"]["events"],
    "cv": {"train": {"task": "localizer"}, "test": {"trial_type": "imagined"}},
}


def run(folder, analyses, *words):
    (folder / "config.json").write_text(json.dumps(BASE | {"analyses": analyses}))
    start = ["--snakefile", REPOSITORY / "Snakefile", "--configfile", "config.json", "--cores", 2]
    return [job.rule for job in forks.run("snakemake", [*words, *start], folder)[0]]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analyses").resolve()
    write_contexts(folder / "study", n_subjects=2)
    return folder


@pytest.fixture(scope="module")
def done(study):
    return study, run(study, ANALYSES)


def table(done, name):
    frame = pd.read_csv(done[0] / "results" / f"{name}.csv", dtype={"subject": str})
    return frame.replace("'=<own>", "own")


@pytest.mark.slow
class TestThroughTheWorkflow:
    def test_patterns_carry_over_where_they_were_planted_and_nowhere_else(self, done):
        scores = table(done, "summary").query("roi == 'brain'").groupby("analysis")
        means = scores["balanced_accuracy"].mean()
        assert means["shared"] > 0.9 and means["tasks"] > 0.9
        assert abs(means["own"] - 0.5) < 0.2
        assert set(scores.get_group("tasks")["p_value"]) == {0.05}

    def test_analyses_share_the_cleaning_and_equal_rois(self, done):
        assert [done[1].count(name) for name in ("ingest", "preprocess", "rois")] == [2, 2, 2]
        assert {rule for rule in done[1] if rule.startswith("rois__")} == {"rois__shared"}

    def test_every_table_names_its_analysis_and_there_is_one_report(self, done):
        results = done[0] / "results"
        for path in results.glob("*.csv"):
            assert path.read_text().startswith("analysis,"), path.name
        assert set(table(done, "permutations")["analysis"]) == {"tasks"}
        (page,) = (path for path in results.rglob("*.html") if path.is_file())
        headings = re.findall("<h2>(.*)</h2>", page.read_text())
        assert headings == ["Overview", "shared", "=&lt;own&gt;", "tasks"]

    def test_only_the_selected_trials_are_tested_and_each_keeps_its_columns(self, done):
        trials = table(done, "predictions").query("analysis == 'shared' and roi == 'brain'")
        for (subject, run), own in trials.groupby(["subject", "run"]):
            name = f"sub-{subject}_task-memory_run-{run[0]}_events.tsv"
            events = pd.read_csv(next(done[0].rglob(name)), sep="\t")
            chosen = events.query("correct == 1 and context != 'c' and trial_type != 'imagined'")
            own = own.sort_values("onset")
            assert list(own["response_time"]) == list(chosen["response_time"])
            assert list(own["cv_side"] == "train") == list(chosen["context"] == "a")
        assert set(trials["task"]) == {"memory"}

    def test_an_untrained_class_gets_evidence_and_no_accuracy(self, done):
        trials = table(done, "predictions").query("analysis == 'tasks'")
        imagined = trials.query("true == 'imagined'")
        assert len(imagined) == 36 and not imagined["cv_scored"].any()
        assert (imagined["score_face"] > imagined["score_house"]).mean() > 0.9
        summary = table(done, "summary").query("analysis == 'tasks'")
        assert summary["n_trials"].sum() == len(trials) - 36
        assert set(summary["balanced_chance"]) == {0.5}
        assert "Untrained class" in (done[0] / "results/report.html").read_text()

    def test_the_auc_of_one_fold_is_scikit_learns(self, done):
        own = "analysis == 'own' and subject == '01'"
        trials = table(done, "predictions").query(own)
        margin = trials["score_face"] - trials["score_house"]
        expected = roc_auc_score(trials["true"] == "face", margin)
        assert table(done, "summary").query(own)["auc"].item() == pytest.approx(expected)

    def test_analyses_and_rois_are_compared_by_paired_t_tests(self, done):
        scores = table(done, "summary").set_index(["analysis", "roi"]).sort_index()
        scores = scores["balanced_accuracy"]
        row = table(done, "analysis_differences").query("analysis == 'shared' and other == 'own'")
        expected = stats.ttest_rel(scores["shared", "brain"], scores["own", "brain"])
        assert row["p_value"].item() == pytest.approx(expected.pvalue)
        gain = scores["shared", "brain"].mean() - scores["shared", "half"].mean()
        assert table(done, "roi_differences")["difference"].item() == pytest.approx(gain)

    def test_load_runs_gives_what_the_workflow_decoded(self, done, monkeypatch):
        monkeypatch.chdir(done[0])
        before = {path: path.stat().st_mtime_ns for path in done[0].glob("results/**/*.csv")}
        runs, trials = cb.load_runs("results/config_used.yaml", "2", analysis="=<own>")
        assert before == {path: path.stat().st_mtime_ns for path in before}
        assert [each["task"][0] for each in trials] == ["localizer"] * 2 + ["memory"] * 3
        assert trials[0]["response_time"].dtype == float
        decoder = cb.LSS().fit(runs[:2], [each["label"] for each in trials[:2]])
        scores = decoder.decision_function(runs[2])[trials[2]["cv_side"] == "test", 0]
        written = table(done, "predictions").query("analysis == 'own' and subject == '02'")
        np.testing.assert_allclose(scores, written["score_face"][: len(scores)], atol=1e-3)

    def test_adding_or_editing_an_analysis_reruns_no_other(self, done):
        edited = ANALYSES | {"tasks": ANALYSES["tasks"] | {"permutations": 0}}
        edited["evidence"] = EVIDENCE
        again = run(done[0], edited)
        assert {rule.partition("__")[2] for rule in again} == {"", "tasks", "evidence"}
        assert not {"ingest", "preprocess", "rois", "decode__tasks"} & set(again)
        assert len(table(done, "predictions").query("analysis == 'evidence'")) == 36
        assert "evidence" not in set(table(done, "summary")["analysis"])
        assert "there is evidence and no accuracy" in (done[0] / "results/report.html").read_text()


def test_an_analysis_merges_over_the_rest_and_replaces_classes_and_conditions():
    events = {"classes": {"a": ["x"], "b": ["y"]}, "where": {"rt": {"min": 1}, "ok": 1}}
    own = {"events": {"classes": {"c": {"side": 1}, "d": "z"}, "where": {"rt": {"max": 2}}}}
    given = {"events": events, "cv": "block", "analyses": {"own": own | {"cv": {"n_blocks": 3}}}}
    config = check_config(given).analyses["own"]
    assert config.events.classes == {"c": {"side": 1}, "d": ["z"]}
    assert config.events.where == {"rt": {"max": 2}, "ok": 1}
    assert (config.cv.scheme, config.cv.n_blocks) == ("block", 3)


def test_the_settings_in_force_give_the_same_analyses(tmp_path):
    (path := tmp_path / "config.json").write_text(json.dumps(BASE | {"analyses": ANALYSES}))
    config = load_config([path])
    again = check_config(json.loads(json.dumps(full_settings(config))))
    for name, each in config.analyses.items():
        assert full_settings(again.analyses[name]) == full_settings(each)


def test_a_cluster_job_finds_each_analysis_where_the_plan_put_it(study, monkeypatch):
    monkeypatch.chdir(study)
    config = check_config(BASE | {"analyses": ANALYSES, "output_dir": "queued"})
    (plan := make_plan(config)).save()
    for name, each in make_plan(config, is_cluster_job=True).analyses.items():
        assert each.layout == plan.analyses[name].layout
        assert each.runs("sub-02") == plan.analyses[name].runs("sub-02")


@pytest.mark.parametrize(
    ("own", "said"),
    [
        ({"seed": 1}, "all analyses have in common"),
        ({"task": "memory"}, "where: {task: ...}"),
        ({"cv": {"sheme": "run"}}, "Did you mean 'scheme'"),
        ({"events": {"where": {"contxt": "a"}}}, "Did you mean 'context'"),
        ({"events": {"keep": ["stimuli"]}}, "Did you mean 'stimulus'"),
        ({"events": {"where": {"context": ["a", "d"]}}}, "'context' are: a, b, c."),
        ({"events": {"where": {"task": "localizer", "context": "b"}}}, "no event whose"),
        ({"events": {"where": {"context": {"min": 1}}}}, "is not a finite number"),
        ({"events": {"where": {"correct": {"above": 1}}}}, "must be a value"),
        ({"events": {"classes": {"x": {"context": "a"}, "y": ["face"]}}}, "is in both"),
        ({"cv": {"test": {"task": "recall"}}}, "'task' are: localizer, memory."),
        ({"cv": {"scheme": "split", "train": {"context": "a"}, "test": MEMORY}}, "noise on both"),
        ({"cv": {"train": {"context": "a"}, "test": MEMORY, "both_ways": True}}, "twice"),
        (EVIDENCE | {"methods": ["scanwise", "lss"]}, "needs one: `methods.scanwise`."),
        ({"cv": {"group_by": "trial_type"}}, "single value of `cv.group_by`"),
        ({"cv": {"train": {"task": "memory", "run": 1}, "test": MEMORY}}, "no trial to train on"),
    ],
)
def test_a_mistake_is_refused_before_any_job_with_the_analysis_named(study, monkeypatch, own, said):
    monkeypatch.chdir(study)
    with pytest.raises(cb.InputError) as caught:
        make_plan(check_config(BASE | {"analyses": {"fine": {}, "mine": own}}))
    assert said in str(caught.value) and "mine" in str(caught.value)
    assert "fine" not in str(caught.value)
