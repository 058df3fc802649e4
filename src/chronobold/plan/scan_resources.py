"""Memory and time for the jobs that stream their scans, which need far less than all the series.

The network's factors are rounded up from benchmarks/label_shift_memory.py.
"""

import math
from typing import Any

from chronobold.plan import resources
from chronobold.plan.study_plan import Plan

_TORCH_MB, _CUDA_MB = 1000, 3000
_SELECTED_MB = 1000  # selected voxels are held in memory while they fit in half of this
_BATCH_BYTES = {"stride": 32, "pool": 120}  # for each voxel of each scan in a batch
_DENSE_BYTES = 200  # for each voxel: weights, gradients, Adam's moments and the best epoch's copy
_CPU_S = {"stride": 2.5e-7, "pool": 1.5e-6}  # for each voxel of each scan in an epoch
_GPU_SPEEDUP = 30  # a guess, which each retry halves


def _sizes(plan: Plan, unit: str) -> tuple[int, int, int]:
    """The voxels of the grid, the scans and the runs."""
    runs = plan.runs(unit)
    voxels = math.prod(runs[0].shape[:3]) // plan.config.preprocess.downsample**3
    return voxels, sum(run.shape[3] for run in runs), len(runs)


def _bookkeeping_mb(plan: Plan, unit: str) -> float:
    """Each run's index of its voxels, and each scan's rows in the tables."""
    voxels, n_scans, n_runs = _sizes(plan, unit)
    return (4 * voxels * n_runs + 2000 * n_scans) / 2**20


def search_memory_mb(plan: Plan, unit: str, attempt: int) -> int:
    """One run, and a block of contrasts with its temporary copies."""
    more = (600 + _bookkeeping_mb(plan, unit)) * 2 ** (attempt - 1)
    return resources.memory_mb(plan, "run", unit, attempt) + int(more)


def memory_mb(plan: Plan, decoder: Any, unit: str, attempt: int) -> int:
    """For a job that fits `decoder`, of any type."""
    usual = resources.memory_mb(plan, "unit", unit, attempt)
    voxels, _, _ = _sizes(plan, unit)
    shared = _SELECTED_MB + _bookkeeping_mb(plan, unit)
    if hasattr(decoder, "downsampling"):
        per_voxel = decoder.batch_size * _BATCH_BYTES[decoder.downsampling] + _DENSE_BYTES
        own = (_CUDA_MB if decoder.wants_gpu else _TORCH_MB) + voxels * per_voxel / 2**20
        return int((shared + own) * 2 ** (attempt - 1))
    if limit := getattr(decoder, "max_scans", None):
        # Two copies of the scans, on half of the grid, and six float64 squares for their kernel.
        own = (4 * limit * voxels + 48 * limit**2) / 2**20
        base = resources.memory_mb(plan, "run", unit, attempt)
        return min(usual, base + int((shared + own) * 2 ** (attempt - 1)))
    return usual


def runtime_min(plan: Plan, decoder: Any, unit: str, attempt: int) -> int:
    """For a job that fits `decoder`, of any type. A network may run for all its epochs."""
    if not hasattr(decoder, "downsampling"):
        return resources.runtime_min(plan, "unit", unit, attempt, 60 if decoder.is_heavy else 2)
    voxels, n_scans, _ = _sizes(plan, unit)
    n_folds = math.ceil(plan.n_folds(unit) / len(plan.parts(unit)))
    seconds = n_folds * decoder.max_epochs * n_scans * voxels * _CPU_S[decoder.downsampling]
    seconds /= _GPU_SPEEDUP if decoder.wants_gpu else 1
    return math.ceil((10 + seconds / 60) * 2 ** (attempt - 1))
