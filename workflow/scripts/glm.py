from chronobold.glm.stage import write_t_maps
from chronobold.job import job
from chronobold.study import load_study

with job(snakemake):
    study = load_study(snakemake.input, snakemake.params.runs)
    write_t_maps(study, snakemake.output.image, snakemake.output.sidecar)
