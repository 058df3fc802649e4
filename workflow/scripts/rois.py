from chronobold.io.layout import SERIES, run_files
from chronobold.stages.job import job
from chronobold.stages.rois import build_roi, read_brain, save_roi

with job(snakemake):
    name, options = snakemake.params.name, snakemake.params.options
    runs = run_files(snakemake.input.cleaned, snakemake.params.runs, SERIES)
    t_map = "".join(snakemake.input.t_map)
    roi = build_roi(name, options, read_brain(runs), t_map, snakemake.params.mask_names)
    save_roi(roi, snakemake.output.mask, snakemake.output.regions, snakemake.output.names)
