"""Whatever a job reads must decide whether it reruns."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import forks
import nibabel as nib
import numpy as np
import pytest
from workflows import REPOSITORY

import chronobold
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.write import write_study
from chronobold.workflow.fingerprint import files_behind

pytestmark = pytest.mark.xdist_group("opened")

CONFIG = {
    "bids_dir": "study",
    "derivatives_dir": "study/derivatives/fmriprep",
    "events": {"unknown": ["guess"], "keep": ["onset"]},
    "pairwise": {"methods": ["lss"]},
    "encoding": {"features": "features.csv"},
    "behaviour": {"trials": ["onset"]},
    "preprocess": {"brain_mask": "brain.img", "scaling": "psc_rest"},
    "rois": {
        "r": {"atlas": "atlas.nii.gz", "mask": "mask.hdr", "map": "map.nii", "top_fraction": 1}
    },
    "features": "none",
    "methods": {
        "lss": {"features": {"method": "anova", "n_voxels": 20}},
        "time_domain": {"sweep_lengths_s": [4]},
        "scanwise": {},
        "window_search": {"classifier": "forest", "n_trees": 2, "range_s": [2, 6]},
        "single_scan": {},
    },
    "learning_curve": {"n_repeats": 1},
    "permutations": 2,
    "multiverse": {"preprocess.high_pass_s": [64]},
    "betas": "lss",
    "timecourse": {"range_s": [4, 6]},
    "searchlight": {"radius_mm": 21, "permutations": 0},
    "rsa": {"models": {"kinds": "model.csv"}},
}
# These need a config of their own, and are given none of the user's files.
NOT_RUN = {"download", "simulate", "paper", "loula_cell", "loula_simulation"}
# These need `analyses` or two ROIs, and read only tables.
NOT_RUN |= {"join_analyses", "analysis_differences", "report_analyses", "roi_differences"}
# tests/workflow/test_regions.py runs these, and checks those that read the user's files.
NOT_RUN |= {"localiser", "between_groups", "decode_regions", "regions"}
NOT_RUN |= {"rsa_between_groups"}  # tests/stages/test_patterns.py runs it
NOT_RUN |= {"behaviour_participants", "evidence_differences", "lend"}  # these need several subjects


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("opened").resolve()
    options = SimulationOptions(n_subjects=1, n_runs=3, n_trials=16, voxel_mm=20)
    write_study(options, 0, folder / "study")
    (events,) = folder.glob("study/sub-01/func/*run-3_events.tsv")
    events.write_text(events.read_text().replace("face", "guess", 1))
    brain = nib.load(min(folder.glob("study/derivatives/fmriprep/sub-01/func/*mask.nii.gz")))
    inside = np.asarray(brain.dataobj, "int16")
    nib.Nifti1Pair(inside, brain.affine).to_filename(folder / "brain.img")
    nib.Nifti1Pair(inside, brain.affine).to_filename(folder / "mask.hdr")
    nib.Nifti1Image(inside, brain.affine).to_filename(folder / "map.nii")
    inside[:, : inside.shape[1] // 2] *= 2
    nib.Nifti1Image(inside, brain.affine).to_filename(folder / "atlas.nii.gz")
    (folder / "atlas.tsv").write_text("index\tname\n1\tfront\n2\tback\n")
    (folder / "model.csv").write_text("a,b,distance\nface,house,1\nface,tool,2\ntool,word,3\n")
    (folder / "features.csv").write_text("trial_type,size\nface,1\nhouse,9\ntool,2\nword,0\n")
    (folder / "config.json").write_text(json.dumps(CONFIG))
    return folder


def run(folder, *words):
    start = ["--snakefile", REPOSITORY / "Snakefile", "--configfile", "config.json", "--cores", 2]
    return forks.run("snakemake", [*words, *start], folder)


@pytest.fixture(scope="module")
def jobs(folder):
    return run(folder)[0]


def unaccounted(job, folder):
    """The study's files, results and package data that the job read, and that do not count."""
    ours = (folder, Path(chronobold.__file__).resolve().parent)
    counted = {*map(Path, job.user_files + job.written), *files_behind(Path(job.script))}
    folders = [Path(each) for each in job.inputs + job.outputs]
    return [
        str(path)
        for path in map(Path, job.read)
        if any(map(path.is_relative_to, ours))
        and {"__pycache__", ".snakemake"}.isdisjoint(path.parts)
        and path.suffix != ".py"
        and path not in counted
        and not any(map(path.is_relative_to, folders))
    ]


def test_the_workflow_runs_every_script(jobs):
    scripts = {path.stem for path in REPOSITORY.glob("workflow/scripts/*.py")}
    assert scripts - {Path(job.script).stem for job in jobs} == NOT_RUN


def test_a_job_reads_only_its_inputs_and_the_files_in_its_signature(jobs, folder):
    assert {job.rule: found for job in jobs if (found := unaccounted(job, folder))} == {}


def test_a_file_that_is_left_out_of_a_signature_is_found(jobs, folder):
    (job,) = (each for each in jobs if each.rule == "rois")
    table = str(folder / "atlas.tsv")
    assert unaccounted(replace(job, user_files=sorted(set(job.user_files) - {table})), folder) == [
        table
    ]


def test_a_moved_study_reruns_nothing_and_tables_of_earlier_settings_are_named(jobs, folder):
    moved = folder.with_name("moved")
    shutil.copytree(folder, moved, ignore=shutil.ignore_patterns(".snakemake"))
    assert "Nothing to be done" in run(moved)[1]
    (moved / "config.json").write_text(json.dumps(CONFIG | {"permutations": 0}))
    again, printed = run(moved, "results/summary.csv")
    assert [job.rule for job in again] == ["summary"]
    assert re.findall("not updated: (.*)", printed) == ["permutations.csv, relabelling.csv."]
