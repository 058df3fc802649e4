rule report:
    input:
        stamp("report"),
        rules.summary.output,
        rules.tables.output,
        participant_targets,
        study_targets,
        papers.comparison(PLAN),
        lambda w: all_methods("details"),
        means=lambda w: [PLAN.run_files("preprocess", "desc-mean_boldref.nii.gz", u)[0] for u in PLAN.units],
    output:
        report=OUT.top("report.html"),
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
    message:
        "Writing the report"
    script:
        "../scripts/report.py"
