"""Killed runs, full disks, bad participants, and two runs at once."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from workflows import FURTHER_STAGES, REPOSITORY, snakemake, subject_results

from chronobold import InputError
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.write import write_study
from chronobold.io.results import read_csv, write_csv

pytestmark = pytest.mark.xdist_group("recovery")

TARGET = "results/predictions.csv"
SERIES = "results/sub-01/preprocess/*series.nii"


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    study = tmp_path_factory.mktemp("recovery") / "study"
    write_study(SimulationOptions(n_subjects=2, n_runs=2, n_trials=32, voxel_mm=10), 0, study)
    return {
        "bids_dir": str(study),
        "derivatives_dir": str(study / "derivatives/fmriprep"),
        "participants": ["01"],
        "features": "none",
        "methods": ["lss"],
    }


@pytest.fixture(scope="module")
def undisturbed(config, tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    snakemake(folder, config, TARGET)
    return folder


def start(folder, config, target=TARGET, **options):
    (folder / "config.json").write_text(json.dumps(config))
    command = [sys.executable, "-m", "snakemake", target, "--cores", "1"]
    command += ["--snakefile", REPOSITORY / "Snakefile", "--configfile", "config.json"]
    return subprocess.Popen(command, cwd=folder, start_new_session=True, text=True, **options)


def test_a_killed_run_holds_its_folder_until_it_dies_and_then_resumes(
    config, undisturbed, tmp_path
):
    with start(tmp_path, config, stderr=subprocess.DEVNULL) as running:
        try:
            while not list(tmp_path.glob("results/logs/decode/*.log")):
                assert running.poll() is None
                time.sleep(0.01)
            os.killpg(running.pid, signal.SIGSTOP)
            second = snakemake(tmp_path, config, TARGET, check=False)
        finally:
            os.killpg(running.pid, signal.SIGKILL)
    assert second.returncode and "Another run is working on sub-01" in second.stdout
    assert not (tmp_path / TARGET).exists()
    cleaned = {path: path.stat().st_mtime_ns for path in tmp_path.glob(SERIES)}
    snakemake(tmp_path, config, TARGET)
    assert (tmp_path / TARGET).read_bytes() == (undisturbed / TARGET).read_bytes()
    assert len(cleaned) == 2 and cleaned == {path: path.stat().st_mtime_ns for path in cleaned}


def test_a_full_disk_leaves_no_partial_result(config, undisturbed, tmp_path):
    room = next(undisturbed.glob(SERIES)).stat().st_size // 2

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    with start(tmp_path, config, stderr=subprocess.PIPE, preexec_fn=limit) as running:
        printed = running.communicate()[1]
    assert running.returncode and "Make room" in printed and "Traceback" not in printed
    assert not list(tmp_path.glob("results/sub-01/*preprocess*"))
    snakemake(tmp_path, config, TARGET)
    assert (tmp_path / TARGET).read_bytes() == (undisturbed / TARGET).read_bytes()


def test_the_further_stages_recover_from_a_kill_and_from_a_full_disk(config, tmp_path):
    config, calm, folder = config | FURTHER_STAGES, tmp_path / "calm", tmp_path / "troubled"
    snakemake(calm, config, "participant")
    expected = subject_results(calm)
    folder.mkdir()
    with start(folder, config, "participant", stderr=subprocess.DEVNULL) as running:
        while not list(folder.glob("results/analyses/*/logs/decode*/*.log")):
            assert running.poll() is None
            time.sleep(0.01)
        os.killpg(running.pid, signal.SIGKILL)

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))

    with start(folder, config, "participant", stderr=subprocess.PIPE, preexec_fn=limit) as running:
        assert "Make room" in running.communicate()[1]
    left = {path: held for path, held in subject_results(folder).items() if path in expected}
    assert len(left) < len(expected) and all(held == expected[path] for path, held in left.items())
    snakemake(folder, config, "participant")
    assert {path: subject_results(folder).get(path) for path in expected} == expected


def test_a_damaged_image_costs_only_its_participant(config, undisturbed, tmp_path):
    study = Path(config["derivatives_dir"])
    image = next(study.glob("sub-02/func/*run-2*bold.nii.gz"))
    content = bytearray(image.read_bytes())
    content[20_000:20_100] = bytes(100)  # which no check of the header or the length can see
    image.write_bytes(content)
    done = snakemake(tmp_path, config | {"participants": ["01", "02"]}, TARGET, check=False)
    assert done.returncode and "Traceback" not in done.stdout
    assert f"{image.name}\n  Problem: The image cannot be read" in done.stdout
    assert not (tmp_path / TARGET).exists()
    (finished,) = tmp_path.glob("results/sub-*/decode/*predictions.csv")
    assert finished.read_bytes() == (undisturbed / finished.relative_to(tmp_path)).read_bytes()


def test_deleted_and_damaged_results_are_made_again(config, undisturbed, tmp_path):
    shutil.copytree(undisturbed / "results", tmp_path / "results")
    series = next(tmp_path.glob(SERIES))
    whole = series.read_bytes()
    predictions = max(tmp_path.glob("results/sub-*/decode/*predictions.csv"))
    text = predictions.read_text()
    series.unlink()
    predictions.write_text(text.replace("face", "tool"))  # of the same size
    printed = snakemake(tmp_path, config, TARGET).stdout
    assert f"{series.name} was deleted" in printed
    assert f"{predictions.name} is not as it was written" in printed
    assert (series.read_bytes(), predictions.read_text()) == (whole, text)
    shutil.rmtree(series.parent)  # which the manual allows
    assert "Nothing to be done" in snakemake(tmp_path, config, TARGET).stdout


def test_an_empty_file_does_not_pass_for_a_table_without_rows(tmp_path):
    write_csv(tmp_path / "none.csv", [])
    assert read_csv(tmp_path / "none.csv") == []
    (tmp_path / "none.csv").write_text("")
    with pytest.raises(InputError, match="empty or cut off"):
        read_csv(tmp_path / "none.csv")
