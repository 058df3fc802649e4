from chronobold.stages.report import checked_files, mesh_files


rule warnings:
    input:
        rules.summary.output,
        rules.tables.output,
        lambda w: checked_files(PLAN),
        cleaned=lambda w: all_subjects("preprocess"),
        notes=every_stage("notes"),
    output:
        table=OUT.top("warnings.csv"),
    log:
        OUT.log("warnings"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("study"),
        runtime=minutes("study"),
    params:
        settings=settings("warnings"),
        runs=all_run_keys,
    message:
        "Gathering the warnings"
    script:
        "../scripts/gather_warnings.py"


rule report:
    input:
        rules.summary.output,
        rules.tables.output,
        every_stage("unit_targets"),
        every_stage("study_targets"),
        every_stage("drawn"),
    output:
        # Of one of several analyses, its part of the study's page.
        report=OUT.top(".chronobold/report.json" if PLAN.name else "report.html"),
        figures=directory(OUT.top("figures")),
        config=OUT.top("config_used.yaml"),
    log:
        OUT.log("report"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("study"),
        runtime=minutes("study"),
    params:
        settings=settings("report"),
        user_files=lambda w: mesh_files(PLAN),
        means=lambda w: [PLAN.mean_image(unit) for unit in PLAN.units],
    message:
        f"Writing the report{PLAN.name and ' of an analysis'}"
    script:
        "../scripts/report.py"
