"""What a change reruns. Each test asks Snakemake about one finished study."""

import copy
import os
import re
import shutil
import sys
from collections import Counter

import pytest
from workflows import REPOSITORY, snakemake

from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.write import write_study

pytestmark = pytest.mark.xdist_group("reruns")

CONFIG = {
    "bids_dir": "study",
    "derivatives_dir": "study/derivatives/fmriprep",
    "participants": ["01", "02"],
    "rois": {"brain": {}},
    "features": {"method": "anova", "n_voxels": 50},
    "methods": {"lss": {}, "time_domain": {}},
}
AGGREGATION = {"summary", "tables", "report", "all", "overlap", "overlap_table", "roi_differences"}
AGGREGATION |= {"warnings"}
SUMMARY = "results/summary.csv"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reruns")
    write_study(SimulationOptions(n_runs=3, n_trials=16, voxel_mm=16), 0, folder / "study")
    snakemake(folder, CONFIG)
    return folder


def planned(folder, config, *targets, **options):
    """The jobs of a dry run, besides aggregation, as (rule, wildcards)."""
    printed = snakemake(folder, config, *targets, "--dry-run", **options).stdout
    printed = re.sub(r"^ +", "", printed, flags=re.M)  # jobs in a group are indented
    jobs = re.findall(
        r"^(?:local)?rule (\w+):\n(?:(?!wildcards).+\n)*(?:wildcards: (.*))?", printed, re.M
    )
    return [
        (rule, dict(pair.split("=") for pair in wildcards.split(", ")))
        for rule, wildcards in jobs
        if rule not in AGGREGATION
    ]


def rules(jobs):
    return dict(Counter(rule for rule, _ in jobs))


def values(jobs, wildcard):
    return {wildcards[wildcard] for _, wildcards in jobs}


def changed(**sections):
    config = copy.deepcopy(CONFIG)
    for name, value in sections.items():
        config[name] = config.get(name, {}) | value if isinstance(value, dict) else value
    return config


def test_no_change_reruns_nothing(folder):
    assert "Nothing to be done" in snakemake(folder, CONFIG).stdout


@pytest.mark.parametrize(("method", "options"), [("lsa", {}), ("lss", {"cost": 0.1})])
def test_a_new_or_changed_method_reruns_its_decoding(folder, method, options):
    jobs = planned(folder, changed(methods={method: options}))
    assert rules(jobs) == {"decode": 2}
    assert values(jobs, "method") == {method}


def test_a_new_participant_runs_only_their_jobs(folder):
    jobs = planned(folder, changed(participants=["01", "02", "03"]))
    assert values(jobs, "unit") == {"sub-03"}
    assert rules(jobs)["preprocess"] == 1


def test_a_new_roi_runs_only_its_jobs(folder):
    jobs = planned(folder, changed(rois={"back": {"y_mm": [None, -40]}}))
    jobs = [job for job in jobs if job[0] != "controls"]  # which has every ROI's mean signal
    assert values(jobs, "roi") == {"back"}
    assert rules(jobs)["decode"] == 4


def test_a_new_high_pass_reruns_preprocessing_and_what_follows(folder):
    counts = rules(planned(folder, changed(preprocess={"high_pass_s": 100})))
    assert (counts["preprocess"], counts["decode"]) == (2, 4)
    assert "ingest" not in counts


def test_edited_events_rerun_that_subject_and_no_cleaning(folder):
    events = folder / "study/sub-02/func/sub-02_task-sim_run-1_events.tsv"
    text, status = events.read_text(), events.stat()
    events.write_text(text.replace("face", "house", 1))
    os.utime(events, (0, 0))  # as if an older file had been copied over it
    try:
        jobs = planned(folder, CONFIG)
    finally:
        events.write_text(text)
        os.utime(events, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert values(jobs, "unit") == {"sub-02"}
    assert (rules(jobs)["ingest"], rules(jobs)["decode"]) == (1, 2)
    assert not {"preprocess", "rois"} & set(rules(jobs))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("*run-2*bold.json", '"StartTime": 1.0', '"StartTime": 0.5'),
        ("*run-2*timeseries.tsv", "n/a", "0"),
    ],
)
def test_an_edited_sidecar_or_confound_table_reruns_that_subject(folder, name, old, new):
    (path,) = folder.glob(f"study/derivatives/fmriprep/sub-02/func/{name}")
    text = path.read_text()
    path.write_text(text.replace(old, new, 1))
    try:
        jobs = planned(folder, CONFIG)
    finally:
        path.write_text(text)
    assert values(jobs, "unit") == {"sub-02"}
    assert {"ingest", "preprocess", "decode"} <= set(rules(jobs))
    assert planned(folder, CONFIG) == []


def test_editing_a_decoders_source_reruns_that_decoder(folder, tmp_path):
    shutil.copytree(REPOSITORY / "src/chronobold", tmp_path / "chronobold")
    with open(tmp_path / "chronobold/methods/lss.py", "a") as source:
        source.write("EDITED = True\n")
    jobs = planned(folder, CONFIG, env={"PYTHONPATH": str(tmp_path)})
    assert rules(jobs) == {"decode": 2}
    assert values(jobs, "method") == {"lss"}


def test_installing_again_reruns_nothing_but_the_jobs_of_a_changed_script(folder, tmp_path):
    for name in ("workflow", "envs", "profiles", "src/chronobold"):
        shutil.copytree(REPOSITORY / name, tmp_path / name, copy_function=shutil.copyfile)
    snakefile = shutil.copyfile(REPOSITORY / "Snakefile", tmp_path / "Snakefile")
    installed = {"snakefile": snakefile, "env": {"PYTHONPATH": str(tmp_path / "src")}}
    assert "Nothing to be done" in snakemake(folder, CONFIG, "--dry-run", **installed).stdout
    with open(tmp_path / "workflow/scripts/glm.py", "a") as script:
        script.write("EDITED = True\n")
    os.utime(tmp_path / "workflow/scripts/glm.py", (0, 0))
    assert rules(planned(folder, CONFIG, **installed)) == {"glm": 2}


def test_changes_are_noticed_on_a_copy_without_snakemakes_records(folder, tmp_path):
    for name in ("study", "results"):
        shutil.copytree(folder / name, tmp_path / name)
    assert planned(tmp_path, CONFIG) == []
    assert values(planned(tmp_path, changed(methods={"lss": {"cost": 0.1}})), "method") == {"lss"}
    jobs = planned(tmp_path, changed(exclude=["sub-02_run-3"]))
    assert values(jobs, "unit") == {"sub-02"}
    assert {"ingest", "preprocess", "folds", "rois", "decode"} <= set(rules(jobs))


def test_a_sidecar_that_comes_to_apply_to_more_runs_is_noticed_on_a_copy(folder, tmp_path):
    shutil.copytree(folder / "study", tmp_path / "study")
    first, *others = sorted(tmp_path.glob("study/derivatives/fmriprep/sub-01/func/*bold.json"))
    for path in others:
        path.unlink()
    config, target = changed(participants=["01"]), "results/sub-01/preprocess"
    snakemake(tmp_path, config, target)
    shutil.rmtree(tmp_path / ".snakemake")
    assert planned(tmp_path, config, target) == []
    first.rename(first.with_name(first.name.replace("_run-1", "")))
    assert rules(planned(tmp_path, config, target)) == {"preprocess": 1}


def test_one_core_gives_the_same_predictions_as_two(folder, tmp_path):
    shutil.copytree(folder / "study", tmp_path / "study")
    snakemake(tmp_path, CONFIG, SUMMARY, cores=1)
    path = "results/predictions.csv"
    assert (tmp_path / path).read_bytes() == (folder / path).read_bytes()


def test_a_rerun_says_in_words_what_changed(folder):
    config = changed(preprocess={"high_pass_s": 64}, methods={"average": {}})
    printed = snakemake(folder, config, "--dry-run").stdout
    assert re.findall("^Rerun: (.*)", printed, re.M)[:2] == [
        "preprocess.high_pass_s: 128 -> 64",
        "methods.average was added",
    ]
    assert "preprocess.job/preprocess.high_pass_s_128_to_64" in printed


def test_an_edit_to_what_the_users_classifier_imports_reruns_what_used_it(folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/__init__.py").touch()
    (tmp_path / "lab/base.py").write_text("from sklearn.naive_bayes import GaussianNB as Base\n")
    (tmp_path / "lab/mine.py").write_text("from .base import Base\nclass Mine(Base): ...\n")
    config = changed(methods={"mine": {"type": "lss", "classifier": "lab.mine.Mine"}})
    env = {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    snakemake(tmp_path, config, "results/summary.csv", env=env)
    (tmp_path / "lab/base.py").write_text("from sklearn.svm import LinearSVC as Base\n")
    assert values(planned(tmp_path, config, "results/summary.csv", env=env), "method") == {"mine"}
    assert "Rerun: base.py has changed" in snakemake(tmp_path, config, "-n", env=env).stdout
