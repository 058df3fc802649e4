from chronobold.ingest.options import EventOptions
from chronobold.ingest.stage import ingest_runs
from chronobold.job import job
from chronobold.preprocess.options import CensorOptions

with job(snakemake):
    settings = snakemake.params.settings
    events, censoring = EventOptions(**settings["events"]), CensorOptions(**settings["censoring"])
    ingest_runs(snakemake.params.runs, events, censoring, snakemake.output.folder)
