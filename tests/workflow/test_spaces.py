"""One simulated subject, stored in four formats, through the real workflow."""

import json

import forks
import nibabel
import numpy as np
import pytest
from formats import brain_models, write_cifti, write_gifti, write_table
from nibabel import cifti2

from chronobold.core.errors import InputError
from chronobold.datasets.bids.starter import starter_config
from chronobold.datasets.options import DatasetOptions
from chronobold.datasets.simulate.layout import derivatives_dir, run_files
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.write import write_study
from chronobold.io.results import read_csv
from chronobold.stages.prediction import Model, predict_dataset
from chronobold.workflow.loading import check_config
from chronobold.workflow.planning import make_plan

OPTIONS = SimulationOptions(n_subjects=1, n_runs=3, n_trials=24, classes=["a", "b"], voxel_mm=20)
KINDS = {
    "volume": {},
    "surface": {"space": "fsaverage5"},
    "grayordinates": {"space": "fsLR"},
    "regions": {"seg": "all"},
}
N_VERTICES, N_CORTEX = 10_242, 80


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("spaces") / "study"
    write_study(OPTIONS, 0, root)
    for number, files in enumerate(run_files(OPTIONS, str(root), "01")):
        series = nibabel.load(files.bold).get_fdata()[nibabel.load(files.mask).get_fdata() > 0].T
        about = json.loads((root / files.sidecar).read_text())
        names = np.array([f"v{index}" for index in range(series.shape[1])])

        def named(entities, extension, files=files, about=about):
            stem = (root / files.bold).with_name(f"{files.name}_{entities}")
            stem.with_suffix(".json").write_text(json.dumps(about))
            return stem.with_suffix(extension)

        halves = np.array_split(series, 2, axis=1)
        for side, half, wall in zip("LR", halves, (0, np.nan), strict=True):
            values = np.full((len(series), N_VERTICES), wall, np.float32)
            values[:, 5 : 5 + half.shape[1]] = half
            write_gifti(root / f"hemi-{side}_mask.shape.gii", values[0] > 0)
            write_gifti(named(f"hemi-{side}_space-fsaverage5_bold", ".func.gii"), values)
        vertices = np.arange(N_CORTEX) + 3
        models = brain_models(vertices, vertices, 100, series.shape[1] - 2 * N_CORTEX)
        rows = cifti2.SeriesAxis(0, OPTIONS.tr_s, len(series))
        write_cifti(named("space-fsLR_den-91k_bold", ".dtseries.nii"), series, rows, models)
        order = np.roll(np.arange(len(names)), number)  # each run has its own order
        write_table(named("seg-all_timeseries", ".tsv"), series[:, order], names[order])
    return {"bids_dir": str(root), "derivatives_dir": derivatives_dir(str(root))}


@pytest.fixture(scope="module")
def results(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    config = {
        "runs": [1, 2],
        "methods": {"lss": {"features": {"method": "anova", "n_voxels": 60}}, "joint": {}},
        "permutations": 3,
        "models": {"save": True},
    }
    for kind, choice in KINDS.items():
        masked = {"rois": {"brain": {"mask": "{bids_dir}/hemi-{hemi}_mask.shape.gii"}}}
        own = choice | masked if kind == "surface" else choice
        (folder / "config.json").write_text(json.dumps(study | config | own))
        words = ["run", study["bids_dir"], kind, "--config", "config.json", "--cores", "1"]
        jobs = forks.run("chronobold", words, folder)[0]
        read = [(job.rule, path, path in job.user_files) for job in jobs for path in job.read]
        (folder / f"{kind}_read.json").write_text(json.dumps(read))
    return folder


def decoded(results, kind, method):
    rows = [row for row in read_csv(results / kind / "predictions.csv") if row["method"] == method]
    return [row["predicted"] for row in rows], [float(row["p_a"]) for row in rows]


@pytest.mark.parametrize("kind", ["surface", "grayordinates", "regions"])
def test_the_same_series_give_the_same_predictions(results, kind):
    # In a volume, `joint` also pools each voxel's relevance with its neighbours'.
    other = "regions" if kind == "surface" else "surface"
    for method, reference in (("lss", "volume"), ("joint", other)):
        ours, theirs = decoded(results, kind, method), decoded(results, reference, method)
        assert ours[0] == theirs[0] and len(ours[0]) == 48
        np.testing.assert_allclose(ours[1], theirs[1], atol=1e-4)
    p_values = [
        [
            row["p_value"]
            for row in read_csv(results / each / "summary.csv")
            if row["method"] == "lss"
        ]
        for each in (kind, "volume")
    ]
    assert p_values[0] == p_values[1] and p_values[0][0]


def test_jobs_declare_the_files_that_they_read_so_that_an_edit_reruns_them(results, study):
    for kind in KINDS:
        read = json.loads((results / f"{kind}_read.json").read_text())
        given = [each for each in read if each[1].startswith(study["bids_dir"])]
        assert given and [each for each in given if not each[2]] == []
        assert any("hemi-R_mask" in path for _, path, _ in given) == (kind == "surface")


def test_maps_are_in_the_format_of_the_runs_and_are_drawn(results):
    for kind, endings in {
        "surface": {"L.func.gii", "R.func.gii", "json"},
        "grayordinates": {"dscalar.nii", "json"},
        "regions": {"regions.csv", "json"},
    }.items():
        maps = (results / kind).glob("sub-01/decode/*lss_details/*_patterns.*")
        assert {path.name.partition(".")[2] for path in maps} == endings
        assert (results / kind / "figures" / "patterns_roi-brain_method-lss.png").exists()
        page = (results / kind / "report.html").read_text()
        assert ("No mesh was found" in page) == (kind == "grayordinates")


@pytest.mark.filterwarnings("ignore::chronobold.core.errors.DataWarning")
def test_a_saved_model_predicts_a_new_run_of_its_own_format(results, study):
    found = {}
    for kind in KINDS:
        (folder,) = (results / kind).glob("sub-01/*/*method-lss_model")
        rows = predict_dataset(Model.load(folder), DatasetOptions(**study), [])
        assert {row["run"] for row in rows} == {"3"}
        found[kind] = [row["p_a"] for row in rows]
        np.testing.assert_allclose(found[kind], found["volume"], atol=1e-4)


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"methods": {"time_domain": {"spatial": "graphnet"}}}, "needs a grid of voxels"),
        ({"preprocess": {"smoothing_fwhm_mm": 4}}, "needs a grid of voxels"),
        ({"rois": {"a": {"spheres": [[0, 0, 0]]}}}, "needs a grid of voxels"),
        ({"rois": {"a": {"structures": ["thalamus"]}}}, "no structure 'THALAMUS'"),
        ({"rois": {"a": {"atlas": "{bids_dir}/derivatives/truth/atlas_dseg.nii.gz"}}}, "a volume"),
        ({"rois": {"a": {"mask": "{hemi}.missing.label"}}}, "missing or empty"),
        ({"mesh": "one.surf.gii"}, "holds {hemi}"),
    ],
)
def test_what_does_not_fit_a_surface_is_refused_before_any_job(study, settings, problem):
    with pytest.raises(InputError, match=problem):
        make_plan(check_config(study | KINDS["surface"] | settings))


def test_init_names_the_other_kinds_and_describes_the_chosen_one(study):
    summary, config = starter_config(study["bids_dir"])
    assert "seg: all" in summary and "fsaverage5, fsLR" in summary and "\nseg:" not in config
    summary, config = starter_config(study["bids_dir"], space="fsaverage5")
    assert "GIFTI surfaces, 20,484 vertices" in summary and 'space: "fsaverage5"' in config
    assert 'seg: "all"' in starter_config(study["bids_dir"], seg="all")[1]
