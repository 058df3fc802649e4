from chronobold.stages.job import job
from chronobold.stages.preprocess import clean_runs

with job(snakemake):
    params, ingested = snakemake.params, snakemake.input.ingested or None
    clean_runs(params.runs, params.settings, ingested, snakemake.output.folder, snakemake.threads)
