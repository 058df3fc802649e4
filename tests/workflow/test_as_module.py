"""The workflow inside a user's own Snakefile."""

import re
import subprocess
import sys

import pytest
import yaml
from workflows import REPOSITORY

from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.write import write_study
from chronobold.io.results import read_csv
from chronobold.workflow.hosting import handed_config

STUDY = """\
decoding:
  bids_dir: study
  derivatives_dir: study/derivatives/fmriprep
  participants: [01]
  events: {classes: {no: face, 010: house}}
  methods: [lss]
"""
HOOKS = """
onstart:
    print("the host starts")

onsuccess:
    print("the host ends")

rule own_script:
    output: "own.txt"
    params: word="mine"
    script: "own.py"
"""


def documented_snakefile():
    page = (REPOSITORY / "docs/your_study.md").read_text()
    (text,) = re.findall(r"```snakemake\n(.*?)```", page, re.S)
    return text


@pytest.fixture
def project(tmp_path):
    options = SimulationOptions(n_subjects=1, n_runs=2, n_trials=16, voxel_mm=20)
    write_study(options, 0, tmp_path / "study")
    (tmp_path / "project.yaml").write_text(STUDY)
    (tmp_path / "Snakefile").write_text(documented_snakefile() + HOOKS)
    said = "repr([list(snakemake.input), list(snakemake.params)])"
    (tmp_path / "own.py").write_text(f"open(snakemake.output[0], 'w').write({said})\n")
    return tmp_path


def run(project, *words):
    command = [sys.executable, "-m", "snakemake", *words, "--cores", "1"]
    done = subprocess.run(
        command, cwd=project, text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    return done.returncode, done.stdout


def test_the_manuals_module_runs_once_and_leaves_the_hosts_rules_alone(project):
    status, printed = run(project, "own.txt")
    assert status == 0 and (project / "own.txt").read_text() == "[[], ['mine']]", printed
    assert not (project / "results").exists()
    status, printed = run(project)
    assert status == 0 and "the host starts" in printed and "the host ends" in printed, printed
    assert (project / "scores.csv").exists() and (project / "results/report.html").exists()
    assert {row["true"] for row in read_csv(project / "results/predictions.csv")} == {"no", "010"}
    assert "Nothing to be done" in run(project)[1]

    for seconds in ("64", "128"):  # going back is a change too
        (project / "project.yaml").write_text(f"{STUDY}  preprocess: {{high_pass_s: {seconds}}}\n")
        printed = run(project, "results/sub-01/preprocess")[1]
        assert f"-> {seconds}\n" in printed and "rule decoding_preprocess:" in printed


def test_a_module_may_have_analyses_and_a_rule_with_other_resources(project):
    (project / "project.yaml").write_text(STUDY + "  analyses: {a: {}, b: {cv: block}}\n")
    status, printed = run(project, "--dry-run")
    assert status == 0 and "rule decoding_decode__b:" in printed, printed
    (project / "project.yaml").write_text(STUDY)
    changed = "use rule decode from decoding as decoding_decode with:\n    resources: mem_mb=4321\n"
    (project / "Snakefile").write_text(documented_snakefile() + changed)
    (project / "results").mkdir()
    status, printed = run(project, "--dry-run")
    job = printed[printed.index("rule decoding_decode:") :].partition("\n\n")[0]
    assert status == 0 and "mem_mb=4321" in job and job.count(".job/") >= 1, printed


@pytest.mark.parametrize(
    ("old", "new", "remedy"),
    [
        ('    config: config["decoding"]\n', "", "Give its `module` a `config:`"),
        ("    config:", '    prefix: "elsewhere"\n    config:', "set `output_dir`"),
    ],
)
def test_what_a_module_cannot_obey_is_refused(project, old, new, remedy):
    (project / "Snakefile").write_text(documented_snakefile().replace(old, new))
    status, printed = run(project, "--dry-run")
    assert status and remedy in printed and "Traceback" not in printed


def test_a_section_that_the_host_has_edited_keeps_its_text(tmp_path):
    (tmp_path / "project.yaml").write_text(STUDY)
    config = yaml.safe_load(STUDY)["decoding"] | {"output_dir": tmp_path}
    config["events"]["keep"] = ("rating",)
    handed = handed_config(config, [str(tmp_path / "project.yaml")])
    assert handed["participants"] == ["01"] and handed["output_dir"] == str(tmp_path)
    assert handed["events"] == {"classes": {"no": "face", "010": "house"}, "keep": ["rating"]}
