from chronobold.stages.job import job
from chronobold.stages.questions import write_tables

with job(snakemake):
    inputs, out, settings = snakemake.input, snakemake.output, snakemake.params.settings
    write_tables(inputs.scores, inputs.nulls, inputs.designs, settings, out.subjects, out.group)
