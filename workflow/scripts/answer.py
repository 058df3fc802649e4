from chronobold.stages.inputs import load_study
from chronobold.stages.job import job
from chronobold.stages.questions import write_answers

with job(snakemake):
    study = load_study(snakemake.input, snakemake.params.runs)
    write_answers(study, snakemake.params.settings, snakemake.output, snakemake.output.get("maps"))
