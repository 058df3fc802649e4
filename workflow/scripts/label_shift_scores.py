from chronobold.io.results import write_csv
from chronobold.stages.job import job
from chronobold.stages.shift_baselines import score_rows

with job(snakemake):
    inputs, entries = snakemake.input, snakemake.params.settings
    write_csv(snakemake.output.table, score_rows(entries, inputs.predictions, inputs.details))
