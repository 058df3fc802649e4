"""The report, warnings.csv and the console have the same warnings."""

import ast
import html
import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from chronobold import report
from chronobold.io.results import read_csv
from chronobold.report import blocks as b
from chronobold.report.page import _sections


def test_a_section_cannot_show_a_warning_of_its_own(tmp_path):
    with pytest.raises(ValueError, match="no style 'warning'"):
        b.Text("The clock is off.", "warning")
    section = b.Section("Clock", [b.Folded("More", [b.Caveat("The clock is off.")])])
    assert _sections([section], tmp_path, False, {"The clock is off."})
    with pytest.raises(ValueError, match=r"not in warnings\.csv"):
        _sections([section], tmp_path, False, {"Another warning."})


def test_only_the_readers_of_warnings_csv_make_caveats():
    """So that a warning for rare data cannot wait for a user to find it."""
    makers = set()
    for path in Path(report.__file__).parents[1].rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        for call in (node for node in nodes if isinstance(node, ast.Call)):
            name = ast.unparse(call.func).removeprefix("b.")
            if name == "Caveat" or (name == "Text" and "'warning'" in ast.unparse(call)):
                makers.add(path.name)
    assert makers == {"caveats.py", "results.py"}


def chronobold(*words):
    command = [sys.executable, "-m", "chronobold", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_a_late_clock_and_a_missing_group_are_warned_of_in_all_three_places(tmp_path):
    study, results = tmp_path / "study", tmp_path / "results"
    chronobold("simulate", study, "--set", "n_subjects=2", "n_runs=3", "voxel_mm=16", "signal=4")
    for path in study.glob("sub-*/func/*events.tsv"):
        events = pd.read_csv(path, sep="\t")
        events.assign(onset=events["onset"] + 5).to_csv(path, sep="\t", index=False, na_rep="n/a")
    groups = "sub-01\ta\nsub-02\tn/a\nsub-03\ta\nsub-04\tb\nsub-05\tb\n"
    (study / "participants.tsv").write_text("participant_id\tgroup\n" + groups)
    (tmp_path / "config.json").write_text(json.dumps({"methods": ["joint"], "groups": "group"}))
    printed = chronobold("run", study, results, "--config", tmp_path / "config.json", "--cores", 1)

    rows = read_csv(results / "warnings.csv")
    assert {"delay", "groups"} <= {row["source"] for row in rows}
    page = (results / "report.html").read_text(encoding="utf-8")
    paragraphs = re.findall(r'<p class="warning">(.*?)</p>', page, re.S)
    shown = {html.unescape(re.sub("</?code>", "`", each)).strip() for each in paragraphs}
    shown = {text for text in shown if not text.endswith("warnings are further down.")}
    messages = {row["message"] for row in rows}
    assert all(any(text.startswith(message) for message in messages) for text in shown)
    assert all(any(text.startswith(message) for text in shown) for message in messages)
    assert all(message in printed for message in messages)
