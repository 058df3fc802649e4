from chronobold.stages.glm import write_overlap
from chronobold.stages.job import job

with job(snakemake):
    given, out = snakemake.input, snakemake.output
    about = {"unit": snakemake.wildcards.unit, "roi": snakemake.params.roi}
    details = dict(zip(snakemake.params.settings, given.details, strict=True))
    write_overlap(about, details, given.roi, given.image, given.sidecar, out.table, out.details)
