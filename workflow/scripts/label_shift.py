from chronobold.io.results import write_csv
from chronobold.job import job
from chronobold.label_shift.options import ShiftOptions
from chronobold.label_shift.stage import shift_tables
from chronobold.study import load_study

with job(snakemake):
    study = load_study(snakemake.input, snakemake.params.runs)
    options = ShiftOptions(**snakemake.params.settings["options"])
    for name, rows in shift_tables(study, options, snakemake.params.roi).items():
        write_csv(snakemake.output[name], rows)
