from chronobold.io.results import join_csv
from chronobold.job import job

with job(snakemake):
    join_csv(snakemake.input.folds, snakemake.output.folds)
    join_csv(snakemake.input.optimum, snakemake.output.optimum)
