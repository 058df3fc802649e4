from chronobold.job import job
from chronobold.windows.tables import write_sweep

with job(snakemake):
    write_sweep(snakemake.input.details, snakemake.output.table)
