from chronobold.job import job
from chronobold.windows.stage import join_maps

with job(snakemake):
    join_maps(snakemake.input.tables, snakemake.output.table)
