from chronobold.decode.method import Method
from chronobold.io.results import write_csv
from chronobold.job import job
from chronobold.papers.loula import simulate
from chronobold.papers.options import LoulaOptions

with job(snakemake):
    settings, cell = snakemake.params.settings, snakemake.wildcards
    rows = simulate(
        LoulaOptions(**settings["options"]),
        [Method.from_settings(each) for each in settings["methods"]],
        float(cell.interval),
        float(cell.correlation),
        settings["seed"],
    )
    write_csv(snakemake.output.table, rows)
