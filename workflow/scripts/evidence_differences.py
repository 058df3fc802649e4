from chronobold.stages.comparisons import write_evidence_differences
from chronobold.stages.job import job

with job(snakemake):
    inputs, settings = snakemake.input, snakemake.params.settings
    write_evidence_differences(inputs.predictions, inputs.designs, settings, snakemake.output.table)
