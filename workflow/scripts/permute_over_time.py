from chronobold.stages.inputs import load_study
from chronobold.stages.job import job
from chronobold.stages.tasks import write_nulls
from chronobold.stages.timecourse import Timing

with job(snakemake):
    study, span = load_study(snakemake.input, snakemake.params.runs), snakemake.wildcards.numbers
    settings: Timing = snakemake.params.settings
    write_nulls(study, settings.over_time, span, snakemake.output.table)
