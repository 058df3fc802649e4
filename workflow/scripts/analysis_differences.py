from chronobold.stages.comparisons import write_analysis_differences
from chronobold.stages.job import job

with job(snakemake):
    are_independent = dict(snakemake.params.are_independent)
    write_analysis_differences(
        snakemake.input.summaries, are_independent, snakemake.params.unlike, snakemake.output.table
    )
