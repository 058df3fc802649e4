from chronobold.core.cleaning_options import CensorOptions
from chronobold.datasets.options import EventOptions
from chronobold.stages.ingest import ingest_runs
from chronobold.stages.job import job

with job(snakemake):
    settings = snakemake.params.settings
    events = settings["events"] and EventOptions(**settings["events"])
    censoring = CensorOptions(**settings["censoring"])
    ingest_runs(snakemake.params.runs, events, censoring, snakemake.output.folder)
