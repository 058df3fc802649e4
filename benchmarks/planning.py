"""A dry run for 500 subjects, beside Snakemake's for as many jobs that have no inputs."""

import re
import sys
import tempfile
from pathlib import Path

from benchmarks._common import print_table
from benchmarks._workflow import SUMMARY, command_for, link_subjects, timed, whole_brain
from chronobold.simulate.write import write_study

BARE = """
rule all:
    input: [f"out/{n}.txt" for n in range(config["count"])]

rule one:
    output: "out/{n}.txt"
    script: "nothing.py"
"""


def _measure(folder: Path, name: str, *words: str) -> tuple[object, ...]:
    seconds, printed = timed(command_for(folder, {}, *words, "--dry-run"), folder)
    count = re.findall(r"^total +(\d+)", printed, re.M)[0]
    bare = [sys.executable, "-m", "snakemake", "--dry-run", "--snakefile", "bare.smk"]
    bare_s = timed([*bare, "--config", f"count={count}"], folder)[0]
    return name, count, seconds, bare_s, seconds / bare_s


def main(quick: bool) -> None:
    cases = {"Everything": (), "`summary.csv`": (SUMMARY,)}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_study(whole_brain(quick), 0, folder / "study")
        link_subjects(folder / "study", 3 if quick else 500)
        (folder / "bare.smk").write_text(BARE)
        (folder / "nothing.py").touch()
        header = ["Target", "Jobs", "Seconds", "Snakemake alone", "Ratio"]
        print_table(header, (_measure(folder, name, *words) for name, words in cases.items()))
