"""Reading each tool's betas, and what is refused before any job."""

import os
import pickle
from functools import partial

import nibabel
import numpy as np
import pytest
from first_levels import (
    LAYOUTS,
    save,
    save_bucket,
    save_matlab,
    write_glmsingle,
    write_images,
    write_spm,
)

from chronobold import InputError
from chronobold.datasets.bids.events import read_event_table
from chronobold.datasets.first_level import glmsingle, starter
from chronobold.datasets.first_level.afni import read_afni
from chronobold.datasets.first_level.feat import read_feat
from chronobold.datasets.first_level.spm import read_spm
from chronobold.datasets.first_level.volumes import read_betas
from chronobold.io.nifti import iter_volumes
from chronobold.workflow.loading import check_config
from chronobold.workflow.planning import make_plan
from chronobold.workflow.yaml_text import parse_yaml

pytestmark = pytest.mark.filterwarnings("ignore::chronobold.core.errors.DataWarning")
RNG = np.random.default_rng(0)
BETAS = RNG.normal(size=(3, 4, 5, 4, 3)).astype(np.float32)
LABELS = np.array([RNG.permutation(["face", "house"] * 2) for _ in BETAS])
ONSETS = np.tile([10.0, 50, 90, 130], (3, 1))
AFFINE = np.diag([-3.0, 3, 3, 1])
STUDY = BETAS, LABELS, ONSETS, AFFINE
WRITERS = LAYOUTS | {
    "spm 7.3": partial(write_spm, is_hdf5=True),
    "spm pairs": partial(write_spm, ending=".img"),
    "glmsingle hdf5": partial(write_glmsingle, ending=".hdf5"),
    "glmsingle 7.3": partial(write_glmsingle, ending=".mat"),
    "glmsingle 5": partial(write_glmsingle, ending=".mat", is_hdf5=False),
}


def planned(root, first_level, **settings):
    given = {"bids_dir": str(root), "output_dir": str(root.parent / "results")}
    return make_plan(check_config(given | {"first_level": first_level} | settings))


def read(plan):
    """The betas and their tables' columns, by run and trial."""
    runs = plan.runs(plan.units[0])
    found = {(run, row): values for run, row, values in read_betas([r.betas for r in runs])}
    tables = [read_event_table(run.events) for run in runs]
    return np.array([found[key] for key in sorted(found)]), tables


@pytest.mark.parametrize("layout", WRITERS)
def test_every_layout_gives_the_same_trials_after_its_folder_was_moved(
    tmp_path, monkeypatch, layout
):
    monkeypatch.setattr(glmsingle, "_BLOCK_VALUES", 300)
    first_level = WRITERS[layout](tmp_path / "before", *STUDY)
    root = (tmp_path / "before").rename(tmp_path / "after [1]")
    betas, tables = read(plan := planned(root, first_level))
    assert np.array_equal(betas, np.concatenate(BETAS))
    assert [table.texts("trial_type") for table in tables] == LABELS.tolist()
    assert [table.numbers("onset") for table in tables] == ONSETS.tolist()
    assert list(plan.methods) == ["pattern"] and plan.inventory.has_onsets
    if "glmsingle" not in layout:
        assert np.allclose(plan.runs("sub-01")[0].affine, AFFINE)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_init_finds_the_kind_and_writes_a_config_that_plans(tmp_path, layout):
    root = tmp_path / "betas"
    expected = LAYOUTS[layout](root, *STUDY)
    found = starter.detect(str(root))
    assert {key: path for key, path in vars(found).items() if path} == expected
    summary, text = starter.starter_config(str(root), found)
    assert "face (6), house (6)" in summary
    assert len(planned(root, **parse_yaml(text, "config")).runs("sub-01")) == 3


def test_init_finds_subjects_without_bids_names_and_splits_numbered_regressors(tmp_path):
    numbered = np.char.add(LABELS, np.tile(["_1", "_2", "_3", "_4"], (3, 1)))
    for name in ("07", "12"):
        write_spm(tmp_path / "glm", BETAS + int(name), numbered, ONSETS, AFFINE, subject=name)
        (tmp_path / f"glm/sub-{name}").rename(tmp_path / f"glm/S{name}_model")
    found = starter.detect(str(tmp_path / "glm"))
    assert found.spm == "S{subject}_model/SPM.mat"
    config = parse_yaml(starter.starter_config(str(tmp_path / "glm"), found)[1], "config")
    assert config["events"]["classes"] == ["face", "house"]
    assert planned(tmp_path / "glm", **config).units == ["sub-07", "sub-12"]


@pytest.mark.parametrize("is_hdf5", [False, True])
def test_spm_passes_over_empty_conditions_and_volterra_terms(tmp_path, is_hdf5):
    names = ["box^2*bf(1)", "missed*bf(1)", "größe*bf(1)", "box^2*bf(1)xgröße*bf(1)", "constant"]
    onsets = {"box^2": np.r_[30.0, 4], "missed": np.r_[np.nan], "größe": np.r_[9.0]}
    conditions = [{"name": [name], "ons": ons, "dur": 0 * ons} for name, ons in onsets.items()]
    model = {"xX": {"name": [f"Sn(1) {name}" for name in names]}, "Sess": [{"U": conditions}]}
    save_matlab(tmp_path / "SPM.mat", {"SPM": model}, is_hdf5)
    for number in (1, 3):
        save(tmp_path / f"beta_000{number}.nii.gz", BETAS[0, 0], AFFINE)
    found = [(b.name, b.onsets, os.path.basename(b.file)) for b in read_spm(f"{tmp_path}/SPM.mat")]
    assert found == [("box^2", (4, 30), "beta_0001.nii.gz"), ("größe", (9,), "beta_0003.nii.gz")]
    save_matlab(tmp_path / "SPM.mat", {"SPM": model | {"xBF": {"name": "Fourier set"}}}, is_hdf5)
    with pytest.raises(InputError, match="basis set"):
        read_spm(f"{tmp_path}/SPM.mat")


def test_feat_counts_the_columns_of_basis_sets_and_confounds(tmp_path):
    evs = [("a", 0, 4, 0), ("b", 0, 2, 1), ("motion", 2, 0, 0), ("c", 10, 3, 1), ("d", 2, 3, 0)]
    lines = ["set fmri(evs_orig) 5", "set fmri(evs_real) 9", "set fmri(basisfnum1) 3"]
    for ev, values in enumerate(evs, 1):
        keys = zip(("evtitle", "shape", "convolve", "deriv_yn"), values, strict=True)
        lines += [f"set fmri({key}{ev}) {value}" for key, value in keys]
    (tmp_path / "design.fsf").write_text("\r\n".join(lines))
    for column in range(1, 10):
        save(tmp_path / f"stats/pe{column}.nii", BETAS[0, 0], AFFINE)
    found = {beta.name: os.path.basename(beta.file) for beta in read_feat(str(tmp_path))}
    assert found == {"b": "pe4.nii", "d": "pe9.nii"}


def test_afni_reads_scaled_coefficients_and_knows_other_terms_by_the_command(tmp_path):
    labels = (
        "a#0_Coef a#0_Tstat a#1_Coef b#0_Coef b#1_Coef c#0_Coef c#1_Coef roll#0_Coef a-b#0_Coef"
    )
    bricks = dict(
        zip(
            labels.split(),
            np.concatenate(BETAS) * np.arange(1, 13)[:, None, None, None],
            strict=False,
        )
    )
    history = (
        "3dDeconvolve -stim_times 1 '1D: 3 9' SPMG2 -stim_label 1 a -stim_times_IM 2 b.1D GAM "
        "-stim_label 2 b -stim_times 3 c.1D 'TENT(0,8,2)' -stim_label 3 c -stim_base 4 "
        "-stim_label 4 roll -glt_label 1 a-b"
    )
    save_bucket(tmp_path / "stats+orig", bricks, AFFINE, history, np.arange(1, 10) / 4000)
    found = read_afni(f"{tmp_path}/stats+orig.HEAD")
    assert [(beta.name, beta.volume) for beta in found] == [("a", 0), ("b", 3), ("b", 4)]
    assert np.allclose(
        list(iter_volumes(f"{tmp_path}/stats+orig.HEAD")), list(bricks.values()), atol=2e-3
    )


def test_a_pickle_that_would_run_code_is_refused_unrun(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    np.save(tmp_path / "TYPED.npy", {"betasmd": BETAS[0], "other": Trap()})
    with pytest.raises(InputError, match="Nothing in it was run"):
        glmsingle.betas_shape(f"{tmp_path}/TYPED.npy")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("protocol", [3, 4])
@pytest.mark.parametrize("order", "CF")
def test_pickles_of_any_numpy_are_read_in_place(tmp_path, protocol, order):
    stored = np.array(RNG.normal(size=(40, 30, 20, 6)), "<f8", order=order)
    with open(tmp_path / "TYPED.npy", "wb") as stream:
        header = {"descr": "|O", "fortran_order": False, "shape": ()}
        np.lib.format.write_array_header_1_0(stream, header)
        pickle.dump(np.array({"list": [stored[0]], "betasmd": stored}), stream, protocol)
    found = list(glmsingle.iter_betas(f"{tmp_path}/TYPED.npy"))
    assert np.array_equal(found, np.moveaxis(stored, -1, 0))


@pytest.mark.parametrize(("ending", "order"), [(".npy", "C"), (".mat", "F")])
def test_a_list_of_voxels_takes_its_places_from_the_brain_mask(tmp_path, ending, order):
    mask = BETAS[0, 0] > 0
    listed = np.array([[b.ravel(order)[mask.ravel(order)] for b in run] for run in BETAS])
    root = tmp_path / "betas"
    first_level = write_glmsingle(root, listed[..., None, None], LABELS, ONSETS, AFFINE, ending)
    with pytest.raises(InputError, match="no grid"):
        planned(root, first_level, searchlight={})
    save(root / "mask.nii", mask, AFFINE)
    plan = planned(root, first_level, searchlight={}, preprocess={"brain_mask": f"{root}/mask.nii"})
    assert np.array_equal(read(plan)[0], np.concatenate(BETAS) * mask)


def test_names_make_columns_and_filters_choose_runs(tmp_path):
    root = tmp_path / "betas"
    first_level = write_spm(root, BETAS, np.char.add(LABELS, "_07"), ONSETS, AFFINE)
    (root / "sub-02").mkdir()
    first_level["names"] = r"(?P<category>[a-z]+)_(?P<item>\d+)"
    plan = planned(root, first_level, events={"label_column": "category"}, exclude=["sub-1_run-2"])
    assert [(run.run, run.classes) for run in plan.runs("sub-01")] == [
        (r, ("face", "house")) for r in "13"
    ]
    assert read(plan)[1][0].texts("item") == ["07"] * 4
    assert {row["subject"] for row in plan.inventory.excluded} == {"01", "02"}
    assert any("sub-02" in warning for warning in plan.inventory.warnings)


def test_counts_and_grids_that_do_not_match_name_their_file(tmp_path):
    root = tmp_path / "betas"
    first_level = write_images(root, *STUDY)
    image = root / "sub-01_run-2.nii.gz"
    save(image, nibabel.load(image).get_fdata(), AFFINE * [1, 1, 2, 1])
    with pytest.raises(InputError, match=r"(?s)run-2.nii.gz.*not on the grid of.*run-1"):
        planned(root, first_level)
    save(image, np.moveaxis(BETAS[1, :3], 0, -1), AFFINE)
    with pytest.raises(InputError, match=r"(?s)run-2.nii.gz.*3 betas.*run-2.tsv has 4 rows"):
        planned(root, first_level)


@pytest.mark.parametrize("layout", ["spm", "spm 7.3", "glmsingle", "glmsingle 7.3", "afni"])
@pytest.mark.parametrize("share", [0, 0.1, 0.5])
def test_a_file_that_is_cut_off_gets_a_plain_error(tmp_path, layout, share):
    root = tmp_path / "betas"
    first_level = WRITERS[layout](root, *STUDY)
    path = root / next(iter(first_level.values())).format(subject="01")
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(InputError, match=path.name[:5]):
        planned(root, first_level)


@pytest.mark.parametrize(
    "settings",
    [
        {"methods": ["joint"]},
        {"methods": ["lss"]},
        {"methods": {"pattern": {"delay_s": "learnt"}}},
        {"cv": "block"},
        {"timecourse": {}},
        {"betas": "lss"},
        {"preprocess": {"high_pass_s": 64}},
        {"events": {"merge_gap_s": 2}},
        {"searchlight": {"method": "average"}},
        {"rois": {"ffa": {"localiser": "other", "contrast": {"face": 1}, "n_voxels": 5}}},
    ],
    ids=str,
)
def test_what_needs_scans_is_refused(settings):
    with pytest.raises(InputError, match="betas"):
        check_config({"first_level": {"spm": "SPM.mat"}} | settings)
