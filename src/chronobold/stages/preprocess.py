"""The preprocessing job: a subject's runs, cleaned, and their files."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import numpy as np

from chronobold.cleaning.betas import store_betas
from chronobold.cleaning.run import CleanedRun, clean_run
from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.core.space import Space
from chronobold.datasets.bids.events import load_events
from chronobold.datasets.options import SourceFiles
from chronobold.io.files import atomic_folder, write_json
from chronobold.io.layout import (
    FILTER,
    MASK,
    MEAN,
    OUTSIDE_MASK,
    OUTSIDE_SERIES,
    SERIES,
    SIDECAR,
    run_file,
)
from chronobold.io.maps import series_extension, write_image, write_maps
from chronobold.io.matrices import write_matrix
from chronobold.stages.forking import forked_map
from chronobold.stages.job import noting
from chronobold.stages.stage import Plan, Stage


def clean_runs(
    runs: Mapping[str, SourceFiles],
    options: PreprocessOptions,
    ingested: str | None,
    folder: str,
    n_jobs: int = 1,
) -> None:
    """`runs` are by name. `ingested` is the ingest job's folder, for `psc_rest`."""
    with atomic_folder(folder) as scratch:
        if betas := {name: files.betas for name, files in runs.items() if files.betas}:
            store_betas(betas, next(iter(runs.values())).mask, scratch)
            return

        def clean(name: str) -> None:
            events = load_events(run_file(ingested, name, "events.csv")) if ingested else []
            with noting(run_file(scratch, name, "notes.csv")):
                save_run(clean_run(runs[name], options, events), scratch, name, options.save_4d)

        list(forked_map(clean, list(runs), n_jobs))


def save_run(run: CleanedRun, folder: Path, name: str, save_4d: bool) -> None:
    write_matrix(run_file(folder, name, SERIES), run.series)
    write_matrix(run_file(folder, name, FILTER), run.filter.basis)
    images = {MASK: run.mask, MEAN: run.mean}
    if run.outside_mask.any():
        write_matrix(run_file(folder, name, OUTSIDE_SERIES), run.outside_series)
        images[OUTSIDE_MASK] = run.outside_mask
    for suffix, values in images.items():
        write_image(run_file(folder, name, suffix + run.grid.extension), values, run.grid)
    if save_4d:
        image = run_file(folder, name, f"desc-cleaned_bold{series_extension(run.grid)}")
        write_maps(image, run.series, Space.of(run.mask, run.grid), run.timing.tr_s)
    description = {
        "RepetitionTime": run.timing.tr_s,
        "StartTime": run.timing.start_time_s,
        "Scans": run.timing.n_scans,
        "CensoredScans": np.flatnonzero(~run.filter.kept).tolist(),
        "BlankScans": np.flatnonzero(run.blank).tolist(),
        "Image": Path(run.files.bold).name,
        "BrainMask": Path(run.files.mask).name if run.files.mask else None,
        "Confounds": run.confounds,
        "DegreesOfFreedom": run.filter.degrees_of_freedom,
        "Voxels": run.series.shape[1],
        "DroppedVoxels": run.n_dropped_voxels,
        "MeanFramewiseDisplacement": fmean(run.displacement_mm) if run.displacement_mm else None,
        "MaxFramewiseDisplacement": max(run.displacement_mm, default=None),
    }
    write_json(run_file(folder, name, SIDECAR), description)


def cleaning_options(plan: Plan, _: str = "") -> PreprocessOptions:
    options = plan.config.preprocess
    # The job gets the mask's path with each run's files, where it counts by what the file holds.
    mask = options.brain_mask and Path(options.brain_mask).name
    return replace(options, confounds=plan.inventory.confounds, brain_mask=mask)


STAGE = Stage(
    settings={"preprocess": cleaning_options},
    drawn=lambda plan: [path for u in plan.units for path in plan.run_folders("preprocess", u)],
)
