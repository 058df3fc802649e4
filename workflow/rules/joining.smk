# The rules that join several analyses' tables and reports.
from chronobold.stages import analyses, comparisons


# Each keeps the name of the rule whose tables it joins, so that the same targets work.
for joined, tables in table_rules().items():
    asked = {name for paths in tables.values() for name, path in paths.items() if path in WANTED}
    names = [name for name in ANALYSES if name in asked or not asked]

    rule:
        name:
            joined
        localrule: True
        input:
            parts=[paths[name] for paths in tables.values() for name in names],
            summaries=[ANALYSES[name].OUT.top("summary.csv") for name in names if "group.csv" in tables],
        output:
            [OUT.top(table) for table in tables],
        log:
            OUT.log(joined),
        conda:
            ENVIRONMENT
        resources:
            mem_mb=memory("study"),
            runtime=minutes("study"),
        params:
            names=names,
            inference=lambda w: analyses.study_inference(PLAN),
        script:
            "../scripts/join_analyses.py"


rule analysis_differences:
    localrule: True
    input:
        summaries=[each.OUT.top("summary.csv") for each in ANALYSES.values()],
    output:
        table=OUT.top("analysis_differences.csv"),
    log:
        OUT.log("analysis_differences"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("study"),
        runtime=minutes("study"),
    params:
        are_independent=lambda w: [(name, plan.inference.of_methods().are_independent) for name, plan in PLAN.analyses.items()],
        unlike=lambda w: comparisons.unlike_methods(PLAN),
    script:
        "../scripts/analysis_differences.py"


rule report:
    input:
        wanted_tables(),
        rules.analysis_differences.output,
        parts=[each.rules.report.output.report for each in ANALYSES.values()],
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
        settings=lambda w: analyses.report_settings(PLAN),
    message:
        "Writing the report"
    script:
        "../scripts/report_analyses.py"
