from chronobold.job import job
from chronobold.papers.comparison import write_comparison

with job(snakemake):
    write_comparison(snakemake.params.settings, snakemake.input.tables, snakemake.output.table)
