from chronobold.folds.options import CvOptions
from chronobold.folds.schemes import RunKey
from chronobold.folds.stage import write_folds
from chronobold.job import job

with job(snakemake):
    given, out = snakemake.input, snakemake.output
    write_folds(
        snakemake.wildcards.unit,
        [RunKey(**key) for key in snakemake.params.runs],
        list(zip(given.events, given.timing, given.scans, strict=True)),
        CvOptions(**snakemake.params.settings["options"]),
        out.folds,
        out.trials,
        out.design,
    )
