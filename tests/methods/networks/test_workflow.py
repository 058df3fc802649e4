"""The network methods from the config to the report."""

import json
from collections import Counter

import nibabel
import numpy as np
import pytest
from workflows import accuracies, snakemake

from chronobold.core.errors import InputError
from chronobold.io.results import read_csv
from chronobold.workflow.loading import check_config
from chronobold.workflow.planning import make_plan

pytestmark = pytest.mark.xdist_group("networks")

ATLAS = "{bids_dir}/derivatives/truth/atlas_dseg.nii.gz"
COUPLING = {
    "simulation": {
        "n_subjects": 1,
        "classes": ["-high", "$low$"],  # names that a spreadsheet or a figure would interpret
        "design": "block",
        "n_trials": 24,
        "information": "coupling",
        "voxel_mm": 12,
    },
    "rois": {"net": {"atlas": ATLAS, "labels": [1, 2, 3, 4, 5, 6]}},
    "cv": {"leave_out": 2},
    "methods": {"dbn": {}, "dml_hmm": {}, "average": {"classifier": "svm"}},
}


@pytest.fixture(scope="module")
def coupled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("coupling")
    snakemake(folder, COUPLING)
    return folder


def test_coupling_is_decoded_by_the_networks_and_not_by_the_average(coupled):
    scores = accuracies(coupled)
    assert min(scores["dbn"], scores["dml_hmm"]) >= 0.75
    assert scores["average"] == pytest.approx(0.5, abs=0.15)  # three standard errors of 96 trials


@pytest.mark.parametrize("method", ["dbn", "dml_hmm"])
def test_the_planted_links_recur_in_every_fold(coupled, method):
    results = coupled / "results"
    (truth,) = results.glob("simulated/derivatives/truth/sub-01/*_truth.json")
    names = [row["name"] for row in read_csv(results / "sub-01/rois/sub-01_roi-net_dseg.csv")]
    planted = {
        (label, names[link["source"] - 1], names[link["target"] - 1])
        for label, links in json.loads(truth.read_text())["links"].items()
        for link in links
    }
    (path,) = results.glob(f"sub-01/decode/*/*method-{method}_links.csv")
    rows = read_csv(path)
    assert len(rows) == 2 * 6 * 6 and {row["n_folds"] for row in rows} == {"2"}
    always = [row for row in rows if float(row["recurrence"]) == 1]
    assert {(row["class"], row["source"], row["target"]) for row in always} == planted


def test_the_report_shows_each_methods_graphs(coupled):
    page = (coupled / "results/report.html").read_text()
    assert page.count("An arrow leads from a region") >= 2
    assert "The links of dbn" in page and "The links of dml_hmm" in page


def test_both_run_on_six_regions_of_the_coarse_haxby_data(real_data, tmp_path):
    atlas = {"atlas": "{bids_dir}/derivatives/masks/hoc.nii.gz", "labels": [22, 23, 24, 32, 35, 36]}
    config = {
        "bids_dir": real_data / "haxby-25mm",
        "runs": [1, 2, 3, 4],
        "events": {"merge_gap_s": 2},
        "rois": {"six": atlas},
        "cv": {"leave_out": 2},
        "methods": {"dbn": {}, "dml_hmm": {"n_starts": 1}},
    }
    snakemake(tmp_path, config, "results/summary.csv")
    rows = read_csv(tmp_path / "results/predictions.csv")
    assert Counter(row["method"] for row in rows) == {"dbn": 32, "dml_hmm": 32}
    tables = list(tmp_path.glob("results/sub-1/decode/*/*_links.csv"))
    assert [len(read_csv(path)) for path in tables] == [8 * 6 * 6] * 2


def plan(roi, method="dml_hmm", **options):
    return make_plan(check_config({"rois": {"net": roi}, "methods": {method: options}}))


def test_too_many_regions_are_refused_before_any_job_with_the_limit(tmp_path):
    image = nibabel.Nifti1Image(np.arange(27, dtype=np.int16).reshape(3, 3, 3), np.eye(4))
    nibabel.save(image, tmp_path / "atlas.nii")
    many = [
        (12, {"atlas": ATLAS}),
        (26, {"atlas": str(tmp_path / "atlas.nii")}),
        (11, {"atlas": ATLAS, "labels": list(range(1, 12))}),
        (11, {"spheres": [[x, 0, 0] for x in range(11)]}),
    ]
    for count, roi in many:
        with pytest.raises(InputError, match=rf"{count} regions.*at most 10"):
            plan(roi)
        assert plan(roi, "dbn").decoders["dbn"].max_regions is None
        assert plan(roi, regions=[1, 2]).decoders["dml_hmm"].regions == ["1", "2"]
    with pytest.raises(InputError, match=r"names 11.*allows 10"):
        plan({"atlas": ATLAS}, regions=list("abcdefghijk"))


def test_an_roi_without_regions_and_features_that_mix_them_are_refused():
    with pytest.raises(InputError, match="has none"):
        plan({}, "dbn")
    with pytest.raises(InputError, match="pca` mixes"):
        plan({"atlas": ATLAS}, "dbn", features="pca")
