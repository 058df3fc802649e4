from chronobold.stages.job import job
from chronobold.stages.rsa_tables import write_between_groups

with job(snakemake):
    (participants,), settings = snakemake.params.user_files, snakemake.params.settings
    write_between_groups(snakemake.input.tables, participants, settings, snakemake.output.table)
