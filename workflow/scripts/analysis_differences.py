from chronobold.stages.comparisons import write_analysis_differences
from chronobold.stages.job import job

with job(snakemake):
    schemes = dict(snakemake.params.schemes)
    write_analysis_differences(
        snakemake.input.summaries, schemes, snakemake.params.unlike, snakemake.output.table
    )
