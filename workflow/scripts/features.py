from chronobold.features.kernels import write_kernels
from chronobold.features.options import FeatureOptions
from chronobold.features.stage import write_features
from chronobold.job import job
from chronobold.study import load_study

with job(snakemake):
    settings, out = snakemake.params.settings, snakemake.output
    study = load_study(snakemake.input, snakemake.params.runs)
    options = FeatureOptions(**settings["options"])
    chosen = write_features(
        study, options, settings["seed"], snakemake.threads, out.scores, out.chosen, out.table
    )
    series = [run.series for run in study.runs]
    write_kernels(series, chosen, out.kernel, is_useful=options.keeps_voxels)
