"""Memory and time for a job, estimated from the sizes of its images. Each retry gets more."""

import math
import os

from chronobold.datasets.simulate.layout import grid_shape
from chronobold.methods.base import Decoder
from chronobold.stages.stage import Plan

_BASE_MB = 600  # Python with numpy and scikit-learn, and Snakemake around it
_BRAIN_SHARE = 0.5  # of the grid, at most
_MB = 4 / 2**20  # one float32


def _grid_mb(shape: tuple[int, ...]) -> float:
    return math.prod(shape) * _MB


def memory_mb(plan: Plan, kind: str, unit: str | None, attempt: int) -> int:
    """`kind` is "light", "run" (one image), "runs" (each in turn), "unit" (all its series),
    "study", or a simulation.
    """
    return int((_BASE_MB + _working_mb(plan, kind, unit)) * 2 ** (attempt - 1))


def spare_cores(cores: int, n_jobs: int, memory_mb: int) -> int:
    """An equal share of the `cores`, but no more than half of the machine's memory can feed."""
    if cores < 2 * n_jobs:
        return 1
    room_mb = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**21
    return max(min(cores, int(room_mb / memory_mb)) // n_jobs, 1)


def runtime_min(plan: Plan, kind: str, unit: str | None, attempt: int, effort: float = 1) -> int:
    """`effort` is how many times as slow as a linear classifier the job's method is."""
    minutes = _working_mb(plan, kind, unit) / 1000
    if kind == "unit" and unit:
        minutes *= plan.n_folds(unit) * effort
    if kind == "runs" and unit:
        minutes *= len(plan.runs(unit))
    if kind == "loula":
        options = plan.config.loula_simulation
        minutes *= options.n_repetitions * len(options.peaks) / 2
    return math.ceil((5 + effort + minutes) * 2 ** (attempt - 1))


def series_mb(plan: Plan, unit: str) -> float:
    """At most about the size of the unit's cleaned series."""
    share = _BRAIN_SHARE if plan.kind == "volume" else 1
    return share * sum(_grid_mb(run.shape) for run in plan.runs(unit))


def _working_mb(plan: Plan, kind: str, unit: str | None) -> float:
    if kind == "study":
        return 500 + 2 * len(plan.inventory.subjects) * len(plan.all_rois) * len(plan.methods)
    if kind == "loula":
        options = plan.config.loula_simulation
        n_scans = options.n_trials * max(options.intervals_s) / 2
        return (16 * n_scans * options.n_voxels + 48 * n_scans**2) * _MB
    if kind == "simulation":
        runs = plan.inventory.runs(plan.inventory.subjects[0])
        grid = (*grid_shape(plan.config.simulation), runs[0].shape[3])
        return (len(runs) + 6) * max(_grid_mb(grid), _grid_mb(runs[0].shape))
    if kind == "light" or unit is None:
        return 0
    runs = plan.runs(unit)
    if kind in ("run", "runs"):
        # A volume is streamed. Any other run is read whole, and then copied twice.
        return (2 if plan.kind == "volume" else 4) * max(_grid_mb(run.shape) for run in runs)
    share, series = _BRAIN_SHARE if plan.kind == "volume" else 1, series_mb(plan, unit)
    # An eigendecomposition holds about six float64 squares of the smaller side.
    side = min(sum(run.shape[3] for run in runs), share * math.prod(runs[0].shape[:3]))
    return 500 + 2 * series + 12 * side**2 * _MB


_SELECTED_MB = 1000  # selected voxels are held in memory while they fit in half of this


def _sizes(plan: Plan, unit: str) -> tuple[int, int, int]:
    """The voxels of the grid, the scans and the runs."""
    runs = plan.runs(unit)
    voxels = math.prod(runs[0].shape[:3]) // plan.config.preprocess.downsample**3
    voxels *= 1 if plan.kind == "volume" else 2  # the estimates expect half of a grid to be air
    return voxels, sum(run.shape[3] for run in runs), len(runs)


def _bookkeeping_mb(plan: Plan, unit: str) -> float:
    """Each run's index of its voxels, and each scan's rows in the tables."""
    voxels, n_scans, n_runs = _sizes(plan, unit)
    return (4 * voxels * n_runs + 2000 * n_scans) / 2**20


def search_memory_mb(plan: Plan, unit: str, attempt: int) -> int:
    """One run, and a block of contrasts with its temporary copies."""
    more = (600 + _bookkeeping_mb(plan, unit)) * 2 ** (attempt - 1)
    return memory_mb(plan, "run", unit, attempt) + int(more)


def method_memory_mb(plan: Plan, decoder: Decoder, unit: str, attempt: int) -> int:
    """For a job that fits `decoder`, of any type."""
    voxels, _, _ = _sizes(plan, unit)
    needed = float(memory_mb(plan, "unit", unit, 1))
    if limit := decoder.scans_in_memory:
        # Two copies of the scans, on half of the grid, and six float64 squares for their kernel.
        held = (4 * limit * voxels + 48 * limit**2) / 2**20
        base = memory_mb(plan, "run", unit, 1) + _bookkeeping_mb(plan, unit)
        needed = min(needed, base + _SELECTED_MB + held)
    return int((needed + decoder.model_mb(voxels)) * 2 ** (attempt - 1))


def method_runtime_min(plan: Plan, decoder: Decoder, unit: str, attempt: int) -> int:
    """For a job that fits `decoder`, of any type."""
    seconds = decoder.fit_seconds(*_sizes(plan, unit)[:2])
    if seconds is None:
        return runtime_min(plan, "unit", unit, attempt, 60 if decoder.is_heavy else 2)
    n_folds = math.ceil(plan.n_folds(unit) / len(plan.parts(unit)))
    return math.ceil((10 + n_folds * seconds / 60) * 2 ** (attempt - 1))
