from chronobold.stages.descriptions import write_description
from chronobold.stages.job import job

with job(snakemake):
    params = snakemake.params
    write_description(params.runs, snakemake.input.trials, params.settings, snakemake.output.table)
