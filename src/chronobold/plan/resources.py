"""Memory and time for a job, estimated from the sizes of its images. Each retry gets more."""

import math

from chronobold.plan.study_plan import Plan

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


def _working_mb(plan: Plan, kind: str, unit: str | None) -> float:
    if kind == "study":
        return 500 + 2 * len(plan.inventory.subjects) * len(plan.rois) * len(plan.methods)
    if kind == "loula":
        options = plan.config.loula_simulation
        n_scans = options.n_trials * max(options.intervals_s) / 2
        return (16 * n_scans * options.n_voxels + 48 * n_scans**2) * _MB
    if kind == "simulation":
        runs = plan.inventory.runs(plan.inventory.subjects[0])
        return (len(runs) + 6) * _grid_mb(runs[0].shape)
    if kind == "light" or unit is None:
        return 0
    runs = plan.runs(unit)
    if kind in ("run", "runs"):
        return 2 * max(_grid_mb(run.shape) for run in runs)
    series = _BRAIN_SHARE * sum(_grid_mb(run.shape) for run in runs)
    # An eigendecomposition holds about six float64 squares of the smaller side.
    side = min(sum(run.shape[3] for run in runs), _BRAIN_SHARE * math.prod(runs[0].shape[:3]))
    return 500 + 2 * series + 12 * side**2 * _MB
