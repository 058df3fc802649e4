from chronobold.datasets.bids.discovery import RunFiles
from chronobold.io.results import write_csv
from chronobold.stages.inputs import load_study
from chronobold.stages.job import job
from chronobold.stages.models import predict_unknown, validation_of
from chronobold.stages.prediction import COLUMNS, Model

with job(snakemake):
    inputs, params = snakemake.input, snakemake.params
    validation = validation_of(load_study(inputs, params.runs), params.settings, inputs.kernel)
    runs = [RunFiles(**each) for each in params.candidates]
    rows = predict_unknown(validation, Model.load(inputs.model), runs)
    write_csv(snakemake.output.predictions, rows, [name for name in COLUMNS if name != "true"])
