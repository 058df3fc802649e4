from chronobold.stages.job import job
from chronobold.stages.pairs import write_pair_tables

with job(snakemake):
    inputs, out, settings = snakemake.input, snakemake.output, snakemake.params.settings
    write_pair_tables(inputs.pairwise, inputs.designs, settings, out.pairs, out.fits)
