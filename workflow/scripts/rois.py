from chronobold.job import job
from chronobold.rois.options import RoiOptions
from chronobold.rois.stage import build_roi, common_brain, save_roi

with job(snakemake):
    name, options = snakemake.params.settings["name"], RoiOptions(**snakemake.params.options)
    roi = build_roi(name, options, *common_brain(snakemake.input.masks))
    save_roi(roi, snakemake.output.mask, snakemake.output.regions, snakemake.output.names)
