"""Memory and time for the jobs that stream their scans, and so never hold all the series."""

import math

from chronobold.decoders.base import Decoder
from chronobold.plan import resources
from chronobold.plan.study_plan import Plan

_SELECTED_MB = 1000  # selected voxels are held in memory while they fit in half of this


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


def memory_mb(plan: Plan, decoder: Decoder, unit: str, attempt: int) -> int:
    """For a job that fits `decoder`, of any type."""
    voxels, _, _ = _sizes(plan, unit)
    needed = float(resources.memory_mb(plan, "unit", unit, 1))
    if limit := decoder.scans_in_memory:
        # Two copies of the scans, on half of the grid, and six float64 squares for their kernel.
        held = (4 * limit * voxels + 48 * limit**2) / 2**20
        base = resources.memory_mb(plan, "run", unit, 1) + _bookkeeping_mb(plan, unit)
        needed = min(needed, base + _SELECTED_MB + held)
    return int((needed + decoder.model_mb(voxels)) * 2 ** (attempt - 1))


def runtime_min(plan: Plan, decoder: Decoder, unit: str, attempt: int) -> int:
    """For a job that fits `decoder`, of any type."""
    seconds = decoder.fit_seconds(*_sizes(plan, unit)[:2])
    if seconds is None:
        return resources.runtime_min(plan, "unit", unit, attempt, 60 if decoder.is_heavy else 2)
    n_folds = math.ceil(plan.n_folds(unit) / len(plan.parts(unit)))
    return math.ceil((10 + n_folds * seconds / 60) * 2 ** (attempt - 1))
