from chronobold.io.results import write_csv
from chronobold.stages.inputs import load_study
from chronobold.stages.job import job
from chronobold.stages.label_shift import shift_tables

with job(snakemake):
    study = load_study(snakemake.input, snakemake.params.runs)
    options = snakemake.params.settings
    for name, rows in shift_tables(study, options, snakemake.params.roi).items():
        write_csv(snakemake.output[name], rows)
