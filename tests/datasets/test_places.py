"""Surfaces, CIFTI and tables of regions: their series, ROIs and maps."""

import json

import nibabel
import numpy as np
import pytest
from formats import AFFINE, brain_models, workbench, write_cifti, write_gifti, write_table
from nibabel import cifti2, freesurfer

from chronobold.cleaning.run import clean_run
from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.core.errors import DataWarning, InputError
from chronobold.core.space import Regions, Space, Surface
from chronobold.datasets.bids.derivatives import find_mesh
from chronobold.datasets.bids.discovery import find_runs
from chronobold.datasets.bids.header import read_header
from chronobold.datasets.bids.series import read_geometry, read_scans
from chronobold.datasets.options import DatasetOptions, SourceFiles
from chronobold.datasets.rois import RoiOptions
from chronobold.datasets.simulate.layout import run_files, subject_files
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.write import write_study
from chronobold.io.maps import read_image, read_maps, write_maps
from chronobold.io.surfaces import read_meshes
from chronobold.stages.rois import AvailableVoxels, build_roi

SERIES = np.float32(100 + np.random.default_rng(0).normal(size=(40, 12)))
NAMES = [f"r{index}" for index in range(12)]
RUN = "sub-01_task-a_run-1"
# Of six vertices a side, the first is the medial wall.
MODELS = brain_models(np.arange(1, 6), np.arange(1, 6), 6, n_voxels=2)
SURFACE = Surface.of(6, 6)


@pytest.fixture
def dense(tmp_path):
    rows = cifti2.SeriesAxis(0, 2, len(SERIES))
    return write_cifti(tmp_path / f"{RUN}_bold.dtseries.nii", SERIES, rows, MODELS)


def cleaned(path, tmp_path, **options):
    (tmp_path / "t.json").write_text(json.dumps({"RepetitionTime": 2}))
    return clean_run(SourceFiles(path, [tmp_path / "t.json"]), PreprocessOptions(**options))


def roi(geometry, **options):
    everything = np.ones(geometry.shape, bool)
    brain = AvailableVoxels(everything, everything, everything, geometry)
    built = build_roi("roi", RoiOptions(**options), brain)
    return {n: np.flatnonzero(built.regions == i).tolist() for i, n in enumerate(built.names, 1)}


def test_rows_of_na_are_censored_and_regions_without_coverage_left_out(tmp_path):
    values = SERIES.copy()
    values[:, 2], values[:, 5], values[[0, 7]] = np.nan, 0, np.nan
    with pytest.warns(DataWarning, match="no data in these regions, which were left out: r2, r5"):
        run = cleaned(write_table(tmp_path / "a.tsv", values, NAMES), tmp_path)
    assert np.flatnonzero(~run.filter.kept).tolist() == [0, 7] and not run.blank.any()
    assert np.flatnonzero(~run.mask).tolist() == [2, 5]
    assert np.isfinite(run.series).all() and run.series.shape == (40, 10)


@pytest.mark.parametrize("interpolated", [False, True])
def test_scans_that_xcp_d_censored_keep_their_place_on_the_clock(tmp_path, interpolated):
    flags = np.isin(np.arange(40), [3, 4, 20])
    write_table(tmp_path / f"{RUN}_outliers.tsv", flags[:, None], ["framewise_displacement"])
    stored = SERIES if interpolated else SERIES[~flags]
    table = write_table(tmp_path / f"{RUN}_seg-x_timeseries.tsv", stored, NAMES)
    rows = cifti2.SeriesAxis(0, 2, len(stored))
    dense = write_cifti(tmp_path / f"{RUN}_desc-denoised_bold.dtseries.nii", stored, rows, MODELS)
    for path in (table, dense):
        assert (read_header(path).shape[3], read_header(path).missing) == (40, (3, 4, 20))
        np.testing.assert_array_equal(read_scans(path)[0], np.where(flags[:, None], np.nan, SERIES))
    write_table(tmp_path / f"{RUN}_seg-x_timeseries.tsv", SERIES[:30], NAMES)
    with pytest.raises(InputError, match="times are not known"):
        read_header(table)


def test_regions_are_matched_by_name(tmp_path):
    path = write_table(tmp_path / "a.tsv", SERIES[:, [2, 0]], ["c", "a"])
    expected = np.c_[SERIES[:, 0], np.full(40, np.nan), SERIES[:, 2]]
    np.testing.assert_array_equal(read_scans(path, Regions(("a", "b", "c")))[0], expected)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("1.5\t2.5\n1\t2\n", "first line holds values"),
        ("a\ta\n1\t2\n", "Several regions are named 'a'"),
        ("\ta\n0\t2\n1\t3\n", "Column 1 has no name"),
        ("time\ta\n0\t2\n2\t3\n4\t1\n", "counts scans"),
        ("a\tb\n1\t2\n\t\n3\t4\n", "Line 3 is empty"),
        ("a\tb\n\t\n1\t2\n3\t4\n", "Line 2 is empty"),
        ("a\tb\n1\tx\n", "not a finite number"),
        ("a\tb\n", "no scans"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, problem):
    (tmp_path / "a.tsv").write_text(text)
    with pytest.raises(InputError, match=problem):
        read_header(tmp_path / "a.tsv")


def test_series_that_were_cleaned_elsewhere_lose_only_their_mean(tmp_path, dense):
    run = cleaned(dense, tmp_path, clean=False, scaling="none")
    np.testing.assert_allclose(run.series, SERIES - SERIES.mean(axis=0), atol=1e-4)
    with pytest.raises(ValueError, match="no room"):
        PreprocessOptions(clean=False, confounds=["motion"])


def test_damaged_missing_and_swapped_files_are_refused(tmp_path, dense):
    left, right = (tmp_path / f"{RUN}_hemi-{side}_bold.func.gii" for side in "LR")
    write_gifti(left, SERIES[:, :6], "CortexLeft")
    with pytest.raises(InputError, match="hemisphere's file is missing"):
        read_header(left)
    write_gifti(right, SERIES[:30, 6:])
    with pytest.raises(InputError, match="30 scans, and the left hemisphere 40"):
        read_header(left)
    write_gifti(right, SERIES[:, 6:], "CortexLeft")
    with pytest.raises(InputError, match="other hemisphere"):
        read_scans(left)
    for path in (left, tmp_path / dense):
        path.write_bytes(path.read_bytes()[:-40])
        with pytest.raises(InputError, match="truncated"):
            read_header(path)
    nibabel.Nifti1Image(np.ones((9, 9, 9, 4), np.float32), AFFINE).to_filename(dense)
    with pytest.raises(InputError, match="not a CIFTI-2 file"):
        read_header(dense)


def test_surface_rois_fit_surfaces_and_grayordinates(tmp_path, dense):
    keys, labels = np.array([0, 1, 1, 2, 0, 0]), {0: "???", 1: "V1", 2: "MT"}
    colours = np.array([[0, 0, 9, 0], [9, 0, 0, 0], [0, 9, 0, 0]])
    for side, short in zip("LR", ("lh", "rh"), strict=True):
        write_gifti(tmp_path / f"hemi-{side}_dseg.label.gii", keys, labels=labels)
        freesurfer.write_annot(tmp_path / f"{short}.a.annot", keys, colours, [*labels.values()])
    (tmp_path / "rh.ffa.label").write_text("#\n2\n1 0 0 0 0\n4 0 0 0 0\n")
    grayordinates = read_geometry(dense)
    for name in ("hemi-{hemi}_dseg.label.gii", "{hemi}.a.annot"):
        atlas = str(tmp_path / name)
        assert roi(SURFACE, atlas=atlas, regions=["V1"]) == {"L_V1": [1, 2], "R_V1": [7, 8]}
        assert roi(grayordinates, atlas=atlas, labels=[2]) == {"L_MT": [2], "R_MT": [7]}
        assert roi(SURFACE, atlas=atlas, regions=["R_MT"]) == {"roi": [9]}
    assert roi(SURFACE, mask=[str(tmp_path / "rh.ffa.label")]) == {"roi": [7, 10]}
    mask = write_gifti(tmp_path / "m.shape.gii", keys == 2, "CortexRight")
    assert roi(SURFACE, mask=[mask]) == {"roi": [9]}


def test_cifti_rois_go_by_structure_and_vertex(tmp_path, dense):
    whole = brain_models(np.arange(6), np.arange(6), 6)
    table = {key: (name, (0, 0, 0, 1)) for key, name in enumerate(["???", "A", "B"])}
    keys = [[0, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 2]]
    atlas = write_cifti(tmp_path / "a.dlabel.nii", keys, cifti2.LabelAxis(["x"], table), whole)
    geometry = read_geometry(dense)
    assert roi(geometry, atlas=atlas) == {"A": [0, 1], "B": [9]}
    assert roi(SURFACE, atlas=atlas) == {"A": [1, 2], "B": [11]}
    scores = write_cifti(tmp_path / "m.dscalar.nii", [range(12)], cifti2.ScalarAxis(["x"]), MODELS)
    assert roi(geometry, map=scores, map_threshold=8) == {"roi": [9, 10, 11]}
    assert roi(geometry, structures=["thalamus", "Cortex_Right"]) == {
        "THALAMUS_LEFT": [10, 11],
        "CORTEX_RIGHT": [5, 6, 7, 8, 9],
    }
    with pytest.raises(InputError, match="It has 6 vertices, and the runs have 7"):
        roi(Surface.of(7, 7), atlas=atlas)


def test_an_roi_of_another_mesh_or_hemisphere_says_so(tmp_path):
    ones = np.ones(6)
    nibabel.Nifti1Image(np.ones((2, 2, 2)), AFFINE).to_filename(tmp_path / "v.nii")
    (tmp_path / "lh.far.label").write_text("#\n1\n99 0 0 0 0\n")
    for path, problem in {
        write_gifti(tmp_path / "lh.big.gii", np.ones(9)): "9 vertices, and the runs have 6",
        write_gifti(tmp_path / "lh.other.gii", ones, "CortexRight"): "other hemisphere, the right",
        write_gifti(tmp_path / "which.gii", ones): "which hemisphere",
        str(tmp_path / "lh.far.label"): "at least 100 vertices",
        str(tmp_path / "v.nii"): "a volume, and the runs are surfaces",
    }.items():
        with pytest.raises(InputError, match=problem):
            roi(SURFACE, mask=[path])


def test_regions_are_chosen_by_name():
    table = Regions(("V5", "IPS", "preSMA"))
    assert roi(table) == {"V5": [0], "IPS": [1], "preSMA": [2]}
    assert roi(table, regions=["preSMA", "V5"]) == {"preSMA": [2], "V5": [0]}
    with pytest.raises(InputError, match=r"(?s)no region 'IPs'.*IPS"):
        roi(table, regions=["IPs"])


def test_maps_come_back_as_they_were_written(tmp_path, dense):
    mask = np.arange(12) % 3 > 0
    for geometry in (SURFACE, read_geometry(dense), Regions(("=1", "01", *NAMES[2:]))):
        path, space = tmp_path / f"map{geometry.extension}", Space.of(mask, geometry)
        write_maps(path, SERIES[:2, mask], space, names=["region", "b"])
        np.testing.assert_array_equal(read_maps(path, space), SERIES[:2, mask])
        write_maps(path, SERIES[:1, mask], space)
        assert read_image(path)[1].matches(geometry)


def test_workbench_opens_our_maps_and_we_read_its_files(tmp_path, dense):
    geometry, mask = read_geometry(dense), np.ones(12, bool)
    scalars, left = tmp_path / "m.dscalar.nii", tmp_path / "m.L.func.gii"
    write_maps(scalars, SERIES[:2], Space.of(mask, geometry), names=["face", "house"])
    write_maps(left, SERIES[:2], Space.of(mask, SURFACE), names=["face", "house"])
    for path, command, values in (
        (scalars, "-cifti-stats", SERIES[:2]),
        (left, "-metric-stats", SERIES[:2, :6]),
        (tmp_path / "m.R.func.gii", "-metric-stats", SERIES[:2, 6:]),
    ):
        assert workbench("-file-information", path, "-only-map-names").split() == ["face", "house"]
        sums = np.array(workbench(command, path, "-reduce", "SUM").split(), float)
        np.testing.assert_allclose(sums, values.sum(axis=1), rtol=1e-5)

    ours, theirs = tmp_path / "ours.dtseries.nii", tmp_path / "theirs.dtseries.nii"
    write_maps(ours, SERIES, Space.of(mask, geometry), 0.8)
    workbench("-cifti-math", "2 * x", theirs, "-var", "x", ours)
    np.testing.assert_array_equal(read_scans(theirs, geometry)[0], 2 * SERIES)
    assert read_header(theirs).time_step == pytest.approx(0.8)
    halves = [tmp_path / f"s_hemi-{side}_bold.func.gii" for side in "LR"]
    words = ["-metric", "CORTEX_LEFT", halves[0], "-metric", "CORTEX_RIGHT", halves[1]]
    workbench("-cifti-separate", ours, "COLUMN", *words)
    with_wall = np.insert(SERIES[:, :10], [0, 5], 0, axis=1)
    np.testing.assert_array_equal(read_scans(halves[0])[0], with_wall)

    keys, atlas = tmp_path / "keys.dscalar.nii", tmp_path / "a.dlabel.nii"
    write_maps(keys, np.array([[1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 2, 2]]), Space.of(mask, geometry))
    (tmp_path / "names.txt").write_text("V1\n1 255 0 0 255\nLGN\n2 0 255 0 255\n")
    workbench("-cifti-label-import", keys, tmp_path / "names.txt", atlas)
    assert roi(geometry, atlas=str(atlas)) == {"V1": [0, 1], "LGN": [10, 11]}
    workbench("-cifti-separate", atlas, "COLUMN", "-label", "CORTEX_LEFT", tmp_path / "a.label.gii")
    assert roi(SURFACE, atlas=str(tmp_path / "a.label.gii"), regions=["V1"]) == {"roi": [1, 2]}
    workbench("-cifti-parcellate", ours, atlas, "COLUMN", tmp_path / "p.ptseries.nii")
    means, regions = read_scans(tmp_path / "p.ptseries.nii")
    assert regions.names == ("V1", "LGN")
    np.testing.assert_allclose(means[:, 1], SERIES[:, 10:].mean(axis=1), rtol=1e-6)


def test_volumes_are_chosen_unless_the_config_asks_for_another_kind(tmp_path):
    func = tmp_path / "sub-01" / "func"
    func.mkdir(parents=True)
    endings = {
        "space-MNI_desc-preproc_bold.nii.gz": {},
        "hemi-L_space-fsaverage5_bold.func.gii": {"space": "fsaverage5"},
        "space-fsLR_den-91k_bold.dtseries.nii": {"space": "fsLR"},
        "hemi-L_space-fsLR_den-32k_bold.func.gii": {"space": "fsLR", "den": "32k"},
        "space-fsLR_seg-Glasser_stat-mean_timeseries.tsv": {"seg": "Glasser"},
        "space-fsLR_atlas-Gordon_den-91k_timeseries.ptseries.nii": {"seg": "Gordon"},
    }
    others = (
        "events.tsv",
        "hemi-R_space-fsaverage5_bold.func.gii",
        "space-fsLR_seg-Glasser_den-91k_stat-mean_timeseries.ptseries.nii",
        "desc-confounds_timeseries.tsv",
    )
    for ending in (*endings, *others):
        (func / f"{RUN}_{ending}").touch()
    for ending, options in endings.items():
        (run,) = find_runs(DatasetOptions(bids_dir=str(tmp_path), **options)).runs
        assert run.bold.endswith(f"{RUN}_{ending}") and run.confounds.endswith(others[-1])


def test_a_users_mesh_is_read_and_must_have_the_runs_vertices(tmp_path):
    points, faces = np.random.default_rng(0).normal(size=(6, 3)), np.array([[0, 1, 2], [3, 4, 5]])
    for side, sign in (("lh", -1), ("rh", 1)):
        freesurfer.write_geometry(tmp_path / f"{side}.pial", sign * points, faces)
    meshes = read_meshes(f"{tmp_path}/{{hemi}}.pial", SURFACE)
    np.testing.assert_allclose(SURFACE.coordinates(meshes), np.r_[-points, points], rtol=1e-6)
    with pytest.raises(InputError, match="has 6 vertices in CORTEX_RIGHT, and the runs have 7"):
        read_meshes(f"{tmp_path}/{{hemi}}.pial", Surface.of(6, 7))


def test_a_mesh_is_of_the_runs_space_and_density(tmp_path):
    anat = tmp_path / "sub-01" / "anat"
    anat.mkdir(parents=True)
    own, standard = (
        f"{anat}/sub-01_hemi-{{hemi}}_{entities}midthickness.surf.gii"
        for entities in ("", "space-fsLR_den-32k_")
    )
    for path in (own, standard):
        for side in "LR":
            (anat / path.format(hemi=side)).touch()
    for ending, mesh in {
        "hemi-L_space-fsnative_bold.func.gii": own,
        "space-fsLR_den-91k_bold.dtseries.nii": standard,
        "space-fsLR_den-170k_bold.dtseries.nii": None,
        "hemi-L_space-fsaverage5_bold.func.gii": "fsaverage5",
    }.items():
        assert find_mesh(f"{tmp_path}/sub-01/ses-1/func/sub-01_ses-1_task-a_{ending}") == mesh


@pytest.mark.parametrize("kind", ["surface", "grayordinates", "regions"])
def test_the_simulator_writes_each_format_with_its_truth(tmp_path, kind):
    options = SimulationOptions(n_subjects=1, n_runs=1, n_trials=4, voxel_mm=14, format=kind)
    write_study(options, 0, tmp_path)
    written = {str(path) for path in tmp_path.rglob("sub-01_*")}
    assert written == set(subject_files(options, str(tmp_path), "01"))
    derived = str(tmp_path / "derivatives" / "fmriprep")
    (run,) = find_runs(DatasetOptions(bids_dir=str(tmp_path), derivatives_dir=derived)).runs
    assert run.bold == run_files(options, str(tmp_path), "01")[0].bold
    geometry = read_geometry(run.bold)
    extension = geometry.extension.replace(".L.", ".{hemi}.")
    atlas = roi(geometry, atlas=f"{tmp_path}/derivatives/truth/atlas_dseg{extension}")
    assert geometry.kind == kind and len(atlas) >= 10 and next(iter(atlas)).startswith("left_")
