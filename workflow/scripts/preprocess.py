from chronobold.job import job
from chronobold.preprocess.options import PreprocessOptions
from chronobold.preprocess.run import RunFiles
from chronobold.preprocess.stage import clean_runs

with job(snakemake):
    runs = {name: RunFiles(**paths) for name, paths in snakemake.params.runs.items()}
    options = PreprocessOptions(**snakemake.params.settings["options"])
    clean_runs(runs, options, snakemake.input.ingested or None, snakemake.output.folder)
