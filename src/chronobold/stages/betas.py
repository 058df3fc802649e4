"""Beta series: each trial's estimate in the whole brain, for work in other tools."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le

from chronobold.core.arrays import Row
from chronobold.core.hrf import CANONICAL_DELAY_S, RESPONSE_LENGTH_S, event_regressors
from chronobold.core.options import option
from chronobold.core.runs import Run, RunKey
from chronobold.core.space import Space
from chronobold.io.files import atomic_folder, write_json
from chronobold.io.layout import GROUP, MASK, MEMBERS, REMOVED, SERIES, run_file, run_files
from chronobold.io.maps import read_space, with_extension, write_map, write_maps
from chronobold.io.results import read_csv, write_csv
from chronobold.methods.adaptive.model import DELAYS_S, Evidence, Responses, WhitenedScans
from chronobold.methods.lsa import LSA
from chronobold.methods.lss import LSS
from chronobold.stages.inputs import load_runs, load_series
from chronobold.stages.rois import read_brain
from chronobold.stages.stage import Plan, Stage

INDEX = "index.csv"
_COLUMNS = ("trial", "subject", "session", "task", "run", "onset", "duration", "label")
_OURS = ("name", "status", "reason", "cv_side", "cv_group", MEMBERS, REMOVED)
_UNITS = {
    "zscore": "standard deviations of the cleaned series",
    "psc": "percent of the run's mean",
    "psc_rest": "percent of the mean at rest",
    "none": "those of the input",
}
_SCALE = (
    "A beta is the plateau that the response would reach in an endless block. Multiply it by the "
    "trial's regressor_peak, in the table beside the image, for the height of the trial's own peak."
)


@dataclass(frozen=True, kw_only=True)
class BetaOptions:
    method: Literal["lss", "lsa", "adaptive"] | None = option(
        None, "The estimator. `betas: lss` is short for `betas: {method: lss}`. Default: no files."
    )
    delay_s: Annotated[float, Ge(-2), Le(14)] = option(
        CANONICAL_DELAY_S, "The response's delay. It cannot be `learnt`: betas read no label."
    )

    def __post_init__(self) -> None:
        if self.method == "adaptive" and self.delay_s != CANONICAL_DELAY_S:
            raise ValueError("adaptive finds each voxel's delay, and takes no delay_s")


@dataclass(frozen=True)
class BetaSettings:
    """`depth` is that of a subject's folder below `output_dir`."""

    method: str
    delay_s: float
    scaling: str
    depth: int


def regressor_peak(duration_s: float, delay_s: float) -> float:
    """The height of a trial's regressor, where an endless block levels off at 1."""
    times = np.arange(0, RESPONSE_LENGTH_S, 0.01)
    return float(event_regressors(times, np.zeros(1), np.array([duration_s]), delay_s).max())


def write_betas(
    cleaned: str, keys: Sequence[RunKey], trials: str, settings: BetaSettings, folder: str
) -> None:
    """One subject's runs, each inside its own brain mask. One run at a time is in memory.

    `adaptive` learns from all runs, and so has the voxels that they share.
    """
    method, events, index = settings.method, read_csv(trials), list[Row]()
    brain = read_brain(run_files([cleaned], keys, SERIES)) if method == "adaptive" else None

    def runs() -> Iterator[tuple[RunKey, Run, list[dict[str, str]]]]:
        for key in keys:
            own = [row for row in events if row["name"] == key.name]
            if any(row["status"] == "decoded" for row in own):
                space = read_space(with_extension(run_file(cleaned, key.name, MASK)))
                space = Space.of(brain.common, brain.grid) if brain else space
                series = load_series([cleaned], [key], space)
                yield key, load_runs([cleaned], [key], series, own, space)[0][0], own

    with atomic_folder(folder) as scratch:
        estimate = (LSA if method == "lsa" else LSS)(delay_s=settings.delay_s).transform
        if brain:
            responses = Responses.fit([Evidence.of(WhitenedScans(run)) for _, run, _ in runs()])
            estimate = responses.of_run
            stem = f"{scratch}/sub-{keys[0].subject}_desc-adaptive_delay"
            write_map(stem, DELAYS_S[responses.delays], Space.of(brain.common, brain.grid))
        for key, run, own in runs():
            decoded, space = [row for row in own if row["status"] == "decoded"], run.space
            stem = run_file(scratch, key.name, f"desc-{method}_betaseries")
            names = [f"trial_{row['trial']}" for row in decoded]
            image = stem + space.geometry.extension
            write_maps(image, estimate(run), space, names=names)
            rows: list[Row] = [{k: row[k] for k in row if k not in _OURS} for row in decoded]
            for row in rows:
                row["regressor_peak"] = regressor_peak(float(row["duration"]), settings.delay_s)
            write_csv(f"{stem}.csv", rows, _COLUMNS)
            description = {
                "Estimator": method.upper(),
                "ResponseDelay": None if brain else settings.delay_s,
                "Units": f"{_UNITS[settings.scaling]}, per unit of the regressor",
                "Scale": _SCALE,
                "Volumes": names,
            }
            write_json(f"{stem}.json", description)
            home = "/".join(Path(folder).parts[-settings.depth :])
            index.append(
                {name: decoded[0][name] for name in ("subject", "session", "task", "run")}
                | {
                    "n_trials": len(decoded),
                    "n_left_out": sum(r["status"] == "excluded" for r in own),
                }
                | {"image": f"{home}/{Path(image).name}", "table": f"{home}/{Path(stem).name}.csv"}
            )
        write_csv(scratch / INDEX, index)


def subject_folders(plan: Plan) -> list[str]:
    return [plan.layout.top(f"sub-{subject}/betas") for subject in plan.inventory.subjects]


def trials_file(plan: Plan, subject: str) -> str:
    """`subject` is such as `sub-01`."""
    return plan.layout.of_unit("folds", "trials.csv", GROUP if GROUP in plan.units else subject)


def _settings(plan: Plan, _: str) -> BetaSettings:
    config = plan.config
    method = config.betas.method or "lss"  # for the target `betas`, asked for without the setting
    depth = 4 if plan.name else 2
    return BetaSettings(method, config.betas.delay_s, config.preprocess.scaling, depth)


STAGE = Stage(
    options={"betas": option(BetaOptions(), "Files of single-trial betas.")},
    settings={"betas": _settings},
    unit_targets=lambda plan: subject_folders(plan) if plan.config.betas.method else [],
    study_targets=lambda plan: [plan.layout.top("betas.csv")] if plan.config.betas.method else [],
    sections={790: "chronobold.report.patterns:betas_section"},
)
