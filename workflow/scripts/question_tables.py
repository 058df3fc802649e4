from chronobold.stages.job import job
from chronobold.stages.questions import write_tables

with job(snakemake):
    given, out, settings = snakemake.input, snakemake.output, snakemake.params.settings
    write_tables(given.scores, given.nulls, given.designs, settings, out.subjects, out.group)
