from chronobold.cleaning.run import CleaningInputs
from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.stages.job import job
from chronobold.stages.preprocess import clean_runs

with job(snakemake):
    runs = {name: CleaningInputs(**paths) for name, paths in snakemake.params.runs.items()}
    options = PreprocessOptions(**snakemake.params.settings["options"])
    ingested = snakemake.input.ingested or None
    clean_runs(runs, options, ingested, snakemake.output.folder, snakemake.threads)
