from chronobold.job import job
from chronobold.models.stage import list_models

with job(snakemake):
    settings = snakemake.params.settings
    list_models(settings["models"], settings["unsaved"], snakemake.output.table)
