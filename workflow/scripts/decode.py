from chronobold.stages.decode import StoredFiles, decode, share_of
from chronobold.stages.inputs import load_study
from chronobold.stages.job import job

with job(snakemake):
    study, part = (
        load_study(snakemake.input, snakemake.params.runs),
        snakemake.wildcards.get("part"),
    )
    stored = StoredFiles.from_inputs(study.space, snakemake.input)
    method, roi, folds = (
        snakemake.params.settings,
        snakemake.params.roi,
        share_of(study.folds, part),
    )
    outcome = decode(study, method, roi, stored, folds, snakemake.threads)
    if part is None:
        outcome.summarise()
    outcome.save(snakemake.output.predictions, snakemake.output.details, study.space)
