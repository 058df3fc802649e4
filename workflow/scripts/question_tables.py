from chronobold.stages.job import job
from chronobold.stages.questions import write_tables

with job(snakemake):
    write_tables(snakemake.input, snakemake.params.settings, snakemake.output)
