from chronobold.glm.overlap import write_overlap
from chronobold.job import job

with job(snakemake):
    given, out, about = snakemake.input, snakemake.output, snakemake.params.about
    write_overlap(
        about, given.details, given.roi, given.image, given.sidecar, out.table, out.details
    )
