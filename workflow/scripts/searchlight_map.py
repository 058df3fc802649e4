from chronobold.stages.job import job
from chronobold.stages.spheres import join_parts

with job(snakemake):
    params = snakemake.params
    join_parts(snakemake.input, params.runs, params.settings, snakemake.output.maps)
