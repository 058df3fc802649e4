"""The searchlight through the workflow, on one small simulated study."""

import html
import json
import re
from dataclasses import replace
from types import SimpleNamespace

import forks
import nibabel as nib
import numpy as np
import pytest
from workflows import REPOSITORY

from benchmarks._searchlight_studies import box, hairpin
from chronobold.core.errors import DataWarning, InputError
from chronobold.core.space import Space
from chronobold.evaluation.flips import MapTest
from chronobold.io.files import write_json
from chronobold.io.layout import CENTRES, SCORE
from chronobold.io.results import read_csv, write_csv
from chronobold.stages import group_maps, searchlight, spheres
from chronobold.stages.config import full_settings
from chronobold.workflow.loading import check_config
from chronobold.workflow.planning import make_plan

pytestmark = pytest.mark.xdist_group("searchlight")

TRUTH = "{bids_dir}/derivatives/truth"
SIMULATION = {"n_subjects": 5, "n_runs": 3, "n_trials": 24, "voxel_mm": 16, "signal": 5}
CONFIG = {
    "simulation": SIMULATION | {"classes": ["face", "house"], "shared_pattern_share": 0.9},
    "features": "none",
    "methods": {"lss": {"classifier": "lda"}},
    "searchlight": {"radius_mm": 17, "permutations": 19, "atlas": f"{TRUTH}/atlas_dseg.nii.gz"},
}
CONFIG["searchlight"] |= {"patterns": True, "n_parts": 2}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("searchlight").resolve()
    (folder / "config.json").write_text(json.dumps(CONFIG))
    words = ["--snakefile", REPOSITORY / "Snakefile", "--configfile", "config.json", "--cores", 1]
    forks.run("snakemake", words, folder)
    return folder / "results"


def volume(folder, pattern):
    (path,) = folder.glob(pattern)
    return nib.load(path).get_fdata()


def test_the_group_map_is_the_subjects_mean_and_peaks_in_the_planted_voxels(results):
    own = [
        volume(results, f"sub-0{n}/searchlight/*_stat-score_statmap.nii.gz") for n in range(1, 6)
    ]
    mean = volume(results, "group/searchlight/*_stat-score_statmap.nii.gz")
    inside = volume(results, "group/searchlight/*_mask.nii.gz") > 0
    planted = volume(results, "simulated/derivatives/truth/informative_mask.nii.gz") > 0
    np.testing.assert_allclose(mean[inside], np.mean(own, axis=0)[inside], atol=1e-6)
    assert mean[planted].mean() > 0.2 + mean[inside & ~planted].mean()
    for unit in ("group", "sub-01"):
        found = volume(results, f"{unit}/searchlight/*_stat-logp_statmap.nii.gz") > 1.3
        assert found[planted].mean() > 5 * found[inside & ~planted].mean()


def test_clusters_are_those_of_the_map_and_are_named_by_the_atlas(results):
    rows = [row for row in read_csv(results / "clusters.csv") if row["map"] == "mean"]
    logp = volume(results, "group/searchlight/*_stat-logp_statmap.nii.gz")
    assert sum(int(row["size"]) for row in rows) == (logp > 1.3).sum() > 0
    assert {float(row["p_corrected"]) for row in rows} == {1 / 32}
    assert any(row["region"] for row in rows)


def test_the_report_has_the_maps_and_a_viewer_that_fetches_nothing(results):
    page = (results / "report.html").read_text()
    assert "significantly above chance in the group" in page
    assert "the smallest possible p is 0.062" in page  # of the patterns, which are two-sided
    frames = [html.unescape(each) for each in re.findall(r'srcdoc="([^"]*)"', page)]
    assert len(frames) == 2
    assert not [each for each in frames if re.search(r"""(src|href)=["']?(https?:)?//""", each)]


def plan_of(tmp_path, **settings):
    return make_plan(
        check_config({"output_dir": str(tmp_path), "simulation": SIMULATION} | settings)
    )


def test_naming_the_section_turns_it_on_and_the_config_used_keeps_it_off():
    assert check_config({"searchlight": {}}).searchlight.enabled
    assert not check_config(full_settings(check_config({}))).searchlight.enabled


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"searchlight": {"roi": "brian"}}, "Did you mean 'brain'"),
        ({"searchlight": {"classifier": "svm"}}, "needs the method lss"),
        ({"searchlight": {"method": "lss", "regressor": "ridge"}}, "a regressor numbers"),
        ({"searchlight": {"atlas": "no_such_atlas.nii.gz"}}, "it is missing"),
        ({"searchlight": {"patterns": True}, "methods": ["joint"]}, "own patterns"),
        ({"searchlight": {}, "simulation": {"format": "regions"}}, "no neighbours"),
        ({"searchlight": {"method": "rsa"}}, "rsa.models"),
    ],
)
def test_what_cannot_work_is_refused_before_any_job(tmp_path, settings, words):
    with pytest.raises(InputError, match=words):
        plan_of(tmp_path, **settings)


def test_a_classifier_of_its_own_is_split_into_jobs(tmp_path):
    quick = plan_of(tmp_path, searchlight={}, simulation={})
    slow = plan_of(tmp_path, searchlight={"method": "lss", "classifier": "svm"}, simulation={})
    assert len(searchlight.parts(quick, "sub-01")) == 1 < len(searchlight.parts(slow, "sub-01"))


def test_subjects_in_their_own_spaces_have_no_group_map(tmp_path):
    plan = plan_of(tmp_path, searchlight={})
    assert not group_maps.STAGE.settings["group_maps"](plan, "").obstacle
    for runs in map(plan.inventory.runs, plan.inventory.subjects):
        runs[0] = replace(runs[0], space="T1w")
    assert "own space" in group_maps.STAGE.settings["group_maps"](plan, "").obstacle


def group_job(tmp_path, maps, spaces, confounds="", groups=""):
    """The group job on these subjects' maps. Returns its clusters, and the mean's −log p."""
    subjects = [str(number) for number in range(len(maps))]
    folders = [str(tmp_path / f"sub-{name}" / "searchlight") for name in subjects]
    for folder, values, space in zip(folders, maps, spaces, strict=True):
        spheres.write_map(spheres.stem(folder, SCORE), values, space)
        spheres.write_map(spheres.stem(folder, CENTRES), 1 + 0 * values, space)
        write_json(spheres.stem(folder, f"{SCORE}.json"), {"OwnConfounds": [], "Permutations": 0})
    design, members, table = (str(tmp_path / f"{n}.csv") for n in ("design", "members", "clusters"))
    write_csv(design, [{"subject": "0", "confounds": confounds, "n_classes": 2}])
    write_csv(members, [{"subject": s, "group": g} for s, g in zip(subjects, groups, strict=False)])
    files = SimpleNamespace(maps=folders, designs=[design] * len(maps), members=[members])
    usual = group_maps.STAGE.settings["group_maps"](plan_of(tmp_path, searchlight={}), "")
    settings = replace(usual, subjects=subjects, meshes=[None] * len(maps), caveat="", atlas=None)
    group_maps.write_group_maps(files, settings, str(tmp_path / "group" / "searchlight"), table)
    return read_csv(table), volume(tmp_path, "group/searchlight/*_stat-logp_statmap.nii.gz")


def planted_maps(count):
    return np.random.default_rng(0).normal(size=(count, 54)) * 0.05 + 0.4 * (np.arange(54) < 9)


@pytest.mark.parametrize("confounds", ["", "order"])
def test_a_design_that_supports_no_claim_has_no_significant_place(tmp_path, confounds):
    rows, logp = group_job(tmp_path, planted_maps(8), [box((6, 3, 3))] * 8, confounds)
    assert (bool(rows), bool(logp.any())) == (not confounds,) * 2


def test_a_subject_on_another_grid_of_the_template_is_put_in_place(tmp_path):
    maps, space = planted_maps(6), box((6, 3, 3))
    mirrored = Space(space.mask, np.diag([-3.0, 3, 3, 1]) + np.eye(4, k=3) * 15)
    maps[1] = space.unmask(maps[1])[::-1].ravel()
    rows, _ = group_job(tmp_path, maps, [space, mirrored, *[space] * 4])
    assert (rows[0]["x_mm"], float(rows[0]["peak_t"]) > 10) == ("0.0", True)


def test_groups_are_compared_and_one_of_a_single_subject_is_named(tmp_path):
    maps = planted_maps(11)
    maps[5:10, -9:] += 0.5
    with pytest.warns(DataWarning, match="one subject: c"):
        rows, _ = group_job(tmp_path, maps, [box((6, 3, 3))] * 11, groups="aaaaabbbbbc")
    (row,) = (row for row in rows if row["map"] == "a minus b")
    assert (row["size"], row["x_mm"], float(row["peak"]) < -0.4) == ("9", "15.0", True)


def test_a_peak_on_a_surface_is_given_by_its_hemisphere_and_vertex():
    space, meshes = hairpin(6, 2)
    effect = np.zeros(24)
    effect[[14, 15]] = 0.2, 0.3
    test = MapTest(effect, effect, np.where(effect > 0, 0.01, 1), 0.01)
    (row,) = group_maps.cluster_rows(test, space, meshes)
    assert (row["size"], row["structure"], row["vertex"]) == (2, "CORTEX_RIGHT", 3)
