from chronobold.stages.job import job
from chronobold.stages.lending import write_loans

with job(snakemake):
    span = snakemake.wildcards.numbers
    write_loans(snakemake.input, snakemake.params.settings, span, snakemake.output.folder)
