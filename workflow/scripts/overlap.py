from chronobold.stages.glm import write_overlap
from chronobold.stages.job import job

with job(snakemake):
    inputs, out = snakemake.input, snakemake.output
    about = {"unit": snakemake.wildcards.unit, "roi": snakemake.params.roi}
    details = dict(zip(snakemake.params.settings, inputs.details, strict=True))
    write_overlap(about, details, inputs.roi, inputs.image, inputs.sidecar, out.table, out.details)
