from chronobold.stages import controls, inference, regions


rule summary:
    input:
        predictions=lambda w: PLAN.method_files("decode", "predictions.csv"),
        permutations=inference.scores(PLAN),
        designs=lambda w: PLAN.design_files(),
        variables=lambda w: controls.unit_files(PLAN, "variables.csv"),
        details=lambda w: PLAN.method_files("decode", "details") if PLAN.config.cv.is_crossed else [],
        region_scores=regions.if_by_region(PLAN, regions.SUMMARY),
        region_predictions=lambda w: regions.unit_files(PLAN, "predictions.csv"),
    output:
        summary=OUT.top("summary.csv"),
        predictions=OUT.top("predictions.csv"),
    log:
        OUT.log("summary"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("study"),
        runtime=minutes("study"),
    params:
        settings=settings("summary"),
    message:
        "Writing summary.csv and predictions.csv"
    script:
        "../scripts/summary.py"
