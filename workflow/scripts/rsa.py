from chronobold.stages.job import job
from chronobold.stages.rsa_tables import write_model_tables

with job(snakemake):
    inputs, tables = snakemake.input, dict(snakemake.output.items())
    write_model_tables(inputs.rdm, inputs.nulls, snakemake.params.settings, tables)
