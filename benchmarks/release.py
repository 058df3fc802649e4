"""A checkout's tables and maps beside those of a release, on the same configs.

`python -m benchmarks.release [STUDY ...]` names every file that differs by more than rounding, and
then exits with 1. New files and new columns are no difference.
"""

import argparse
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import yaml

from benchmarks._common import REAL_DATA, REPOSITORY, print_table
from benchmarks._release_studies import Settings, real_studies, simulated_studies

RELEASE = "e1ef58b"
TOLERANCE = 1e-5
#: Words and drawings, which are no results.
_SKIPPED = ("logs", "figures", "simulated", "warnings.csv", "notes.csv")


def unpack(release: str, folder: Path) -> Path:
    archive = subprocess.check_output(["git", "-C", REPOSITORY, "archive", release])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def run(checkout: Path, config: Settings, folder: Path) -> float:
    """The workflow of the `checkout`, from nothing. Returns its seconds."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    (folder / "config.json").write_text(json.dumps(config))
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(checkout / "Snakefile")]
    command += ["--configfile", "config.json", "--cores", "2"]
    environment = os.environ | {"PYTHONPATH": str(checkout / "src")}
    started = time.perf_counter()
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{folder}:\n{done.stderr[-3000:]}")
    return time.perf_counter() - started


def are_close(old: np.ndarray, new: np.ndarray) -> bool:
    return old.shape == new.shape and np.allclose(old, new, TOLERANCE, TOLERANCE, equal_nan=True)


def table_difference(old_path: Path, new_path: Path) -> str:
    if not old_path.read_text().strip():
        return "it had no columns" if new_path.read_text().count("\n") > 1 else ""
    old, new = (pd.read_csv(path, low_memory=False) for path in (old_path, new_path))
    if len(old) != len(new):
        return f"{len(old)} rows became {len(new)}"
    differing = []
    for name in old:
        if name not in new:
            differing.append(name)
        elif old[name].dtype.kind in "if" and new[name].dtype.kind in "if":
            differing += [] if are_close(old[name].to_numpy(), new[name].to_numpy()) else [name]
        elif old[name].fillna("").tolist() != new[name].fillna("").tolist():
            differing.append(name)
    return f"columns {', '.join(differing)}" if differing else ""


def map_difference(old_path: Path, new_path: Path) -> str:
    old, new = (np.asarray(nib.load(path).dataobj, float) for path in (old_path, new_path))
    return "" if are_close(old, new) else "values"


def compared_files(results: Path) -> list[Path]:
    found = []
    for path in sorted(results.rglob("*")):
        name = path.relative_to(results)
        is_skipped = any(part.startswith(".") or part.endswith(_SKIPPED) for part in name.parts)
        if path.name.endswith((".csv", ".nii", ".nii.gz")) and not is_skipped:
            found.append(name)
    return found


def differences(old: Path, new: Path) -> Iterator[str]:
    """Between two folders of results, a line for each file of the `old` that differs."""
    for name in compared_files(old):
        compare = table_difference if name.suffix == ".csv" else map_difference
        difference = compare(old / name, new / name) if (new / name).exists() else "it is missing"
        if difference:
            yield f"{name}: {difference}"


def compare_studies(names: Sequence[str], release: str, folder: Path) -> bool:
    """Whether all are equal. The release's results in `folder` are used again."""
    folder.mkdir(parents=True, exist_ok=True)
    checkout = unpack(release, folder / release / "checkout")
    studies = {"demo": yaml.safe_load((checkout / "config/config.yaml").read_text())}
    studies |= simulated_studies(folder) | (real_studies() if REAL_DATA.is_dir() else {})
    rows, lines = [], []
    for name in names or studies:
        old, new = folder / release / name, folder / "checkout" / name
        if not (old / "seconds").exists():
            (old / "seconds").write_text(str(run(checkout, studies[name], old)))
        ratio = run(REPOSITORY, studies[name], new) / float((old / "seconds").read_text())
        found = [f"{name}/{line}" for line in differences(old / "results", new / "results")]
        rows.append((name, len(compared_files(old / "results")), len(found), ratio))
        lines += found
    print_table(("Study", "Tables and maps", "Differing", f"Time / {release}'s"), rows)
    print("\n".join(lines))
    return not lines


def main(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as folder:
        compare_studies(["number"] if quick else [], RELEASE, Path(folder))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help="default: all")
    parser.add_argument("--release", default=RELEASE, help="a commit; default: %(default)s")
    parser.add_argument("--folder", type=Path, default=REPOSITORY / "build" / "release")
    given = parser.parse_args()
    sys.exit(0 if compare_studies(given.studies, given.release, given.folder.resolve()) else 1)
