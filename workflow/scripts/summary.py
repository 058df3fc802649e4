from chronobold.io.results import stack_csv
from chronobold.stages.job import job
from chronobold.stages.summary import read_results, write_summary

with job(snakemake):
    inputs, out, settings = snakemake.input, snakemake.output, snakemake.params.settings
    results = read_results(inputs, settings.target)
    write_summary(results, inputs.details, settings, out.summary, out.predictions)
    if inputs.region_scores:
        stack_csv([out.summary, *inputs.region_scores], out.summary)
        stack_csv([out.predictions, *inputs.region_predictions], out.predictions)
