from chronobold.stages.job import job
from chronobold.stages.windows import write_window_tables

with job(snakemake):
    inputs, out = snakemake.input, snakemake.output
    write_window_tables(inputs.predictions, inputs.details, inputs.maps, out.chosen, out.gaps)
