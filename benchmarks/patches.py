"""What each of our speed-ups of Snakemake gains: the workflow without it, beside that with all."""

import os
import tempfile
from pathlib import Path
from unittest.mock import patch

from benchmarks._common import print_table
from benchmarks._workflow import link_subjects, snakemake
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.write import write_study
from chronobold.workflow.snakemake_internals import SPEEDUPS


def main(quick: bool) -> None:
    rows = []
    for name in SPEEDUPS:
        is_planning = name == "collector"
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            write_study(SimulationOptions(n_subjects=1, voxel_mm=16), 0, folder / "study")
            count = 100 if is_planning and not quick else 1
            link_subjects(folder / "study", count)
            (folder / "results").mkdir()  # so that a dry run stamps its jobs
            words = ["results/summary.csv", *["--dry-run"] * is_planning]
            if is_planning:  # the first plan also reads every file
                snakemake(folder, {}, *words, fresh=False)
            seconds = {"": [], name: []}
            for without in ["", name] * (1 if quick else 3):
                with patch.dict(os.environ, CHRONOBOLD_WITHOUT=without):
                    seconds[without].append(snakemake(folder, {}, *words, fresh=not is_planning))
        work = f"Planning {count} subjects" if is_planning else "Decoding one small subject"
        rows.append((name, work, min(seconds[""]), min(seconds[name]) / min(seconds[""])))
    print_table(["Without", "Work", "Seconds with all", "Times as long"], rows)
