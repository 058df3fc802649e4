from chronobold.io.results import stack_csv
from chronobold.stages.job import job
from chronobold.stages.timecourse import EVIDENCE_COLUMNS
from chronobold.stages.timecourse_tests import write_tests

with job(snakemake):
    inputs, out, settings = snakemake.input, snakemake.output, snakemake.params.settings
    stack_csv(inputs.evidence, out.evidence, EVIDENCE_COLUMNS)
    write_tests(inputs.scores, inputs.nulls, inputs.designs, settings, out.scores, out.clusters)
