from chronobold.stages.job import job
from chronobold.stages.universes import write_curve

with job(snakemake):
    inputs = snakemake.input
    write_curve(inputs.scores, inputs.designs, snakemake.params.settings, snakemake.output)
