from chronobold.stages.job import job
from chronobold.stages.rsa import write_model_tables

with job(snakemake):
    given, tables = snakemake.input, dict(snakemake.output.items())
    write_model_tables(given.rdm, given.nulls, snakemake.params.settings, tables)
