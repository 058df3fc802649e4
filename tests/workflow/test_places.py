"""One engine serves ROIs, regions, spheres and times, so they agree, and share their guards."""

import os
import re
import shutil

import nibabel as nib
import numpy as np
import pytest
from workflows import REPOSITORY, snakemake

from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.write import write_study
from chronobold.io.results import read_csv
from chronobold.workflow.yaml_text import parse_yaml

EVENTS = {"classes": {}, "number": {"target": "value"}, "angle": {"target": "value", "period": 180}}
METHODS = {
    "chosen": {"type": "lss", "features": {"method": "anova", "n_voxels": 8}},
    "mixed": {"type": "lsa", "features": {"method": "pca", "n_components": 5}},
    "joint": {},
}


def study_with_a_sphere(folder, **options):
    """A config whose ROI `whole`, first region of `parts`, and only sphere have the same voxels."""
    simulation = SimulationOptions(n_subjects=1, n_trials=24, voxel_mm=14, signal=2, **options)
    write_study(simulation, 0, folder / "study")
    brain = nib.load(min(folder.glob("study/derivatives/fmriprep/sub-01/func/*mask.nii.gz")))
    truth = nib.load(folder / "study/derivatives/truth/atlas_dseg.nii.gz").get_fdata()
    inside, centre = brain.get_fdata() > 0, np.argwhere(truth == 1)[0]
    squares = ((np.indices(inside.shape).T - centre) ** 2).sum(axis=-1).T
    sphere = inside & (squares <= 2)
    images = {"centre": squares == 0, "sphere": sphere, "atlas": 2 * inside - sphere}
    for name, values in images.items():
        nib.Nifti1Image(values.astype("i2"), brain.affine).to_filename(folder / f"{name}.nii")
    return {
        "bids_dir": "study",
        "derivatives_dir": "study/derivatives/fmriprep",
        "rois": {
            "whole": {"mask": "sphere.nii"},
            "parts": {"atlas": "atlas.nii", "each": True},
            "centre": {"mask": "centre.nii"},
        },
    }


def at_the_centre(folder, name):
    image = nib.load(folder / f"results/sub-01/searchlight/sub-01_{name}.nii.gz")
    return image.get_fdata()[nib.load(folder / "centre.nii").get_fdata() > 0].item()


@pytest.mark.parametrize("target", EVENTS)
def test_a_sphere_a_region_and_an_roi_of_the_same_voxels_have_one_score(tmp_path, target):
    config = study_with_a_sphere(tmp_path, n_runs=3, target=target)
    config |= {"events": EVENTS[target], "methods": METHODS}
    config["searchlight"] = {"radius_mm": 20, "roi": "centre", "methods": list(METHODS)}
    snakemake(tmp_path, config)
    score, chance = {"classes": ("balanced_accuracy", "balanced_chance")}.get(
        target, ("r" if target == "number" else "fidelity", "chance")
    )
    rows = read_csv(tmp_path / "results/summary.csv")
    excess = {(r["roi"], r["method"]): float(r[score]) - float(r[chance]) for r in rows}
    for method in METHODS:
        sphere = at_the_centre(tmp_path, f"question-decode_method-{method}_stat-score_statmap")
        same = [excess["parts.1", method], sphere]
        assert same == pytest.approx([excess["whole", method]] * 2, abs=1e-4)
    assert len({excess["whole", method] for method in METHODS}) > 1
    assert excess["whole", "joint"] != excess["centre", "joint"]
    assert "chosen, fitted with its features" in (tmp_path / "results/report.html").read_text()


@pytest.mark.parametrize(
    ("target", "asked"),
    [
        ("results/summary.csv", {"rois": {"parts": {"atlas": "atlas.nii", "each": True}}}),
        ("results/timecourse.csv", {"timecourse": {}}),
        ("results/sub-01/searchlight", {"searchlight": {"radius_mm": 20}}),
    ],
)
def test_every_place_refuses_a_training_side_without_degrees_of_freedom(tmp_path, target, asked):
    config = study_with_a_sphere(tmp_path, n_runs=1, classes=["a", "b"])
    config |= {"methods": ["lss"], "features": "none"}
    config |= {"cv": {"scheme": "block", "n_blocks": 2}, "preprocess": {"low_pass_s": 14}}
    done = snakemake(tmp_path, config | asked, target, check=False)
    assert done.returncode and "next to no degrees of freedom" in " ".join(done.stdout.split())


def test_one_subjects_relabellings_test_its_times_its_models_and_its_spheres(tmp_path):
    geometry = {"face": [0], "house": [1], "tool": [3], "word": [7]}
    config = study_with_a_sphere(tmp_path, n_runs=4, geometry=geometry)
    pairs = [(a, b) for a in geometry for b in geometry if a < b]
    lines = [f"{a},{b},{abs(geometry[a][0] - geometry[b][0])}\n" for a, b in pairs]
    (tmp_path / "line.csv").write_text("a,b,distance\n" + "".join(lines))
    config |= {"rois": {"whole": config["rois"]["whole"]}, "methods": ["lss"], "permutations": 39}
    config |= {"rsa": {"models": {"line": "line.csv"}, "correlation": "pearson"}}
    config["timecourse"] = {"range_s": [-6, 6], "questions": ["decode", "rsa"], "methods": ["lss"]}
    config["searchlight"] = {"radius_mm": 20}
    snakemake(tmp_path, config)
    course = read_csv(tmp_path / "results/timecourse.csv")
    p_fwe = {(row["question"], float(row["test_s"])): float(row["p_fwe"]) for row in course}
    assert p_fwe["decode", 6] <= 0.05 < p_fwe["decode", -6]
    assert p_fwe["rsa", 4] < p_fwe["rsa", -6]
    found = read_csv(tmp_path / "results/timecourse_clusters.csv")
    best = min((row for row in found if row["question"] == "decode"), key=lambda r: r["p_fwe"])
    assert (best["test"], best["test_to_s"], best["p_fwe"]) == ("relabellings", "6.0", "0.025")
    assert float(read_csv(tmp_path / "results/rsa.csv")[0]["p_value"]) <= 0.05
    assert {row["map"] for row in read_csv(tmp_path / "results/clusters.csv")} == {"sub-01"}


def test_the_architecture_pages_question_is_answered_at_every_place(tmp_path):
    page = (REPOSITORY / "docs/architecture.md").read_text()
    section = page.partition("## Adding a question")[2].partition("\n## ")[0]
    module, line, config = re.findall(r"^```\w+\n(.*?)^```", section, re.M | re.S)
    path, registry = re.findall(r"`(src/[\w/]+\.py)`", section)[:2]
    checkout = tmp_path / "checkout"
    for name in ("src", "workflow", "config", "envs", "profiles"):
        shutil.copytree(REPOSITORY / name, checkout / name)
    shutil.copy(REPOSITORY / "Snakefile", checkout)
    (checkout / path).write_text(module)
    start = "QUESTIONS: dict[str, str] = {\n"
    (checkout / registry).write_text((checkout / registry).read_text().replace(start, start + line))
    paths = os.pathsep.join([str(checkout / "src"), os.environ.get("PYTHONPATH", "")])
    given = parse_yaml(config, "architecture.md")
    snakemake(tmp_path, given, env={"PYTHONPATH": paths}, snakefile=checkout / "Snakefile")

    results = tmp_path / "results"
    report = (results / "report.html").read_text()
    group = {row["roi"]: row for row in read_csv(results / "selectivity_group.csv")}
    assert (group["brain"]["test"], group["brain"]["n_subjects"]) == ("t-test", "6")
    assert float(group["brain"]["p_holm"]) <= 0.05
    regions = [float(row["p_fwe"]) for name, row in group.items() if name != "brain"]
    assert len(regions) > 1 and min(regions) <= 0.05
    assert "fewer have a score in atlas.left_parahippocampal (0)" in report  # it has one voxel
    assert "mean" in {row["map"] for row in read_csv(results / "clusters.csv")}
    clusters = read_csv(results / "timecourse_clusters.csv")
    clear = [row for row in clusters if float(row["p_fwe"]) <= 0.05]
    assert clear and all(float(row["test_from_s"]) > 0 for row in clear)
    for words in ("For the question selectivity", "Over time, the selectivity", "selectivity − "):
        assert words in report
