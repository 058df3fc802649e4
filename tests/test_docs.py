"""The manual's commands, configs, examples and links."""

import argparse
import os
import re
import shlex
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest
from browser import LAPTOP, PHONE, view
from studies import simulated_runs
from workflows import REPOSITORY

from chronobold.io.results import read_csv
from chronobold.workflow.loading import check_config, load_config
from chronobold.workflow.yaml_text import parse_yaml

DOCS = REPOSITORY / "docs"
PAGES = [REPOSITORY / "README.md", REPOSITORY / "config/README.md", *sorted(DOCS.glob("*.md"))]
PAGES.append(REPOSITORY / "CONTRIBUTING.md")
MANUAL = [page for page in DOCS.glob("*.md") if page.name != "index.md"]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, *languages):
    return re.findall(rf"^```(?:{'|'.join(languages)})\n(.*?)^```", page.read_text(), re.M | re.S)


def test_the_walk_through_runs_as_printed(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "capture_output": True}
    for command in blocks(DOCS / "your_study.md", "sh"):
        done = subprocess.run(["bash", "-ec", command], text=True, **options)
        assert done.returncode == 0, done.stderr[-3000:]
    assert "Nothing to be done" in done.stdout + done.stderr
    assert (tmp_path / "results/report.html").exists()
    assert "joint" in load_config([tmp_path / "results/config_used.yaml"]).methods
    (example,) = blocks(DOCS / "outputs.md", "python")
    assert "joint" in subprocess.run([sys.executable, "-c", example], text=True, **options).stdout
    described = "".join(page.read_text() for page in PAGES)
    for table in tmp_path.glob("results/*.csv"):
        assert f"`{table.name}`" in described


def check_command(program, *words):
    if program == "chronobold":
        parser = argparse.ArgumentParser(allow_abbrev=False)
        import_module(f"chronobold.workflow.commands.{words[0]}").add_arguments(parser)
        parser.parse_args(words[1 : words.index("--") if "--" in words else None])
    elif program == "snakemake":
        from snakemake.cli import get_argument_parser

        get_argument_parser().parse_args(list(words))
    elif program == "make":
        assert f"\n{words[0]}:" in (REPOSITORY / "Makefile").read_text()
    for word in words:
        if word.startswith(("config/", "profiles/")):
            assert (REPOSITORY / word).exists()


@each_page
def test_commands_parse_and_name_files_that_exist(page):
    for block in blocks(page, "sh", "console", "bash"):
        for line in block.replace("\\\n", " ").splitlines():
            words = shlex.split(re.sub(r"^\w+=\S+ ", "", line), comments=True)
            if words:
                check_command(*words)
    for name in re.findall(r"python -m benchmarks ([a-z_]+)", page.read_text()):
        assert (REPOSITORY / "benchmarks" / f"{name}.py").exists()


@each_page
def test_configs_are_valid(page):
    for block in blocks(page, "yaml"):
        if "cnn" in block:
            pytest.importorskip("torch")
        if "selectivity" in block:  # tests/workflow/test_places.py adds that question, and runs it
            continue
        check_config({"bids_dir": "study"} | parse_yaml(block, page), str(page))


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_readme_lists_every_page():
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in MANUAL)


def test_the_site_builds_and_is_searched_offline_at_any_width(tmp_path):
    site = tmp_path / "site"
    build = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", DOCS, site]
    subprocess.run(build, check=True)
    for name, width in (("index", LAPTOP), ("recipes", PHONE), ("reference", PHONE)):
        seen = view(site / f"{name}.html", tmp_path, width)
        assert seen["errors"] == [] and seen["overflow"] <= 0 and all(seen["scales"])
        assert all(address.startswith(site.as_uri()) for address in seen["fetched"])
    assert "pool_repeats" in seen["text"]
    found = view(site / "search.html", tmp_path, query="?q=crossnobis")["text"]
    assert re.search(r"found \d+ pages", found)


def test_the_simulators_examples_run(real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ds000117").symlink_to(real_data / "designs/ds000117")
    names = {}
    exec("\n".join(blocks(DOCS / "simulation.md", "python")), names)
    assert names["run"].series.shape[1] == 200 and list(tmp_path.glob("simulated/sub-01/**/*.tsv"))


def test_the_example_of_a_new_method_decodes():
    example, names = blocks(DOCS / "architecture.md", "python")[1], {"__name__": "builtins"}
    exec(example, names)
    runs, labels, _ = simulated_runs(classes=["a", "b"], signal=5)
    predicted = names["NearestMean"]().fit(runs[1:], labels[1:]).predict(runs[0])
    assert (predicted == labels[0]).mean() > 0.7  # chance is 0.5, on 48 trials


def test_the_example_of_a_new_stage_lists_the_mistakes(tmp_path):
    example, names = blocks(DOCS / "architecture.md", "python")[2], {"__name__": "builtins"}
    exec(example, names)
    (tmp_path / "all.csv").write_text("true,predicted\na,a\na,b\n")
    names["write_mistakes"](tmp_path / "all.csv", names["MistakeOptions"](), tmp_path / "wrong.csv")
    assert [row["predicted"] for row in read_csv(tmp_path / "wrong.csv")] == ["b"]


@each_page
def test_the_modules_and_source_files_that_are_named_exist(page):
    text = page.read_text()
    assert all(map(resolve_name, re.findall(r"`(chronobold\.(?!yaml)[\w.]+)`", text)))
    for path in re.findall(r"`((?:src|tests|workflow|benchmarks)/[\w/.]*)`", text):
        is_example = Path(path).stem in ("selectivity", "mistakes")
        assert (REPOSITORY / path).exists() or is_example, path
