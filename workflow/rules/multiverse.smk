from chronobold.stages import multiverse


rule multiverse:
    input:
        ingested=each_subject("ingest"),
        cleaned=each_subject("preprocess"),
        folds=rules.folds.output.folds,
        trials=rules.folds.output.trials,
        t_maps=lambda w: multiverse.t_maps(PLAN, w.unit),
    output:
        table=OUT.of_unit("multiverse", "specifications.csv"),
        notes=OUT.of_unit("multiverse", "multiverse_notes.csv"),
    log:
        OUT.log("multiverse", "{unit}"),
    conda:
        ENVIRONMENT
    threads: lambda w: spare_cores(len(PLAN.units), multiverse.worker_mb(PLAN, w.unit))
    resources:
        mem_mb=lambda wildcards, attempt: multiverse.memory_mb(PLAN, wildcards.unit, attempt),
        runtime=lambda wildcards, attempt: multiverse.runtime_min(PLAN, wildcards.unit, attempt),
    params:
        settings=lambda w: multiverse.exploring(PLAN, w.unit),
        runs=run_keys,
        user_files=lambda w: multiverse.user_files(PLAN, w.unit),
    script:
        "../scripts/multiverse.py"


rule specifications:
    input:
        scores=lambda w: PLAN.unit_files("multiverse", "specifications.csv"),
        designs=lambda w: PLAN.design_files(),
    output:
        specifications=OUT.top("specifications.csv"),
        subjects=OUT.top("specifications_subjects.csv"),
        curve=OUT.top("multiverse.csv"),
    log:
        OUT.log("specifications"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("study"),
        runtime=minutes("study"),
    params:
        settings=settings("multiverse"),
    script:
        "../scripts/specifications.py"
