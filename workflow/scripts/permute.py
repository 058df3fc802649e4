from chronobold.inference.stage import permute
from chronobold.io.results import write_csv
from chronobold.job import job
from chronobold.study import load_study

with job(snakemake):
    rows = permute(
        load_study(snakemake.input, snakemake.params.runs),
        snakemake.params.settings,
        snakemake.params.roi,
        snakemake.wildcards.numbers,
        snakemake.input.kernel or None,
        snakemake.threads,
    )
    write_csv(snakemake.output.scores, rows)
