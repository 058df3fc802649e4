from chronobold.aggregate.stage import write_tables
from chronobold.job import job

with job(snakemake):
    params = snakemake.params
    write_tables(snakemake.input, snakemake.output, params.runs, params.settings)
