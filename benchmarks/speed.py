"""A whole brain from gzipped images to summary.csv, beside a nilearn script on the same data."""

import math
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from statistics import median

import nibabel
from isal import igzip
from threadpoolctl import threadpool_limits

from benchmarks._common import print_table
from benchmarks._workflow import SUMMARY, peak_mb, snakemake, timed, whole_brain
from chronobold.cleaning.run import clean_run
from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.datasets.options import SourceFiles
from chronobold.datasets.simulate.write import write_study
from chronobold.io.results import read_csv
from chronobold.stages.preprocess import save_run

FIVE = ["joint", "time_domain", "lsa", "lss", "spatiotemporal"]


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def _cleaning(folder: Path) -> None:
    def first(pattern: str) -> str:
        return str(min(folder.glob(pattern)))

    source = "study/derivatives/fmriprep/sub-01/func/*"
    files = SourceFiles(
        bold=first(source + "bold.nii.gz"),
        sidecars=[first(source + "bold.json")],
        mask=first(source + "mask.nii.gz"),
        confounds=first(source + "timeseries.tsv"),
    )

    def clean() -> None:
        save_run(clean_run(files, PreprocessOptions(confounds=["motion"])), folder, "run", False)

    def decompress() -> None:
        with igzip.open(files.bold) as stream:
            while stream.read(2**20):
                pass

    with threadpool_limits(1):
        pairs = [(_seconds(clean), _seconds(decompress)) for _ in range(7)]
    cleaning_s, decompressing_s = map(median, zip(*pairs, strict=True))
    tracemalloc.start()
    clean()
    allocated_mb = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    run_mb = 4 * math.prod(nibabel.load(files.bold).shape) / 2**20
    job_mb = peak_mb(folder, "preprocess")
    rows = [
        ("Read, clean and write (s), against decompressing", cleaning_s, decompressing_s),
        ("Arrays (MB), against the run in float32", allocated_mb, run_mb),
        ("The whole job (MB), against the same", job_mb, run_mb),
    ]
    print_table(["One run", "Ours", "Peer", "Ratio"], [(*row, row[1] / row[2]) for row in rows])


def main(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_study(whole_brain(quick), 0, folder / "study")
        (folder / "empty.smk").write_text("rule all:\n    input: []\n")
        rounds = []
        for _ in range(1 if quick else 3):
            peer_s, printed = timed(
                [sys.executable, Path(__file__).with_name("_peer.py"), "study"], folder
            )
            lss_s = snakemake(folder, {"methods": ["lss"]}, SUMMARY)
            five_s = snakemake(folder, {"methods": FIVE}, SUMMARY)
            idle_s = snakemake(folder, {"methods": FIVE}, SUMMARY, fresh=False)
            bare = [sys.executable, "-m", "snakemake", "--snakefile", "empty.smk", "--cores", "2"]
            rounds.append((peer_s, lss_s, five_s, idle_s, timed(bare, folder)[0]))
        seconds = [median(each) for each in zip(*rounds, strict=True)]
        names = ["The peer: LSS with nilearn", "`lss`", "The five default methods", "Nothing to do"]
        names.append("Snakemake alone, on an empty workflow")
        print_table(
            ["Run", "Seconds", "Times as fast as the peer"],
            [(name, each, seconds[0] / each) for name, each in zip(names, seconds, strict=True)],
        )
        _cleaning(folder)
        rows = read_csv(folder / SUMMARY)
        scores = ", ".join(f"{row['method']} {float(row['accuracy']):.3f}" for row in rows)
        voxels = read_csv(next(folder.glob("results/sub-01/rois/*dseg.csv")))[0]["n_voxels"]
        print(f"{voxels} voxels, {rows[0]['n_trials']} simulated trials.")
        print(f"Accuracy: the peer {float(printed):.3f}, {scores}.")
        print(f"Largest later job: {peak_mb(folder, 'features', 'kernel', 'decode')} MB.")
