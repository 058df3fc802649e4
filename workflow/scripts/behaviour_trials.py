from chronobold.stages.behaviour import write_trial_relations
from chronobold.stages.job import job

with job(snakemake):
    inputs, out, settings = snakemake.input, snakemake.output, snakemake.params.settings
    write_trial_relations(inputs.trials, inputs.scores, settings, out.table, out.group)
