from chronobold.stages import controls
from chronobold.stages.variables import table_files


rule controls:
    input:
        ingested=each_subject("ingest"),
        cleaned=each_subject("preprocess"),
        folds=rules.folds.output.folds,
        trials=rules.folds.output.trials,
        design=rules.folds.output.design,
        regions=lambda w: [PLAN.study_files(w.unit, roi)["regions"] for roi in PLAN.all_rois],
        region_names=lambda w: [PLAN.study_files(w.unit, roi)["region_names"] for roi in PLAN.all_rois],
    output:
        scores=OUT.of_unit("controls", "controls.csv"),
        variables=OUT.of_unit("controls", "variables.csv"),
        design=OUT.of_unit("controls", "design.csv"),
        notes=OUT.of_unit("controls", "controls_notes.csv"),
    log:
        OUT.log("controls", "{unit}"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("run"),
        runtime=minutes("unit"),
    params:
        settings=settings("controls"),
        runs=run_keys,
        tables=lambda w: controls.run_tables(PLAN, w.unit),
        user_files=lambda w: table_files(controls.run_tables(PLAN, w.unit)),
    script:
        "../scripts/controls.py"
