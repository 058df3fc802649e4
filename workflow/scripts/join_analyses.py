from chronobold.stages.analyses import correct_group, join_tables
from chronobold.stages.job import job

with job(snakemake):
    names, inputs = snakemake.params.names, snakemake.input
    join_tables(names, inputs.parts, snakemake.output)
    for table in (path for path in snakemake.output if path.endswith("/group.csv")):
        summaries = dict(zip(names, inputs.summaries, strict=True))
        correct_group(summaries, snakemake.params.inference, table)
