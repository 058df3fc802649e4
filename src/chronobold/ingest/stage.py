"""The ingest job: the events, timing and censoring of a subject's runs, checked and normalised."""

from collections.abc import Mapping
from typing import Any

from chronobold.ingest.censoring import censor, save_scans
from chronobold.ingest.events import read_events, save_events
from chronobold.ingest.options import EventOptions
from chronobold.ingest.timing import read_timing, save_timing
from chronobold.io.files import atomic_folder
from chronobold.layout import run_file
from chronobold.preprocess.options import CensorOptions


def ingest_runs(
    runs: Mapping[str, Any], events: EventOptions, censoring: CensorOptions, folder: str
) -> None:
    """`runs` has, by name, each run's `bold`, `sidecars`, `confounds` and `events`."""
    with atomic_folder(folder) as scratch:
        for name, paths in runs.items():
            timing = read_timing(paths["bold"], paths["sidecars"])
            reasons = censor(timing.n_scans, paths["confounds"], censoring)
            save_events(run_file(scratch, name, "events.csv"), read_events(paths["events"], events))
            save_timing(run_file(scratch, name, "timing.json"), timing)
            save_scans(run_file(scratch, name, "scans.csv"), timing, reasons)
