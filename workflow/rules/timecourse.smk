from chronobold.stages import timecourse


rule decode_over_time:
    input:
        unpack(study_files),
        descriptions=descriptions_for(PLAN.config.timecourse.questions),
    output:
        scores=OUT.of_roi("timecourse", "timecourse.csv"),
        evidence=OUT.of_roi("timecourse", "evidence.csv"),
        notes=OUT.of_roi("timecourse", "timecourse_notes.csv"),
    log:
        OUT.log("decode_over_time", "{unit}", "{roi}"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("unit"),
        runtime=minutes("unit", effort=30),
    params:
        settings=lambda w: timecourse.timing(PLAN, w.unit, w.roi),
        runs=run_keys,
    script:
        "../scripts/decode_over_time.py"


rule permute_over_time:
    input:
        unpack(study_files),
        descriptions=descriptions_for(PLAN.config.timecourse.questions),
    output:
        table=OUT.of_roi("timecourse", "part-{numbers}_null.csv"),
    log:
        OUT.log("permute_over_time", "{unit}", "{roi}", "{numbers}"),
    wildcard_constraints:
        numbers=r"\d+to\d+",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("unit"),
        runtime=minutes("unit", effort=1000),
    params:
        settings=lambda w: timecourse.timing(PLAN, w.unit, w.roi).answering,
        runs=run_keys,
    script:
        "../scripts/permute_tasks.py"


rule timecourse:
    input:
        scores=lambda w: timecourse.unit_files(PLAN, "timecourse.csv"),
        evidence=lambda w: timecourse.unit_files(PLAN, "evidence.csv"),
        nulls=lambda w: timecourse.null_files(PLAN),
        designs=lambda w: PLAN.design_files(),
    output:
        scores=OUT.top("timecourse.csv"),
        evidence=OUT.top("evidence.csv"),
        clusters=OUT.top("timecourse_clusters.csv"),
        notes=OUT.top(".chronobold/timecourse_notes.csv"),
    log:
        OUT.log("timecourse"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("study"),
        runtime=minutes("study"),
    params:
        settings=settings("timecourse_tests"),
    script:
        "../scripts/timecourse.py"
