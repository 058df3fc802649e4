from chronobold.stages.job import job
from chronobold.stages.universes import write_universes

with job(snakemake):
    params, table = snakemake.params, snakemake.output.table
    write_universes(params.runs, snakemake.input, params.settings, table, snakemake.threads)
