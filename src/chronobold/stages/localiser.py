"""A contrast in another task's runs, whose t-map defines an ROI."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.core.errors import InputError
from chronobold.core.runs import RunKey
from chronobold.core.space import Space
from chronobold.datasets.bids.events import load_events
from chronobold.datasets.options import SourceFiles
from chronobold.evaluation.glm import class_t_maps
from chronobold.io.layout import SERIES, run_file, run_files
from chronobold.io.maps import write_maps
from chronobold.stages import dataset
from chronobold.stages.ingest import IngestSettings, ingest_runs, ingest_settings
from chronobold.stages.inputs import load_runs, load_series
from chronobold.stages.job import repeat_notes
from chronobold.stages.preprocess import clean_runs, cleaning_options
from chronobold.stages.rois import read_brain
from chronobold.stages.stage import Plan, Stage

_STAGES = ("ingest", "preprocess")
_STATUS = {"trial": "decoded", "rest": "rest"}


@dataclass(frozen=True)
class Localiser:
    """`files` holds, for each of the first two stages, the files of the runs with the `keys`."""

    keys: Sequence[RunKey]
    files: Mapping[str, Mapping[str, SourceFiles]]
    ingest: IngestSettings
    cleaning: PreprocessOptions
    contrast: Mapping[str, float]


def write_localiser(settings: Localiser, image: str) -> None:
    """Its runs are cleaned as the decoded ones are, and are not kept."""
    keys, contrast, options = settings.keys, settings.contrast, settings.cleaning
    with tempfile.TemporaryDirectory(dir=os.path.dirname(image)) as scratch:
        ingested, cleaned = (os.path.join(scratch, name) for name in _STAGES)
        ingest_runs(settings.files["ingest"], settings.ingest, ingested)
        inputs = settings.files["preprocess"]
        clean_runs(inputs, options, ingested if options.scaling == "psc_rest" else None, cleaned)
        repeat_notes(run_files([cleaned], keys, "notes.csv"))
        trials = [
            asdict(key) | asdict(event) | {"status": _STATUS.get(event.role, "nuisance")}
            for key in keys
            for event in load_events(run_file(ingested, key.name, "events.csv"))
        ]
        brain = read_brain(run_files([cleaned], keys, SERIES))
        space = Space.of(brain.common, brain.grid)
        runs, labels = load_runs(
            [cleaned], keys, load_series([cleaned], keys, space), trials, space
        )
        weights = np.array([list(contrast.values())])
        weights = weights / np.abs(weights).max()
        t = class_t_maps(runs, labels, np.array(list(contrast)), contrasts=weights).t
    if not t.any():
        raise InputError(
            settings.files["ingest"][keys[0].name].events,
            "The localiser's contrast cannot be estimated, as other events coincide with its own.",
            "Check the events, and the ROI's `contrast`.",
        )
    write_maps(image, t.astype(np.float32), space)


def job_settings(plan: Plan, unit: str, roi: str) -> Localiser:
    task = plan.localisers[roi]
    return Localiser(
        task.run_keys(unit),
        {name: dataset.source_files(task, name, unit) for name in _STAGES},
        ingest_settings(task),
        cleaning_options(task),
        plan.config.rois[plan.all_rois[roi]].contrast or {},
    )


def given(plan: Plan, unit: str, roi: str) -> list[str]:
    paths = (dataset.files_of_runs(plan.localisers[roi], name, unit) for name in _STAGES)
    return list(dict.fromkeys(path for each in paths for path in each))


def t_map(plan: Plan, unit: str, roi: str) -> list[str]:
    """The ROI's localiser map, if it has one."""
    path = plan.layout.of_roi("rois", "stat-t_statmap" + plan.map_extension, unit, roi)
    return [path] if roi in plan.localisers else []


STAGE = Stage(
    notes=lambda plan: plan.roi_files("rois", "desc-localiser_notes.csv", plan.localisers)
)
