from chronobold.stages import dataset


# One job cleans a subject's runs: a run takes less time than a job takes to start.
rule preprocess:
    input:
        ingested=rules.ingest.output.folder if PLAN.config.preprocess.scaling == "psc_rest" else [],
    output:
        folder=directory(OUT.of_runs("preprocess")),
    group:
        "cleaning"
    log:
        OUT.log("preprocess", "{unit}"),
    conda:
        ENVIRONMENT
    threads: lambda w: spare_cores(len(PLAN.units), estimate.memory_mb(PLAN, "run", w.unit, 1))
    resources:
        mem_mb=memory("run"),
        runtime=minutes("runs"),
    params:
        settings=settings("preprocess"),
        runs=source_paths("preprocess"),
        user_files=lambda w: dataset.files_of_runs(PLAN, "preprocess", w.unit),
    script:
        "../scripts/preprocess.py"
