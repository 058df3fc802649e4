from chronobold.stages.job import job
from chronobold.stages.models import list_models

with job(snakemake):
    list_models(snakemake.params.settings, snakemake.output.table)
