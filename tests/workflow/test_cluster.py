import os
import re
import tomllib

import pytest
import slurm
import yaml
from workflows import FURTHER_STAGES, REPOSITORY, snakemake, subject_results

from chronobold.core.errors import InputError
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.write import write_study
from chronobold.stages.resources import memory_mb, runtime_min
from chronobold.workflow.loading import check_config
from chronobold.workflow.planning import make_plan


@pytest.fixture
def cluster(tmp_path_factory):
    if not os.environ.get("CI"):
        pytest.skip("it starts a SLURM cluster as root; .ci/run does that")
    assert slurm.obstacle() is None
    with slurm.cluster(tmp_path_factory.mktemp("slurm")):
        yield


@pytest.mark.xdist_group("slurm")
def test_slurm_retries_killed_jobs_and_gives_the_predictions_of_a_local_run(cluster, tmp_path):
    options = SimulationOptions(n_subjects=1, n_runs=3, n_trials=16, voxel_mm=16)
    write_study(options, 0, tmp_path / "study")
    config = {
        "bids_dir": tmp_path / "study",
        "derivatives_dir": tmp_path / "study/derivatives/fmriprep",
        "features": "none",
        "methods": ["joint", "lss"],
    }
    target, profile = "results/predictions.csv", REPOSITORY / "profiles/slurm"
    snakemake(tmp_path / "local", config, target)
    with slurm.cancelling("cleaning", "lss"):
        snakemake(tmp_path / "cluster", config, target, "--profile", profile, *slurm.OPTIONS)
    assert (tmp_path / "cluster" / target).read_bytes() == (
        tmp_path / "local" / target
    ).read_bytes()
    listed = slurm.ask("squeue", "--noheader", "--states=all", "--sort=i", "--format=%m %k")
    jobs = listed.splitlines()
    # The cleaning and the ROI are one job; then the kernel, the controls, two methods, the summary,
    # and two retries.
    assert len(jobs) == 8, jobs
    for word in ("cleaning", "lss"):
        first, second = (int(job.partition("M ")[0]) for job in jobs if word in job)
        assert second == pytest.approx(2 * first, abs=2), jobs


@pytest.mark.xdist_group("slurm")
def test_slurm_gives_a_local_runs_maps_and_time_courses(cluster, tmp_path):
    study = tmp_path / "study"
    write_study(SimulationOptions(n_subjects=1, n_runs=3, n_trials=16, voxel_mm=16), 0, study)
    config = {"bids_dir": study, "derivatives_dir": study / "derivatives/fmriprep"} | FURTHER_STAGES
    snakemake(tmp_path / "local", config, "participant")
    profile = ("--profile", REPOSITORY / "profiles/slurm", *slurm.OPTIONS)
    with slurm.cancelling("search_spheres"):
        snakemake(tmp_path / "cluster", config, "participant", *profile)
    expected = subject_results(tmp_path / "local")
    assert {"searchlight", "regions", "timecourse", "rsa", "betas"} <= {
        path.split("/")[4] for path in expected
    }
    assert subject_results(tmp_path / "cluster") == expected


def test_every_job_has_a_log_and_resources_and_cnn_can_ask_for_a_gpu(tmp_path):
    pytest.importorskip("torch")
    config = {
        "simulation": {"n_subjects": 1, "n_runs": 2},
        "methods": {
            "cnn": {"device": "cuda"},
            "lss": {},
            "window_search": {"classifier": "forest"},
            "time_domain": {"sweep_lengths_s": [2, 4]},
        },
        "permutations": 5,
    }
    printed = snakemake(tmp_path, config, "--dry-run").stdout
    jobs = re.findall(r"^(?:local)?rule (\w+):\n((?:    .*\n)+)", printed, re.M)
    assert len({rule for rule, _ in jobs}) > 15
    for rule, text in jobs:
        if rule != "all":
            assert all(word in text for word in ("log: ", "mem_mb=", "runtime=")), rule
    on_gpu = [(rule, text) for rule, text in jobs if "gpu=1" in text]
    assert "decode_part" in dict(on_gpu) and all("method=cnn" in text for _, text in on_gpu)


def plan(**simulation):
    return make_plan(check_config({"simulation": simulation}))


@pytest.mark.parametrize("estimate", [memory_mb, runtime_min])
def test_estimates_grow_with_the_images_and_on_retry(estimate):
    small, large = plan(voxel_mm=8), plan(voxel_mm=2, n_runs=12)
    assert estimate(large, "unit", "sub-01", 1) > 1.5 * estimate(small, "unit", "sub-01", 1)
    assert estimate(small, "unit", "sub-01", 2) > 1.5 * estimate(small, "unit", "sub-01", 1)


def test_a_queued_job_refuses_a_config_that_was_edited_meanwhile(tmp_path):
    config = {"output_dir": str(tmp_path)}
    make_plan(check_config(config)).save()
    assert make_plan(check_config(config), is_cluster_job=True).units == [
        "sub-01",
        "sub-02",
        "sub-03",
    ]
    with pytest.raises(InputError, match="changed while"):
        make_plan(check_config(config | {"seed": 1}), is_cluster_job=True)


CONDA_NAMES = {"isal": "python-isal", "matplotlib": "matplotlib-base", "torch": "pytorch"}
CONDA_NAMES["snakemake"] = "snakemake-minimal"


def test_the_environments_agree_with_pyproject():
    from packaging.requirements import Requirement

    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    in_conda = [
        re.sub(r"^[\w-]+", lambda name: CONDA_NAMES.get(name[0], name[0]), each)
        for each in project["dependencies"] + extras["cnn"]
    ]
    environment = yaml.safe_load((REPOSITORY / "envs/chronobold.yaml").read_text())
    assert environment["dependencies"] == [f"python{project['requires-python']}", *in_conda]
    lines = (REPOSITORY / "envs/constraints.txt").read_text().lower().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    wanted = [
        Requirement(r) for group in (project["dependencies"], *extras.values()) for r in group
    ]
    assert set(pins) == {each.name.lower() for each in wanted}
    assert all(pins[each.name.lower()] in each.specifier for each in wanted)
