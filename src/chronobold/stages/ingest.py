"""The ingest job: the events, timing and censoring of a subject's runs, checked and normalised."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

from chronobold.core.cleaning_options import CensorOptions
from chronobold.datasets.bids.censoring import censor, save_scans
from chronobold.datasets.bids.events import read_events, save_events
from chronobold.datasets.bids.timing import beta_timing, read_timing, save_timing
from chronobold.datasets.options import EventOptions, SourceFiles
from chronobold.io.files import atomic_folder
from chronobold.io.layout import run_file
from chronobold.stages.stage import Plan, Stage


@dataclass(frozen=True)
class IngestSettings:
    """Without `events`, none are read."""

    events: EventOptions | None
    censoring: CensorOptions


def ingest_runs(runs: Mapping[str, SourceFiles], settings: IngestSettings, folder: str) -> None:
    """`runs` are by name."""
    with atomic_folder(folder) as scratch:
        for name, files in runs.items():
            timing = (
                beta_timing(files.betas) if files.betas else read_timing(files.bold, files.sidecars)
            )
            reasons = censor(timing.n_scans, files.confounds, settings.censoring, timing.missing)
            if settings.events:
                events = read_events(files.events, settings.events, name=name)
                save_events(run_file(scratch, name, "events.csv"), events)
            save_timing(run_file(scratch, name, "timing.json"), timing)
            save_scans(run_file(scratch, name, "scans.csv"), timing, reasons)


def ingest_settings(plan: Plan, _: str = "") -> IngestSettings:
    censoring = {f.name: getattr(plan.config.preprocess, f.name) for f in fields(CensorOptions)}
    # Each of several analyses reads the events in its own way. The cleaning may need the rests.
    has_events = not plan.config.analyses or plan.config.preprocess.scaling == "psc_rest"
    return IngestSettings(plan.config.events if has_events else None, CensorOptions(**censoring))


STAGE = Stage(settings={"ingest": ingest_settings})
