"""The command line, from an installed wheel and in folders of its own."""

import os
import shutil
import subprocess
import sys

import pytest
from workflows import REPOSITORY, accuracies

from chronobold.io.results import read_csv

pytestmark = pytest.mark.xdist_group("installed")


def pip_install(source, target):
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps"]
    subprocess.run([*command, "--no-build-isolation", "--target", target, source], check=True)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Through a git URL, for which pip builds the wheel."""
    folder = tmp_path_factory.mktemp("installed")
    left_out = shutil.ignore_patterns(".venv", ".git", "results", "__pycache__", ".*_cache")
    shutil.copytree(REPOSITORY, folder / "clone", ignore=left_out)
    git = ["git", "-C", folder / "clone", "-c", "user.name=a", "-c", "user.email=a@example.org"]
    for words in (["init"], ["add", "."], ["commit", "--message=a"]):
        subprocess.run([*git, *words], check=True, capture_output=True)
    pip_install(f"git+{(folder / 'clone').as_uri()}", folder / "site")
    return folder / "site"


@pytest.fixture
def chronobold(installed, tmp_path):
    def run(*words, code=0):
        done = subprocess.run(
            [installed / "bin/chronobold", *map(str, words)],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(installed)},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert done.returncode == code and "Traceback" not in done.stdout, done.stdout[-4000:]
        return done.stdout

    return run


@pytest.mark.parametrize(
    ("name", "settings", "chance"),
    [
        ("ds006", "{classes: {plain: [pl_ns, pl_sw], mirror: [mr_ns, mr_sw]}}", 1 / 2),
        ("ds000117", "{label_column: stim_type}", 1 / 3),
        ("ds107", "{merge_gap_s: 2}", 1 / 4),
    ],
)
def test_real_designs_are_simulated_and_decoded(
    chronobold, installed, real_data, tmp_path, name, settings, chance
):
    (tmp_path / "c.yaml").write_text(
        f"events: {settings}\nruns: [1, 2]\nfeatures: none\nmethods: [joint]\n"
        "simulation: {voxel_mm: 12}"
    )
    design = real_data / "designs" / name
    chosen = ("--config", "c.yaml", "--participant-label", "1")
    assert "empty" in chronobold("run", design, "nothing", *chosen, code=1)
    chronobold("simulate", "a study", "--events-from", design, *chosen)
    summary = tmp_path / "results/summary.csv"
    printed = chronobold(
        "run", "a study", "results", *chosen, "--cores", 2, "--", "--until", "summary"
    )
    assert str(installed / "chronobold/_workflow/Snakefile") in printed
    assert read_csv(summary)[0]["simulated"] == "1"
    assert accuracies(tmp_path, "balanced_chance")["joint"] == pytest.approx(chance)
    assert accuracies(tmp_path, "balanced_accuracy")["joint"] > chance + 0.1


def test_a_mistyped_key_stops_before_any_job(chronobold, tmp_path):
    (tmp_path / "c.yaml").write_text("preprocess: {highpass_s: 100}")
    assert "high_pass_s" in chronobold("run", ".", "results", "--config", "c.yaml", code=1)
    assert not (tmp_path / "results").exists()
