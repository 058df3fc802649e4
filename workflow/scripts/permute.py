from chronobold.io.results import write_csv
from chronobold.stages.inference import permute
from chronobold.stages.inputs import load_study
from chronobold.stages.job import job

with job(snakemake):
    params, kernel = snakemake.params, snakemake.input.get("kernel") or None
    study, span = load_study(snakemake.input, params.runs), snakemake.wildcards.numbers
    loans = snakemake.input.get("loans")
    rows = permute(study, params.settings, params.place, span, kernel, snakemake.threads, loans)
    write_csv(snakemake.output.scores, rows)
