from chronobold.stages.groups import write_groups
from chronobold.stages.job import job

with job(snakemake):
    params, out = snakemake.params, snakemake.output
    write_groups(
        snakemake.input.summary, params.user_files[0], params.settings, out.table, out.members
    )
