from chronobold.io.results import join_csv
from chronobold.job import job
from chronobold.papers.loula_figure import draw_simulation

with job(snakemake):
    join_csv(snakemake.input.tables, snakemake.output.table)
    draw_simulation(snakemake.output.table, snakemake.output.figure)
