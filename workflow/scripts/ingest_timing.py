from chronobold.ingest.censoring import censor, save_scans
from chronobold.ingest.timing import read_timing, save_timing
from chronobold.job import job
from chronobold.preprocess.options import CensorOptions

with job(snakemake):
    options = CensorOptions(**snakemake.params.settings["options"])
    timing = read_timing(snakemake.input.bold, snakemake.input.sidecars)
    reasons = censor(timing.n_scans, snakemake.input.confounds or None, options)
    save_timing(snakemake.output.timing, timing)
    save_scans(snakemake.output.scans, timing, reasons)
