"""Beta series and representational similarity, from a config to their files."""

import json
import warnings
from dataclasses import replace

import forks
import nibabel
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import pdist, squareform
from workflows import REPOSITORY

from chronobold.core.errors import InputError
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.write import write_study
from chronobold.io.maps import read_places
from chronobold.io.results import read_csv
from chronobold.stages.config import full_settings
from chronobold.workflow.loading import check_config
from chronobold.workflow.planning import make_plan

pytestmark = pytest.mark.xdist_group("patterns")

POINTS = {"cat": [0, 0], "face": [0.7, 0], "house": [2, 0.5], "tool": [2, 2]}
STUDY = SimulationOptions(
    n_subjects=3, n_runs=2, n_trials=24, voxel_mm=14, classes=list(POINTS), geometry=POINTS,
    signal=5, intervals_s=[7, 9], n_non_steady_scans=0,
)  # fmt: skip
CONFIG = {
    "bids_dir": "study",
    "derivatives_dir": "study/derivatives/fmriprep",
    "preprocess": {"confounds": [], "detrend": False, "scaling": "none"},
    "events": {"keep": ["trial_type"]},
    "rois": {"seeing": {"mask": "study/derivatives/truth/informative_mask.nii.gz"}},
    "methods": {"lss": {"features": "none"}},
    "betas": "lsa",
    "rsa": {"models": {"planted": "planted.csv", "other": "other.csv"}, "correlation": "pearson"},
}


def write_model(path, points):
    names = list(POINTS)[::-1]  # not the order of the results
    matrix = squareform(pdist([points[name] for name in names], "sqeuclidean"))
    pd.DataFrame(matrix, names, names).to_csv(path)


def run(folder, *targets):
    start = ["--snakefile", REPOSITORY / "Snakefile", "--configfile", "config.json", "--cores", 1]
    return forks.run("snakemake", [*targets, *start], folder)[0]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("patterns").resolve()
    write_study(STUDY, 0, folder / "study")
    write_model(folder / "planted.csv", POINTS)
    write_model(folder / "other.csv", {"cat": [0], "face": [1], "house": [0], "tool": [1]})
    (folder / "config.json").write_text(json.dumps(CONFIG))
    return folder


@pytest.fixture(scope="module")
def results(study):
    run(study)
    return study / "results"


def test_the_beta_series_equals_nilearns_first_level_model(study, results):
    from nilearn.glm.first_level import FirstLevelModel

    listed = read_csv(results / "betas.csv")
    assert [(row["subject"], row["run"]) for row in listed[2:4]] == [("02", "1"), ("02", "2")]
    ours, trials = (
        nibabel.load(results / listed[3]["image"]),
        pd.read_csv(results / listed[3]["table"]),
    )
    bold, mask, events = (
        next(study.glob(f"study/**/sub-02*run-2*{ending}"))
        for ending in ("bold.nii.gz", "mask.nii.gz", "events.tsv")
    )
    events = pd.read_csv(events, sep="\t")
    columns = ["onset", "duration", "trial_type"]
    pd.testing.assert_frame_equal(trials[columns], events[columns], check_dtype=False)
    names = [f"trial{index}" for index in events.index]
    model = FirstLevelModel(
        t_r=2.0, slice_time_ref=0.5, hrf_model="spm", high_pass=1 / 128, mask_img=mask,
        noise_model="ols", signal_scaling=False,
    )  # fmt: skip
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.fit(bold, events.assign(trial_type=names))
        maps = [model.compute_contrast(name, output_type="effect_size") for name in names]
    theirs = np.stack([each.get_fdata() for each in maps], axis=-1)
    np.testing.assert_allclose(ours.affine, maps[0].affine)
    assert np.linalg.norm(ours.get_fdata() - theirs) < 0.03 * np.linalg.norm(theirs)


def test_the_planted_model_fits_every_subject_and_beats_another(results):
    fits = pd.read_csv(results / "rsa.csv").pivot(index="subject", columns="model")["correlation"]
    assert len(fits) == 3 and (fits["planted"] > 0.8).all() and (fits["other"] < 0.5).all()
    rdm = pd.read_csv(results / "rdm.csv").query("subject == 2")
    planted = [np.sum(np.subtract(POINTS[r.a], POINTS[r.b]) ** 2) for r in rdm.itertuples()]
    assert fits["planted"][2] == pytest.approx(np.corrcoef(rdm["distance"], planted)[0, 1])
    group = pd.read_csv(results / "rsa_group.csv").set_index("model").loc["planted"]
    assert group["p_holm"] < 0.05 and 0.7 < group["ceiling_low"] < group["ceiling_high"] <= 1
    assert pd.read_csv(results / "rsa_differences.csv")["ci_low"][0] > 0


def test_the_report_draws_the_matrices(results):
    page = (results / "report.html").read_text()
    assert "Representational similarity" in page and "LSA estimates of 144 trials" in page
    assert all((results / f"figures/{name}.png").exists() for name in ("rdm", "rsa", "rsa_models"))


def test_an_edited_model_is_compared_again_with_the_same_distances(study, results):
    with open(study / "other.csv", "a") as stream:
        stream.write("\n")
    assert [job.rule for job in run(study, "rsa")] == ["rsa"]


def test_both_combine_with_regions_groups_analyses_a_target_and_folds_across_subjects(tmp_path):
    write_study(replace(STUDY, n_subjects=4, format="regions"), 0, tmp_path / "study")
    members = "participant_id\tage\nsub-01\told\nsub-02\tyoung\nsub-03\told\nsub-04\tyoung\n"
    (tmp_path / "study/participants.tsv").write_text(members)
    wrong = dict(zip(POINTS, [[0], [1], [0], [1]], strict=True))
    for number, points in enumerate([POINTS, wrong] * 2, 1):
        write_model(tmp_path / f"0{number}.csv", points)
    rsa = {"models": {"own": "{subject}.csv"}, "correlation": "pearson"}
    rois = {"brain": {}, "parcels": {"each": True}}
    analyses = {
        "across": {"cv": "subject", "rsa": rsa, "rois": rois, "groups": "age"},
        "timed": {"events": {"target": "onset"}},
    }
    config = {key: CONFIG[key] for key in ("bids_dir", "derivatives_dir", "methods", "betas")}
    (tmp_path / "config.json").write_text(json.dumps(config | {"seg": "sim", "analyses": analyses}))
    run(tmp_path, "betas", "rdm", "rsa", "rsa_between_groups")
    results = tmp_path / "results"
    fits = pd.read_csv(results / "rsa.csv").groupby("roi")["correlation"].apply(np.array)
    old, young = fits["brain"][::2], fits["brain"][1::2]
    assert old.min() > 0.5 > young.max()
    between = pd.read_csv(results / "rsa_between_groups.csv").query("roi == 'brain'")
    assert between["measure"].tolist() == ["distance", "correlation"]
    welch = stats.ttest_ind(old, young, equal_var=False)
    assert between["p_value"].iloc[1] == pytest.approx(welch.pvalue)
    means = pd.read_csv(results / "rdm.csv").groupby("roi")["distance"].mean()
    assert means.filter(like="fusiform").mean() > 10 * means.filter(like="prefrontal").abs().mean()
    listed = {row["analysis"]: row for row in read_csv(results / "betas.csv")}
    across, timed = (read_places(results / listed[name]["image"])[0] for name in analyses)
    assert len(across) == STUDY.n_trials and across.std() > 0
    np.testing.assert_array_equal(across, timed)  # no label is read
    trial = read_csv(results / listed["timed"]["table"])[3]
    assert float(trial["label"]) == float(trial["onset"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rsa": {"models": {"lost": "lost.csv"}}}, "`rsa.models` names this file"),
        ({"events": {"classes": {"cat": ["cat"], "rest": ["face", "tool"]}}}, "lacks the class"),
        ({"events": {"target": "onset"}}, "`events.target` makes none"),
        ({"runs": [1], "cv": "block"}, "`rsa` cross-validates between runs"),
    ],
)
def test_what_cannot_be_compared_is_refused_before_any_job(study, monkeypatch, change, message):
    monkeypatch.chdir(study)
    with pytest.raises(InputError, match=message):
        make_plan(check_config(CONFIG | change))


def test_naming_the_section_switches_it_on_and_the_config_used_says_the_same():
    for given, is_on in [
        ({}, False),
        ({"rsa": {}}, True),
        ({"rsa": True}, True),
        ({"rsa": False}, False),
    ]:
        config = check_config(given | {"betas": "lss" if is_on else False})
        assert (config.rsa.enabled, bool(config.betas.method)) == (is_on, is_on)
        assert check_config(full_settings(config)).rsa == config.rsa
    named = {"on": {}, "off": {"rsa": None}}
    analyses = check_config({"rsa": {}, "analyses": named}).analyses
    assert [each.rsa.enabled for each in analyses.values()] == [True, False]
