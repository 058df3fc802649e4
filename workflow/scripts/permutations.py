from chronobold.stages.inference import gather
from chronobold.stages.job import job

with job(snakemake):
    inputs, out = snakemake.input, snakemake.output
    gather(inputs.parts, inputs.trials, snakemake.params.settings, out.scores, out.schemes)
