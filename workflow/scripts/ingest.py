from chronobold.stages.ingest import ingest_runs
from chronobold.stages.job import job

with job(snakemake):
    ingest_runs(snakemake.params.runs, snakemake.params.settings, snakemake.output.folder)
