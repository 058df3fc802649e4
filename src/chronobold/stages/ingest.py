"""The ingest job: the events, timing and censoring of a subject's runs, checked and normalised."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from chronobold.core.arrays import Slice
from chronobold.core.cleaning_options import CensorOptions
from chronobold.datasets.bids.censoring import censor, save_scans
from chronobold.datasets.bids.events import read_events, save_events
from chronobold.datasets.bids.timing import read_timing, save_timing
from chronobold.datasets.options import EventOptions
from chronobold.io.files import atomic_folder
from chronobold.io.layout import run_file
from chronobold.stages.stage import Plan, Stage


def ingest_runs(
    runs: Mapping[str, Any], events: EventOptions | None, censoring: CensorOptions, folder: str
) -> None:
    """`runs` has, by name, each run's `bold`, `sidecars`, `confounds` and `events`."""
    with atomic_folder(folder) as scratch:
        for name, paths in runs.items():
            timing = read_timing(paths["bold"], paths["sidecars"])
            reasons = censor(timing.n_scans, paths["confounds"], censoring, timing.missing)
            if events:
                found = read_events(paths["events"], events, name=name)
                save_events(run_file(scratch, name, "events.csv"), found)
            save_timing(run_file(scratch, name, "timing.json"), timing)
            save_scans(run_file(scratch, name, "scans.csv"), timing, reasons)


def _settings(plan: Plan, _: str) -> Slice:
    censoring = {f.name: getattr(plan.config.preprocess, f.name) for f in fields(CensorOptions)}
    # Each of several analyses reads the events in its own way. The cleaning may need the rests.
    has_events = not plan.analyses or plan.config.preprocess.scaling == "psc_rest"
    return {"events": asdict(plan.config.events) if has_events else None, "censoring": censoring}


STAGE = Stage(settings={"ingest": _settings})
