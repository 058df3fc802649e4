from chronobold.io.results import write_csv
from chronobold.stages.inputs import load_study
from chronobold.stages.job import job
from chronobold.stages.learning_curve import COLUMNS, learner, learning_curve

with job(snakemake):
    settings, study = snakemake.params.settings, load_study(snakemake.input, snakemake.params.runs)
    kernel = next(iter(snakemake.input.kernel), None)
    validation = learner(study, settings.method, kernel, snakemake.threads)
    rows = learning_curve(validation, snakemake.params.roi, settings.options, settings.measure)
    write_csv(snakemake.output.curve, rows, COLUMNS + study.target.columns)
