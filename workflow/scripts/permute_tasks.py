from chronobold.stages.inputs import load_study
from chronobold.stages.job import job
from chronobold.stages.tasks import write_nulls

with job(snakemake):
    study, span = load_study(snakemake.input, snakemake.params.runs), snakemake.wildcards.numbers
    write_nulls(study, snakemake.params.settings, span, snakemake.output.table)
