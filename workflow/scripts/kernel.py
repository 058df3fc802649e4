from chronobold.features.kernels import write_kernels
from chronobold.job import job

with job(snakemake):
    given = snakemake.input
    chosen = given.chosen or None
    write_kernels(given.series, given.masks, given.roi, chosen, snakemake.output.kernel)
