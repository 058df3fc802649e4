from chronobold.ingest.discovery import RunFiles
from chronobold.io.results import write_csv
from chronobold.job import job
from chronobold.models.model import Model
from chronobold.models.new_runs import COLUMNS
from chronobold.models.stage import predict_unknown, refit_of
from chronobold.study import load_study

with job(snakemake):
    given, params = snakemake.input, snakemake.params
    refit = refit_of(load_study(given, params.runs), params.settings, given.kernel)
    runs = [RunFiles(**each) for each in params.candidates]
    rows = predict_unknown(refit, Model.load(given.model), runs)
    write_csv(snakemake.output.predictions, rows, [name for name in COLUMNS if name != "true"])
