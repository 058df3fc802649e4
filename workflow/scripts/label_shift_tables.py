from chronobold.io.results import join_csv, write_csv
from chronobold.job import job
from chronobold.label_shift.stage import tested_shifts

with job(snakemake):
    write_csv(snakemake.output.folds, tested_shifts(snakemake.input.folds))
    join_csv(snakemake.input.optimum, snakemake.output.optimum)
