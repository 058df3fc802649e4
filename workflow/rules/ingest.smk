from chronobold.stages import dataset


# The cleaning reads the timing for itself, so that new events do not rerun it.
rule ingest:
    localrule: True
    output:
        folder=directory(OUT.of_runs("ingest")),
    log:
        OUT.log("ingest", "{unit}"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("light"),
        runtime=minutes("light"),
    params:
        settings=settings("ingest"),
        runs=source_paths("ingest"),
        user_files=lambda w: dataset.files_of_runs(PLAN, "ingest", w.unit),
    script:
        "../scripts/ingest.py"
