from chronobold.evaluation.engine import CrossValidation
from chronobold.io.results import write_csv
from chronobold.stages.decode import StoredFiles, share_of
from chronobold.stages.inputs import load_study
from chronobold.stages.job import job
from chronobold.stages.windows import search_windows

with job(snakemake):
    study = load_study(snakemake.input, snakemake.params.runs)
    stored = StoredFiles.from_inputs(study.space, snakemake.input)
    validation = CrossValidation(study, snakemake.params.settings, stored, snakemake.threads)
    folds = share_of(study.folds, snakemake.wildcards.part)
    rows = search_windows(validation, folds, snakemake.wildcards.chunk)
    write_csv(snakemake.output.table, rows, ["fold"])
