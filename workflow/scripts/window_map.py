from chronobold.evaluation.engine import CrossValidation
from chronobold.io.results import write_csv
from chronobold.stages.decode import StoredFiles, share_of
from chronobold.stages.inputs import load_study
from chronobold.stages.job import job
from chronobold.stages.windows import MAP_COLUMNS, exploratory_map

with job(snakemake):
    study, wildcards = load_study(snakemake.input, snakemake.params.runs), snakemake.wildcards
    stored = StoredFiles.from_inputs(study.space, snakemake.input)
    validation = CrossValidation(study, snakemake.params.settings, stored, snakemake.threads)
    folds, chunk = share_of(study.folds, wildcards.get("part")), wildcards.get("chunk", "1of1")
    rows = exploratory_map(validation, snakemake.params.roi, folds, chunk)
    write_csv(snakemake.output.table, rows, MAP_COLUMNS)
