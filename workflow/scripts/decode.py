from chronobold.evaluation.crossed_null import Relabeller
from chronobold.evaluation.steps import Stored
from chronobold.stages.decode import StoredFiles, decode, share_of
from chronobold.stages.inputs import load_study
from chronobold.stages.job import job
from chronobold.stages.lending import borrowed

with job(snakemake):
    study, part = (
        load_study(snakemake.input, snakemake.params.runs),
        snakemake.wildcards.get("part"),
    )
    stored: Stored = StoredFiles.from_inputs(study.space, snakemake.input)
    method, roi, folds = (
        snakemake.params.settings,
        snakemake.params.roi,
        share_of(study.folds, part),
    )
    if loans := snakemake.input.get("loans"):
        stored = borrowed(study, method, Relabeller(), loans, stored.kernel(folds[0]))
    outcome = decode(study, method, roi, stored, folds, snakemake.threads)
    if part is None:
        outcome.summarise()
    outcome.save(snakemake.output.predictions, snakemake.output.details, study.space)
