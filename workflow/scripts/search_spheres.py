from chronobold.stages.job import job
from chronobold.stages.spheres import search_part

with job(snakemake):
    params, part = snakemake.params, snakemake.wildcards.part
    search_part(
        snakemake.input, params.runs, params.settings, part, snakemake.output, snakemake.threads
    )
