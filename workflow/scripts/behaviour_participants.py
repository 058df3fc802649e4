from chronobold.stages.behaviour import write_participant_relations
from chronobold.stages.job import job

with job(snakemake):
    params, out = snakemake.params, snakemake.output
    scores, (participants,) = snakemake.input.scores, params.user_files
    write_participant_relations(scores, participants, params.settings, out.table, out.group)
