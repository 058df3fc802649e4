from chronobold.stages.folds import write_folds
from chronobold.stages.job import job

with job(snakemake):
    unit, params = snakemake.wildcards.unit, snakemake.params
    write_folds(
        unit, params.runs, params.tables, snakemake.input, params.settings, snakemake.output
    )
