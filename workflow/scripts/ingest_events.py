from chronobold.ingest.events import read_events, save_events
from chronobold.ingest.options import EventOptions
from chronobold.job import job

with job(snakemake):
    options = EventOptions(**snakemake.params.settings["options"])
    save_events(snakemake.output.events, read_events(snakemake.input.events, options))
