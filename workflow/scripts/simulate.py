from dataclasses import replace

from chronobold.datasets.simulate.write import write_dataset, write_subject
from chronobold.stages.job import job

with job(snakemake):
    settings, subject = snakemake.params.settings, snakemake.wildcards.get("subject")
    options = replace(settings.options, n_subjects=int(subject or 1))
    if subject:
        write_subject(options, settings.seed, snakemake.params.root, subject)
    else:
        write_dataset(options, settings.seed, snakemake.params.root)
