from chronobold.io.results import stack_csv
from chronobold.stages.job import job
from chronobold.stages.summary import read_results, write_summary

with job(snakemake):
    given, out, settings = snakemake.input, snakemake.output, snakemake.params.settings
    results = read_results(given.predictions, given.permutations, given.designs, settings.target)
    write_summary(results, given.details, settings, out.summary, out.predictions)
    if given.region_scores:
        stack_csv([out.summary, *given.region_scores], out.summary)
        stack_csv([out.predictions, *given.region_predictions], out.predictions)
