rule roi_differences:
    localrule: True
    input:
        summary=rules.summary.output.summary,
    output:
        table=OUT.top("roi_differences.csv"),
    log:
        OUT.log("roi_differences"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("study"),
        runtime=minutes("study"),
    params:
        settings=settings("roi_differences"),
    script:
        "../scripts/roi_differences.py"


rule evidence_differences:
    input:
        predictions=rules.summary.output.predictions,
        designs=lambda w: PLAN.design_files(),
    output:
        table=OUT.top("evidence_differences.csv"),
    log:
        OUT.log("evidence_differences"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("study"),
        runtime=minutes("study"),
    params:
        settings=settings("roi_differences"),
    script:
        "../scripts/evidence_differences.py"
