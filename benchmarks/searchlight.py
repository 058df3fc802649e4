"""The searchlight's speed, memory, false claims and accuracy, on simulated data.

CHRONOBOLD_SEARCHLIGHT="speed memory null overlap" chooses among the parts.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import nibabel
import numpy as np
from threadpoolctl import threadpool_limits

import chronobold as cb
from benchmarks._common import REPOSITORY, print_table
from benchmarks._engine import decoding
from benchmarks._searchlight_studies import CORRECTIONS, box, null_groups, score_map, simulated
from chronobold.core.estimators import lss_operator
from chronobold.evaluation.api import study_of
from chronobold.evaluation.relabelling import Relabelling
from chronobold.evaluation.searchlight.maps import search
from chronobold.evaluation.searchlight.sweep import Spheres
from chronobold.io.matrices import StoredMatrix, write_matrix
from chronobold.stages.job import peak_memory_mb

DESIGN = {"values": "abcd" * 15, "n_runs": 6}


def ball(n_voxels, voxel_mm):
    side = int(2 * (n_voxels * 3 / 4 / np.pi) ** (1 / 3)) + 3
    distance = np.linalg.norm(np.indices((side,) * 3).T - (side - 1) / 2, axis=-1).ravel()
    mask = np.zeros(side**3, bool)
    mask[np.argsort(distance, kind="stable")[:n_voxels]] = True
    return cb.Space(mask.reshape((side,) * 3), np.diag([voxel_mm] * 3 + [1.0]))


def cpu_seconds(work, *arguments, **options):
    start = time.process_time()
    work(*arguments, **options)
    return time.process_time() - start


def nilearn_seconds(runs, labels, n_spheres):
    """For the whole mask, from the difference between two samples of spheres."""
    from nilearn.decoding import SearchLight
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.model_selection import LeaveOneGroupOut

    whole = runs[0].space
    places = whole.coordinates()
    distance = np.linalg.norm(places - places.mean(axis=0), axis=1)
    near = distance <= 18  # a small image, so that no time goes on masking
    space = whole.select(near)
    crop = tuple(slice(each.min(), each.max() + 1) for each in np.nonzero(space.inside))

    def image(values):
        volumes = np.stack([space.unmask(each)[crop] for each in np.atleast_2d(values)], axis=-1)
        return nibabel.Nifti1Image(np.float32(volumes.squeeze()), whole.affine)

    betas = image(np.vstack([lss_operator(run) @ run.data[:, near] for run in runs]))
    groups = np.repeat(np.arange(len(runs)), list(map(len, labels)))
    lda, seconds = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto"), []
    for count in (2, 2, 2 + n_spheres):  # the first warms it up
        centres = image(np.argsort(np.argsort(distance[near])) < count)
        peer = SearchLight(image(np.ones(near.sum())), centres, 6.0, lda, cv=LeaveOneGroupOut())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            seconds.append(cpu_seconds(peer.fit, betas, np.concatenate(labels), groups))
    return (seconds[2] - seconds[1]) / n_spheres * len(places)


def speed(quick):
    n_voxels, n_spheres = (1000, 3) if quick else (69_000, 80)
    rng = np.random.default_rng(0)
    runs, labels = simulated(ball(n_voxels, 3.0), np.zeros(n_voxels, bool), rng, **DESIGN)
    peer = nilearn_seconds(runs, labels, n_spheres)
    cases = [("joint", 0), ("lss", 0), ("joint", 100)]
    ours = [
        cpu_seconds(cb.searchlight, runs, labels, method=method, permutations=count, progress=False)
        for method, count in cases
    ]
    print(f"{n_voxels:,} voxels. nilearn, extrapolated from {n_spheres} spheres: {peer:.0f} s.\n")
    rows = [(*case, s, s / ours[0], f"{peer / s:.0f}") for case, s in zip(cases, ours, strict=True)]
    print_table(["Method", "Relabellings", "CPU seconds", "Maps", "Times as fast"], rows)


def _job(folder, n_voxels, n_parts):
    """As a job works, with its series on disk."""
    runs, labels = simulated(box((1, 1, 2)), np.zeros(2, bool), np.random.default_rng(0), **DESIGN)
    space = ball(n_voxels, 2.0)
    stored = [StoredMatrix(Path(folder, f"{index}.nii")) for index in range(len(runs))]
    runs = [run.with_series(own, space) for run, own in zip(runs, stored, strict=True)]
    study, ways = study_of(runs, labels, np.arange(6)), [Relabelling.for_design(runs, labels)]
    spheres = Spheres(6.0, part=(n_parts // 2, n_parts))
    swept = search(study, decoding("joint"), spheres, ways, 4, n_jobs=8)
    print(
        f"{(swept.sizes > 0).sum():,} of {n_voxels:,} spheres of up to {swept.sizes.max()} voxels"
    )
    print(f"on 8 threads, with 4 relabellings: a peak of {peak_memory_mb()} MB.\n")


def memory(quick):
    """Of a part of the spheres that fills a whole slab, which is all that a job ever holds."""
    n_voxels, n_parts = (1000, 4) if quick else (230_000, 14)
    rng = np.random.default_rng(0)
    n_scans = len(simulated(box((1, 1, 2)), np.zeros(2, bool), rng, **DESIGN)[0][0].data)
    with tempfile.TemporaryDirectory() as folder:
        for index in range(DESIGN["n_runs"]):
            noise = rng.random((n_scans, n_voxels), np.float32) - np.float32(0.5)
            write_matrix(Path(folder, f"{index}.nii"), noise)
        code = f"from benchmarks.searchlight import _job; _job({folder!r}, {n_voxels}, {n_parts})"
        subprocess.run([sys.executable, "-c", code], check=True, cwd=REPOSITORY)


def null(quick):
    """Studies of 8 subjects. With few runs and tiny spheres, accuracy in noise is skewed."""
    cases = [(2, 6, 6.0)] if quick else [(1000, 6, 6.0), (1000, 3, 4.0)]
    rows = ([*case, *null_groups(case[0], 8, *case[1:]).values()] for case in cases)
    print_table(["Null studies", "Runs", "Radius, mm", *CORRECTIONS], rows)


def overlap(quick):
    """Chance is 0.25. The whole box is the planted region."""
    space, rows = box((5, 5, 5)), []
    for interval_s in (3.0, 6.0):
        scores = []
        for seed in range(2 if quick else 12):
            rng = np.random.default_rng(seed)
            study = simulated(
                space, np.ones(125, bool), rng, interval_s=interval_s, signal=0.3, **DESIGN
            )
            scores.append([score_map(*study, name, 6.0).mean() for name in ("joint", "lss", "lsa")])
        lead = -np.diff(scores)[:, 0]
        error = lead.std(ddof=1) / len(lead) ** 0.5
        rows.append([interval_s, *np.mean(scores, axis=0), lead.mean(), error])
    print_table(["Interval, s", "joint", "lss", "lsa", "joint − lss", "Its standard error"], rows)


def main(quick: bool) -> None:
    parts = {each.__name__: each for each in (speed, memory, null, overlap)}
    with threadpool_limits(1):
        for name in os.environ.get("CHRONOBOLD_SEARCHLIGHT", "").split() or parts:
            parts[name](quick)
