from chronobold.io.results import write_csv
from chronobold.stages.job import job
from chronobold.stages.papers import simulate

with job(snakemake):
    settings, cell = snakemake.params.settings, snakemake.wildcards
    interval_s, correlation = float(cell.interval), float(cell.correlation)
    rows = simulate(settings.options, settings.methods, interval_s, correlation, settings.seed)
    write_csv(snakemake.output.table, rows)
