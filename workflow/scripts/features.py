from functools import partial

from chronobold.io.matrices import write_kernels
from chronobold.stages.features import write_features
from chronobold.stages.forking import forked_map
from chronobold.stages.inputs import load_study
from chronobold.stages.job import job

with job(snakemake):
    settings, out, threads = snakemake.params.settings, snakemake.output, snakemake.threads
    study = load_study(snakemake.input, snakemake.params.runs)
    chosen = write_features(study, settings, threads, out.scores, out.chosen, out.table)
    series, spread = [run.series for run in study.runs], partial(forked_map, n_jobs=threads)
    write_kernels(series, chosen, out.kernel, settings.options.keeps_voxels, spread)
