from chronobold.stages.controls import write_controls
from chronobold.stages.job import job

with job(snakemake):
    params = snakemake.params
    write_controls(params.runs, params.tables, snakemake.input, params.settings, snakemake.output)
