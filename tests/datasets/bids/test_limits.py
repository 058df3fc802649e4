"""Sizes above the limits are refused before any job, and no run is left out in silence."""

import nibabel
import numpy as np
import pytest
from formats import brain_models, write_cifti
from nibabel import cifti2

from chronobold.core.errors import InputError
from chronobold.datasets.bids.header import read_header
from chronobold.stages import dataset
from chronobold.workflow.loading import check_config
from chronobold.workflow.planning import make_plan

RUNS = ("sub-1_task-x_run-1", "sub-1_task-x_run-2")
WIDE = "\t".join(f"c{index}" for index in range(10_001)) + "\n"


def plan(bids, **settings):
    bids.runs(*RUNS)
    return make_plan(check_config({"bids_dir": str(bids.root), "methods": ["lss"]} | settings))


@pytest.mark.parametrize("key", ["rois", "searchlight"])
def test_an_atlas_of_too_many_labels_is_refused_while_planning(bids, tmp_path, key):
    labels = np.arange(27_000, dtype="i4").reshape(30, 30, 30)
    nibabel.Nifti1Image(labels, np.eye(4)).to_filename(tmp_path / "a.nii")
    atlas = {"atlas": str(tmp_path / "a.nii")}
    with pytest.raises(InputError, match="26,999 labels, and the limit is 10,000"):
        plan(bids, **{key: {"a": atlas} if key == "rois" else atlas})


def test_an_inherited_table_of_names_counts_among_the_roi_jobs_files(bids, tmp_path):
    atlas, table = tmp_path / "atlas-A_res-2_dseg.nii", tmp_path / "atlas-A_dseg.tsv"
    nibabel.Nifti1Image(np.ones((3, 3, 2), "i2"), np.eye(4)).to_filename(atlas)
    table.write_text("index\tname\n1\tV1\n")
    found = plan(bids, rois={"a": {"atlas": str(atlas)}})
    assert dataset.files_of_roi(found, "sub-1", "a") == [str(atlas), str(table)]


def test_a_volumes_list_of_censored_scans_counts_among_the_cleaning_jobs_files(bids):
    for run in RUNS:
        bids.derived.image(f"{run}_desc-denoised_bold.nii.gz")
    listed = bids.derived.write(f"{RUNS[0]}_outliers.tsv", "framewise_displacement\n" + "0\n" * 20)
    found = plan(bids, derivatives_dir=str(bids.derived.root), desc="denoised")
    assert listed in dataset.files_of_runs(found, "preprocess", "sub-1")


def test_runs_that_are_too_wide_or_too_long_are_refused(tmp_path):
    (tmp_path / "wide.tsv").write_text(WIDE)
    (tmp_path / "long.tsv").write_text("a\n" + "1\n" * 100_001)
    axis, models = cifti2.SeriesAxis(0, 2, 100_001), brain_models([0], [0], 1)
    write_cifti(tmp_path / "long.dtseries.nii", np.zeros((100_001, 2)), axis, models)
    axis, models = cifti2.SeriesAxis(0, 2, 2), brain_models([0], [0], 10**9)
    write_cifti(tmp_path / "fine.dtseries.nii", np.zeros((2, 2)), axis, models)
    for side in "LR":
        text = '<GIFTI><DataArray Dim0="9" Dim1="100001" ></DataArray></GIFTI>'
        (tmp_path / f"a_hemi-{side}.func.gii").write_text(text)
    for name, problem in {
        "wide.tsv": "10,001 columns",
        "long.tsv": "100,001 rows",
        "long.dtseries.nii": "100,000 scans",
        "fine.dtseries.nii": "limit is 4,000,000",
        "a_hemi-L.func.gii": "100,000 scans",
    }.items():
        with pytest.raises(InputError, match=problem):
            read_header(tmp_path / name)


def test_a_confound_table_that_is_too_wide_is_refused(bids):
    bids.runs(RUNS[0])
    bids.write(f"{RUNS[0]}_desc-confounds_timeseries.tsv", WIDE)
    with pytest.raises(InputError, match="10,001 columns"):
        bids.survey()


def test_smoothing_an_image_that_is_in_metres_is_refused(bids):
    bids.runs(RUNS[0])
    image = nibabel.Nifti1Image(np.ones((2, 2, 2, 20), "f4"), np.diag([0.003, 0.003, 0.003, 1]))
    image.to_filename(bids.path(f"{RUNS[0]}_bold.nii.gz"))
    with pytest.raises(InputError, match="2,000 voxels wide"):
        bids.survey(preprocess={"smoothing_fwhm_mm": 6})


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("high_pass_s", 0.008),
        ("smoothing_fwhm_mm", 600),
        ("downsample", 10**9),
        ("spheres", [[0, 0, 0]] * 2_001),
        ("mask", ["a.nii"] * 2_001),
        ("radius_mm", 1_000),
    ],
)
def test_a_setting_beyond_its_bounds_is_refused(key, value):
    is_of_roi = key in ("spheres", "mask", "radius_mm")
    config = {"rois": {"a": {key: value}}} if is_of_roi else {"preprocess": {key: value}}
    with pytest.raises(InputError, match=rf"{key}` is .*(at most|than or equal)"):
        check_config(config)


def test_a_low_pass_that_was_given_in_hertz_is_warned_of(bids):
    bids.runs(RUNS[0])
    assert "removes nothing" in bids.survey(preprocess={"low_pass_s": 0.1}).warnings[0]
    assert not bids.survey(preprocess={"low_pass_s": 10}).warnings


def test_runs_and_participants_that_drop_out_are_named_unless_they_were_excluded(bids):
    bids.runs(*RUNS, "sub-1_task-x_run-3", "sub-2_task-y")
    bids.write(f"{RUNS[1]}_events.tsv", "onset\tduration\ttrial_type\n")
    for run in RUNS:
        bids.derived.image(f"{run}_desc-preproc_bold.nii.gz")
    left_out = [each for each in bids.survey(task="x").warnings if "is left out" in each]
    named = {each.partition(":")[0].removesuffix("_events.tsv") for each in left_out}
    assert named == {RUNS[1], "sub-1_task-x_run-3", "sub-2"}
    assert not bids.survey(task="x", exclude=["run-2", "run-3", "sub-2"]).warnings
