"""Every region, a localiser, time courses and groups, on one simulated study."""

import json
from dataclasses import replace

import forks
import nibabel
import numpy as np
import pandas as pd
import pytest
from studies import simulated_runs
from workflows import REPOSITORY

import chronobold as cb
from chronobold.core.estimators import lss_operator
from chronobold.core.hrf import event_regressors
from chronobold.methods.features.selection import EstimateCache, FeatureOptions, select
from chronobold.workflow.loading import check_config
from chronobold.workflow.planning import make_plan

pytestmark = pytest.mark.xdist_group("regions")

SHAPE, N_SUBJECTS, AFFINE = (4, 4, 4), 6, np.diag([3.0, 3, 3, 1])
ATLAS = np.arange(64) // 16 + 1  # faces excite the first parcel, and houses the third
NAMES = ["V1", "=V2", "V3", "V4"]
PARCELS = {"atlas": "atlas.nii", "each": True}
FACES = {"localiser": "floc", "contrast": {"face": 1, "house": -1}}
BASE = {
    "bids_dir": "study",
    "task": "main",
    "preprocess": {"brain_mask": "atlas.nii"},
    "events": {"keep": ["rt"]},
    "methods": {"lss": {"classifier": "lda"}},
}
ANALYSES = {
    "each": {"rois": {"parcels": PARCELS}, "groups": "diagnosis"},
    "time": {
        "rois": {"ffa": FACES | {"n_voxels": 16}, "third": {"atlas": "atlas.nii", "labels": 3}},
        "timecourse": {
            "range_s": [-2, 8],
            "generalise": True,
            "evidence_from_s": [4, 6],
            "estimate": "deconvolved",
        },
    },
    "one": {
        "events": {"where": {"subject": "01"}},
        "rois": {"parcels": PARCELS},
        "permutations": 19,
        "timecourse": {"range_s": [0, 6]},
    },
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("regions").resolve(), np.random.default_rng(0)
    nibabel.Nifti1Image(ATLAS.reshape(SHAPE).astype("i2"), AFFINE).to_filename(folder / "atlas.nii")
    listed = "".join(f"{index}\t{name}\n" for index, name in enumerate(NAMES, 1))
    (folder / "atlas.tsv").write_text("index\tname\n" + listed)
    onsets, members = 10 + 16.0 * np.arange(16), "participant_id\tdiagnosis\n"
    courses = event_regressors(2.0 * np.arange(140), onsets, np.ones(16))
    for number in range(1, N_SUBJECTS + 1):
        members += f"sub-{number:02d}\t{'patient' if number > 3 else 'control'}\n"
        func = folder / "study" / f"sub-{number:02d}" / "func"
        func.mkdir(parents=True)
        for name in ("main_run-1", "main_run-2", "floc_run-1"):
            labels, stem = rng.permutation(["face", "house"] * 8), f"sub-{number:02d}_task-{name}"
            patterns = np.where(labels[:, None] == "face", 8 * (ATLAS == 1), 4 * (ATLAS == 3))
            series = (
                1000 + rng.normal(size=(140, 64)) + courses @ patterns * (1 + 2 * ("floc" in name))
            )
            image = nibabel.Nifti1Image(series.T.reshape(*SHAPE, -1).astype("f4"), AFFINE)
            image.header.set_zooms((3, 3, 3, 2))
            image.to_filename(func / f"{stem}_bold.nii")
            (func / f"{stem}_bold.json").write_text('{"RepetitionTime": 2}')
            events = {"onset": onsets, "duration": 1, "trial_type": labels, "rt": onsets / 100}
            pd.DataFrame(events).to_csv(func / f"{stem}_events.tsv", sep="\t", index=False)
    (folder / "study/participants.tsv").write_text(members)
    (folder / "study/dataset_description.json").write_text('{"Name": "simulated"}')
    return folder


@pytest.fixture(scope="module")
def jobs(study):
    (study / "config.json").write_text(json.dumps(BASE | {"analyses": ANALYSES}))
    words = ["--snakefile", REPOSITORY / "Snakefile", "--configfile", "config.json", "--cores", 1]
    return forks.run("snakemake", words, study)[0]


@pytest.fixture
def table(study, jobs):
    def read(name, analysis):
        frame = pd.read_csv(study / "results" / f"{name}.csv", dtype={"subject": str})
        return frame[frame["analysis"] == analysis]

    return read


@pytest.mark.slow
class TestThroughTheWorkflow:
    def test_the_informative_parcels_are_the_ones_found(self, table, study):
        for analysis, name in (("each", "regions"), ("each", "group"), ("one", "regions")):
            group = table(name, analysis)
            assert list(group["roi"]) == [f"parcels.{name}" for name in NAMES]
            assert list(group["p_fwe"] <= 0.05) == [True, False, True, False]
        (path,) = study.glob("results/analyses/each/group/regions/*stat-score_statmap.nii.gz")
        means = table("regions", "each")["balanced_accuracy"].to_numpy()
        assert nibabel.load(path).get_fdata().ravel() == pytest.approx(means[ATLAS - 1] - 0.5, 1e-5)
        assert table("summary", "one")["p_value"].iloc[0] == 0.05

    def test_a_parcel_scores_as_it_would_as_an_roi_with_one_job_for_all(self, table, jobs):
        for name, columns in (("summary", ["auc", "ci_low"]), ("predictions", ["p_face", "rt"])):
            parcel = table(name, "each").query("roi == 'parcels.V3'")[columns].to_numpy()
            alone = table(name, "time").query("roi == 'third'")[columns].to_numpy()
            assert len(parcel) and parcel == pytest.approx(alone, abs=1e-3)
        assert [job.rule for job in jobs].count("decode_regions__each") == N_SUBJECTS

    def test_the_localiser_finds_the_face_parcel_and_reads_only_what_it_declares(self, study, jobs):
        for path in (masks := list(study.glob("results/analyses/time/*/rois/*ffa_mask.nii.gz"))):
            assert np.array_equal(nibabel.load(path).get_fdata().ravel() > 0, ATLAS == 1)
        assert len(masks) == N_SUBJECTS
        for job in (job for job in jobs if job.rule.startswith(("localiser", "between_groups__"))):
            read = {path for path in job.read if path.startswith(str(study / "study"))}
            assert (
                read
                and read <= set(job.user_files)
                and not any("task-main" in each for each in read)
            )

    def test_the_cluster_covers_the_response_and_not_the_onset(self, table):
        found = table("timecourse_clusters", "time").query("kind == 'diagonal' and p_fwe <= 0.05")
        assert set(found["roi"]) == {"ffa", "third"}
        assert found["test_from_s"].between(2, 4).all() and (found["test_to_s"] >= 6).all()
        assert len(table("timecourse", "time")) == N_SUBJECTS * 2 * 6 * 6
        best = table("timecourse", "one").sort_values("score").iloc[-1]
        assert best["roi"] == "parcels.V1" and best["test_s"] >= 4

    def test_each_trial_has_its_evidence_beside_its_columns(self, table):
        evidence = table("evidence", "time").query("roi == 'ffa'")
        assert len(evidence) == N_SUBJECTS * 32 * 6 and set(evidence["task"]) == {"main"}
        assert evidence["rt"].to_numpy() == pytest.approx(evidence["onset"] / 100)
        assert evidence.query("time_s == 6 and true == 'face'")["p_face"].mean() > 0.8

    def test_groups_are_compared_in_every_region(self, table):
        pairs, scores = table("between_groups", "each"), table("summary", "each")
        is_control = scores["subject"] <= "03"
        means = scores.groupby([is_control, "roi"], sort=False)["balanced_accuracy"].mean()
        assert list(pairs["difference"]) == pytest.approx(list(means[True] - means[False]))

    def test_the_report_shows_them_all(self, study, jobs):
        page = (study / "results/report.html").read_text()
        for words in ("V1 and V3 are above chance", "clusters are above chance", "by diagnosis"):
            assert words in page


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"rois": {"r": {"each": True}}}, "has no regions"),
        ({"rois": {"r": PARCELS}, "methods": ["dbn"]}, "single region"),
        ({"rois": {"r": PARCELS}, "learning_curve": {"n_repeats": 2}}, "without `each`"),
        ({"rois": {"r": PARCELS, "r.V1": {}}}, "could be a region"),
        ({"rois": {"r": FACES}}, "goes together with"),
        ({"rois": {"r": FACES | {"n_voxels": 5}}, "cv": "subject"}, "same voxels"),
        ({"rois": {"r": FACES | {"n_voxels": 5, "localiser": "main"}}}, "is decoded too"),
        ({"rois": {"r": FACES | {"n_voxels": 5, "contrast": {"fase": 1}}}}, "fase"),
        ({"features": {"method": "contrast", "contrast": {"fase": 1}, "n_voxels": 5}}, "'face'"),
        ({"timecourse": {}, "cv": "trial"}, "owns only"),
        ({"timecourse": {"range_s": [0, 16000]}}, "equal to 600"),
        ({"groups": "diagnoses"}, "Did you mean 'diagnosis'"),
    ],
)
def test_what_cannot_work_is_refused_before_any_job(study, monkeypatch, given, message):
    monkeypatch.chdir(study)
    with pytest.raises(cb.InputError, match=message):
        make_plan(check_config(BASE | given))


def test_a_contrast_inside_the_fold_keeps_the_voxels_with_the_highest_t():
    from scipy.stats import ttest_ind

    runs, labels, _ = simulated_runs(classes=["a", "b"], n_runs=2)
    options = FeatureOptions(method="contrast", contrast={"b": 1, "a": -1}, n_voxels=5)
    betas, pooled = np.vstack([lss_operator(r) @ r.data for r in runs]), np.concatenate(labels)
    t = ttest_ind(betas[pooled == "b"], betas[pooled == "a"]).statistic
    found = select(options, runs, labels, EstimateCache())
    assert found.scores == pytest.approx(t, abs=1e-3)
    assert set(np.flatnonzero(found.chosen)) == set(np.argsort(t)[-5:])
    with pytest.raises(cb.InputError, match="no training trial"):
        select(replace(options, contrast={"c": 1}), runs, labels, EstimateCache())
