from chronobold.io.layout import run_files
from chronobold.report.caveats import write_warnings
from chronobold.stages.job import job

with job(snakemake):
    params, inputs = snakemake.params, snakemake.input
    notes = [*run_files(inputs.cleaned, params.runs, "notes.csv"), *inputs.notes]
    write_warnings(params.settings, notes, snakemake.output.table)
