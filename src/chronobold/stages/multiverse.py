"""The multiverse in the plan: its jobs' settings and sizes, and its files."""

import math
from dataclasses import replace
from pathlib import Path

from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.stages import dataset, folds, localiser, resources
from chronobold.stages.specifications import cleanings_of, main_cleaning, specifications
from chronobold.stages.stage import Plan, Stage
from chronobold.stages.universes import Curve, Exploring, NamedRoi, Universe

_BYTES_IN_A_ROW = 60


def _universe(plan: Plan, cleaning: PreprocessOptions) -> Universe:
    own = (each for each in specifications(plan) if each.cleaning == cleaning)
    methods = {each.number: plan.method_of(each.method, each.options) for each in own}
    # The mask's path is among each run's files, where it counts by what the file holds.
    portable = replace(cleaning, brain_mask=cleaning.brain_mask and Path(cleaning.brain_mask).name)
    return Universe(portable, methods, is_stored=cleaning == main_cleaning(plan))


def exploring(plan: Plan, unit: str) -> Exploring:
    rois = [
        NamedRoi(name, plan.roi_options(unit, roi), dataset.mask_names(plan, roi))
        for roi, name in plan.rois.items()
    ]
    pairs = zip(
        dataset.source_files(plan, "preprocess", unit).values(), plan.runs(unit), strict=True
    )
    return Exploring(
        universes=[_universe(plan, cleaning) for cleaning in cleanings_of(plan)],
        rois=rois,
        sources=[replace(files, events=run.events) for files, run in pairs],
        tables=folds.run_tables(plan, unit),
        folds=folds.fold_settings(plan),
        relabeller=plan.relabeller,
        permutations=plan.config.permutations,
    )


def user_files(plan: Plan, unit: str) -> list[str]:
    paths = [
        *dataset.files_of_runs(plan, "preprocess", unit),
        *(run.events for run in plan.runs(unit)),
    ]
    return paths + [path for roi in plan.rois for path in dataset.files_of_roi(plan, unit, roi)]


def t_maps(plan: Plan, unit: str) -> list[str]:
    return [path for roi in plan.rois for path in localiser.t_map(plan, unit, roi)]


def _n_readings(plan: Plan) -> int:
    """How many versions of the raw series a job holds."""
    others = [each for each in cleanings_of(plan) if each != main_cleaning(plan)]
    unread = {"smoothing_fwhm_mm", *(key for key in vars(main_cleaning(plan)) if "censor" in key)}
    return len({tuple(getattr(each, key) for key in sorted(unread)) for each in others})


def worker_mb(plan: Plan, unit: str, attempt: int = 1) -> int:
    """For one cleaning at a time."""
    decoders = plan.decoders.values()
    return max(resources.method_memory_mb(plan, each, unit, attempt) for each in decoders)


def memory_mb(plan: Plan, unit: str, attempt: int) -> int:
    held = (_n_readings(plan) + 1) * resources.series_mb(plan, unit) * 2 ** (attempt - 1)
    return worker_mb(plan, unit, attempt) + int(held)


def runtime_min(plan: Plan, unit: str, attempt: int) -> int:
    is_heavy = any(each.is_heavy for each in plan.decoders.values())
    fits = len(specifications(plan)) * len(plan.rois) * (1 + plan.config.permutations / 10)
    return resources.runtime_min(plan, "unit", unit, attempt, fits * (60 if is_heavy else 1))


def announcement(plan: Plan) -> str:
    """What will be run, and about how much of the disk that needs."""
    count, n_cleanings = len(specifications(plan)), len(cleanings_of(plan))
    n_rows = count * len(plan.rois) * len(plan.inventory.subjects) * (2 + plan.config.permutations)
    scratch_mb = max(resources.series_mb(plan, unit) for unit in plan.units) * bool(
        _n_readings(plan)
    )
    return (
        f"The multiverse{f' of {plan.name}' * bool(plan.name)} has {count:,} specifications, with "
        f"{n_cleanings} cleaning{'s' * (n_cleanings > 1)}. On disk its tables take about "
        f"{math.ceil(n_rows * _BYTES_IN_A_ROW / 2**20):,} MB, and each core needs up to "
        f"{math.ceil(scratch_mb):,} MB in the temporary folder while it runs."
    )


def _curve(plan: Plan, _: str) -> Curve:
    cells = [
        each.columns | {"roi": "", "method": each.method, "main": each.is_main}
        for each in specifications(plan)
    ]
    return Curve(cells, plan.inference, plan.config.events.predicted.lowest_score)


def unit_files(plan: Plan, suffix: str) -> list[str]:
    return plan.unit_files("multiverse", suffix) if plan.config.multiverse else []


def _tables(plan: Plan) -> list[str]:
    names = ("specifications.csv", "specifications_subjects.csv", "multiverse.csv")
    return [plan.layout.top(name) for name in names if plan.config.multiverse]


STAGE = Stage(
    settings={"multiverse": _curve},
    unit_targets=lambda plan: unit_files(plan, "specifications.csv"),
    study_targets=_tables,
    notes=lambda plan: unit_files(plan, "multiverse_notes.csv"),
    sections={110: "chronobold.report.multiverse:multiverse_section"},
)
