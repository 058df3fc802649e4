"""Timing the real workflow."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from benchmarks._common import REPOSITORY

CORES = 2


def timed(command: list[Any], folder: Path) -> tuple[float, str]:
    """Seconds on the wall clock, and what the command printed. It may use both cores."""
    environment = {key: value for key, value in os.environ.items() if "NUM_THREADS" not in key}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package is compiled
    started = time.perf_counter()
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr[-3000:])
    return time.perf_counter() - started, done.stdout


def snakemake(folder: Path, config: dict[str, Any], *words: str, fresh: bool = True) -> float:
    """Seconds that the workflow takes on folder/study; from nothing, if `fresh`."""
    for name in ("results", ".snakemake") if fresh else ():
        shutil.rmtree(folder / name, ignore_errors=True)
    dataset = {"bids_dir": "study", "derivatives_dir": "study/derivatives/fmriprep"}
    (folder / "config.json").write_text(json.dumps(dataset | config))
    command = [sys.executable, "-m", "snakemake", *words, "--snakefile", REPOSITORY / "Snakefile"]
    return timed([*command, "--configfile", "config.json", "--cores", str(CORES)], folder)[0]


def peak_mb(folder: Path, *rules: str) -> int:
    """The most memory that one job of these rules took, by its log. Linux only."""
    logs = [path for rule in rules for path in folder.glob(f"results/logs/{rule}/*.log")]
    found = [re.search(r"Peak memory: (\d+)", path.read_text()) for path in logs]
    return max((int(each[1]) for each in found if each), default=0)
