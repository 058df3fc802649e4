from chronobold.stages import learning_curve, models


rule model:
    input:
        unpack(study_files),
        kernel=lambda w: learning_curve.kernel(PLAN, w.unit, w.roi, w.method),
    output:
        model=directory(OUT.of_method("model", stage="models")),
        notes=OUT.of_method("model_notes.csv", stage="models"),
    log:
        OUT.log("model", "{unit}", "{roi}", "{method}"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("unit"),
        runtime=minutes("unit", effort=10),
    params:
        settings=settings("model", "method"),
        training=lambda w: models.training(PLAN, w.unit, w.roi, w.method),
        runs=run_keys,
        images=lambda w: models.images(PLAN, w.unit),
        brain_mask=lambda w: models.brain_mask(PLAN, w.unit),
        user_files=lambda w: models.training_files(PLAN, w.unit),
    script:
        "../scripts/model.py"


rule predict_unknown:
    input:
        unpack(study_files),
        model=rules.model.output.model,
        kernel=lambda w: learning_curve.kernel(PLAN, w.unit, w.roi, w.method),
    output:
        predictions=OUT.of_method("unknown.csv", stage="models"),
        notes=OUT.of_method("unknown_notes.csv", stage="models"),
    log:
        OUT.log("predict_unknown", "{unit}", "{roi}", "{method}"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("unit"),
        runtime=minutes("unit", effort=10),
    params:
        settings=settings("model", "method"),
        candidates=lambda w: models.candidates(PLAN, w.unit),
        user_files=lambda w: models.candidate_files(PLAN, w.unit),
        runs=run_keys,
    script:
        "../scripts/predict_unknown.py"


rule list_models:
    localrule: True
    input:
        lambda w: models.folders(PLAN),
    output:
        table=OUT.top("models.csv"),
        notes=OUT.top(".chronobold/models_notes.csv"),
    log:
        OUT.log("list_models"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("light"),
        runtime=minutes("light"),
    params:
        settings=settings("models"),
    script:
        "../scripts/list_models.py"


use rule overlap_table as unknown_trials with:
    input:
        tables=lambda w: models.predictions(PLAN),
    output:
        table=OUT.top("unknown_trials.csv"),
    log:
        OUT.log("unknown_trials"),
