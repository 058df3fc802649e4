"""Ten times the subjects, ten times the scans, and planning for 500 subjects."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks._common import print_table
from benchmarks._workflow import peak_mb, snakemake
from chronobold.simulate.options import SimulationOptions
from chronobold.simulate.write import write_study

SUMMARY = "results/summary.csv"
RULES = ("preprocess", "rois", "features", "kernel", "decode")


def _link_subjects(study: Path, count: int) -> None:
    """Give the study `count` subjects, all with the first one's files."""
    for path in [each for each in study.rglob("sub-01_*") if each.parent.name == "func"]:
        for number in range(2, count + 1):
            link = study / str(path.relative_to(study)).replace("sub-01", f"sub-{number:02d}")
            if not link.exists():
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(path)


def _measure(folder: Path, quick: bool) -> Iterator[tuple[str, float, int | str]]:
    options = SimulationOptions(
        n_subjects=1, n_runs=2 if quick else 6, n_trials=60, voxel_mm=16 if quick else 3
    )
    config = {"methods": ["lss"]} if quick else {}
    write_study(options, 0, folder / "study")
    yield "1 subject", snakemake(folder, config, SUMMARY), peak_mb(folder, *RULES)
    for count in (2,) if quick else (10,):
        _link_subjects(folder / "study", count)
        yield f"{count} subjects", snakemake(folder, config, SUMMARY), peak_mb(folder, *RULES)
    count = 3 if quick else 500
    _link_subjects(folder / "study", count)
    yield f"A dry run for {count} subjects", snakemake(folder, config, "--dry-run"), ""
    folder /= "short"
    write_study(replace(options, tr_s=options.tr_s / 10), 0, folder / "study")
    cases: dict[str, dict[str, Any]] = {
        "a sphere of 20 mm": {"rois": {"ball": {"spheres": [[0, -60, 0]], "radius_mm": 20}}},
        "the whole brain, one fold": {"cv": {"scheme": "split", "test": ["run-2"]}},
    }
    for name, changes in cases.items():
        seconds = snakemake(folder, config | changes, SUMMARY)
        yield f"Ten times the scans: {name}", seconds, peak_mb(folder, *RULES)


def main(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        print_table(["Run", "Seconds", "Largest job (MB)"], _measure(Path(scratch), quick))
