# Events and timing are separate jobs, so that new events do not rerun the cleaning.
rule ingest_events:
    localrule: True
    input:
        stamp("events"),
        events_stamp,
        events=source("events"),
    output:
        events=OUT.of_run("ingest", "events.csv"),
    log:
        OUT.log("ingest_events", "{unit}", "{run}"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("light"),
        runtime=minutes("light"),
    params:
        settings=settings("events"),
    script:
        "../scripts/ingest_events.py"


rule ingest_timing:
    localrule: True
    input:
        stamp("timing"),
        scans_stamp,
        bold=source("bold"),
        sidecars=source("sidecars"),
        confounds=source("confounds"),
    output:
        timing=OUT.of_run("ingest", "timing.json"),
        scans=OUT.of_run("ingest", "scans.csv"),
    log:
        OUT.log("ingest_timing", "{unit}", "{run}"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("light"),
        runtime=minutes("light"),
    params:
        settings=settings("timing"),
    script:
        "../scripts/ingest_timing.py"
