from chronobold.stages.decode import merge_parts
from chronobold.stages.job import job, repeat_notes

with job(snakemake):
    inputs, out = snakemake.input, snakemake.output
    parts = list(zip(inputs.predictions, inputs.details, strict=True))
    merge_parts(parts, inputs.roi, out.predictions, out.details)
    repeat_notes(inputs.notes)
