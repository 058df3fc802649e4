from chronobold.stages.inputs import load_study
from chronobold.stages.job import job
from chronobold.stages.rsa_tables import write_distances

with job(snakemake):
    study = load_study(snakemake.input, snakemake.params.runs)
    write_distances(study, snakemake.params.settings, snakemake.output.table)
