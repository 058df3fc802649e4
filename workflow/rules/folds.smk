from chronobold.stages import folds
from chronobold.stages.variables import table_files


rule folds:
    localrule: True
    input:
        ingested=each_subject("ingest"),
        cleaned=each_subject("preprocess"),
    output:
        folds=OUT.of_unit("folds", "folds.csv"),
        trials=OUT.of_unit("folds", "trials.csv"),
        design=OUT.of_unit("folds", "design.csv"),
        notes=OUT.of_unit("folds", "notes.csv"),
    log:
        OUT.log("folds", "{unit}"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("light"),
        runtime=minutes("light"),
    params:
        settings=settings("folds"),
        runs=run_keys,
        tables=lambda w: folds.run_tables(PLAN, w.unit),
        user_files=lambda w: table_files(folds.run_tables(PLAN, w.unit)),
    script:
        "../scripts/folds.py"
