"""The memory that 10,000 simulated betas of 200,000 voxels need, decoded in an ROI."""

import re
import tempfile
from pathlib import Path

import nibabel
import numpy as np

from benchmarks._common import print_table
from benchmarks._workflow import snakemake
from chronobold.io.results import read_csv

AFFINE = np.diag([2.0, 2, 2, 1])


def write_betas(folder, shape, n_runs, n_trials):
    """One file for all runs, written a volume at a time. Only the ROI's voxels are drawn anew."""
    rng, roi = np.random.default_rng(0), np.zeros(shape, np.uint8)
    roi[5:15, 5:15, 5:15] = 1
    nibabel.save(nibabel.Nifti1Image(roi, AFFINE), folder / "roi.nii")
    header = nibabel.Nifti1Image(np.zeros((1, 1, 1), np.int16), AFFINE).header
    header.set_data_shape((*shape, n_runs * n_trials))
    header.set_data_offset(352)
    volume, patterns = np.int16(rng.integers(1, 99, shape)), rng.normal(size=(2, roi.sum()))
    labels = rng.integers(2, size=n_runs * n_trials)
    with open(folder / "betas.nii", "wb") as stream:
        stream.write(header.binaryblock.ljust(352, b"\0"))
        for label in labels:
            volume[roi > 0] = 100 * rng.normal(size=roi.sum()) + 3 * patterns[label]
            stream.write(volume.tobytes("F"))
    rows = (f"{index // n_trials + 1}\t{'ab'[label]}\n" for index, label in enumerate(labels))
    (folder / "trials.tsv").write_text("run\ttrial_type\n" + "".join(rows))


def main(quick: bool) -> None:
    sizes = ((16, 16, 16), 2, 20) if quick else ((50, 80, 50), 10, 1000)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_betas(folder, *sizes)
        config = {"bids_dir": ".", "derivatives_dir": None, "rois": {"roi": {"mask": "roi.nii"}}}
        config["first_level"] = {"images": "betas.nii", "trials": "trials.tsv"}
        seconds, peaks = snakemake(folder, config), {}
        for log in folder.glob("results/logs/**/*.log"):
            rule = log.relative_to(folder / "results/logs").parts[0].removesuffix(".log")
            peaks[rule] = int(re.search(r"Peak memory: (\d+)", log.read_text())[1])
        (row,) = read_csv(folder / "results/summary.csv")
    print(f"{row['n_trials']} betas of {np.prod(sizes[0]):,} voxels, in {seconds:.0f} s.")
    print(f"The accuracy is {float(row['accuracy']):.3f}.\n")
    print_table(["Job", "Peak MB"], sorted(peaks.items(), key=lambda item: -item[1])[:4])
