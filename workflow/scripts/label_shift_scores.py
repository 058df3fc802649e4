from chronobold.io.results import write_csv
from chronobold.job import job
from chronobold.label_shift.scores import score_rows

with job(snakemake):
    given, entries = snakemake.input, snakemake.params.settings["entries"]
    write_csv(snakemake.output.table, score_rows(entries, given.predictions, given.details))
