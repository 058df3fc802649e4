from chronobold.job import job
from chronobold.preprocess.options import PreprocessOptions
from chronobold.preprocess.stage import RunFiles, clean_run, save_run

with job(snakemake):
    files = RunFiles(**{name: path or None for name, path in snakemake.input.items()})
    run = clean_run(files, PreprocessOptions(**snakemake.params.settings["options"]))
    out = snakemake.output
    save_run(run, out.series, out.mean, out.mask, out.filter, out.sidecar, out.image or None)
