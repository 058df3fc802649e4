# The cleaning reads the timing for itself, so that new events do not rerun it.
rule ingest:
    localrule: True
    input:
        sources("ingest"),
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
    script:
        "../scripts/ingest.py"
