from chronobold.decode.method import Method
from chronobold.io.results import write_csv
from chronobold.job import job
from chronobold.label_shift.options import ShiftOptions
from chronobold.learning_curve.options import CurveOptions
from chronobold.learning_curve.stage import COLUMNS, Learner, learning_curve
from chronobold.study import load_study

with job(snakemake):
    settings = snakemake.params.settings
    learner = Learner(
        load_study(snakemake.input, snakemake.params.runs),
        Method.from_settings(settings["method"]),
        ShiftOptions(**settings["shift"]),
        next(iter(snakemake.input.kernel), None),
        snakemake.threads,
    )
    options = CurveOptions(**settings["options"])
    rows = learning_curve(learner, snakemake.params.roi, options, settings["measure"])
    write_csv(snakemake.output.curve, rows, COLUMNS)
