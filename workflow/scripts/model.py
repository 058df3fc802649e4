from chronobold.stages.inputs import load_study
from chronobold.stages.job import job
from chronobold.stages.models import describe, fit_model, validation_of

with job(snakemake):
    inputs, params = snakemake.input, snakemake.params
    study = load_study(inputs, params.runs)
    training = describe(study, params.training, params.images)
    validation = validation_of(study, params.settings, inputs.kernel)
    fit_model(validation, training, next(iter(params.brain_mask), None)).save(
        snakemake.output.model
    )
