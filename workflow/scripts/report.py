from chronobold.job import job
from chronobold.report.build import write_report

with job(snakemake):
    out = snakemake.output
    write_report(
        snakemake.params.settings, snakemake.params.means, out.report, out.figures, out.config
    )
