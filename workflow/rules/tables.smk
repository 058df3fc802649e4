from chronobold.stages import controls, inference, regions


rule tables:
    input:
        predictions=lambda w: PLAN.method_files("decode", "predictions.csv"),
        permutations=inference.scores(PLAN),
        trials=lambda w: PLAN.unit_files("folds", "trials.csv"),
        designs=lambda w: PLAN.design_files(),
        variables=lambda w: controls.unit_files(PLAN, "variables.csv"),
        controls=lambda w: controls.unit_files(PLAN, "controls.csv"),
        region_scores=regions.if_by_region(PLAN, regions.SUMMARY),
        ingested=lambda w: all_subjects("ingest"),
        cleaned=lambda w: all_subjects("preprocess"),
        regions=regions.if_by_region(PLAN, "regions.csv"),
    output:
        confusion=OUT.top("confusion.csv"),
        sensitivity=OUT.top("sensitivity.csv"),
        fold_scores=OUT.top("fold_scores.csv"),
        differences=OUT.top("differences.csv"),
        calibration=OUT.top("calibration.csv"),
        accuracy_by_interval=OUT.top("accuracy_by_interval.csv"),
        group=OUT.top("group.csv"),
        group_differences=OUT.top("group_differences.csv"),
        controls=OUT.top("controls.csv"),
        group_controls=OUT.top("group_controls.csv"),
        design=OUT.top("design.csv"),
        quality=OUT.top("quality.csv"),
        exclusions=OUT.top("exclusions.csv"),
        description=OUT.top("dataset_description.json"),
    log:
        OUT.log("tables"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("study"),
        runtime=minutes("study"),
    params:
        settings=settings("tables"),
        runs=all_run_keys,
    message:
        "Writing the study's tables"
    script:
        "../scripts/tables.py"
