from chronobold.aggregate.summary import write_summary
from chronobold.job import job

with job(snakemake):
    simulated, out = snakemake.params.settings["simulated"], snakemake.output
    write_summary(snakemake.input.predictions, simulated, out.summary, out.predictions)
