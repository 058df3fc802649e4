from chronobold.stages.groups import participants_file
from chronobold.stages import rsa, rsa_models


rule distances:
    input:
        unpack(study_files),
    output:
        table=OUT.of_roi("rsa", "rdm.csv"),
        notes=OUT.of_roi("rsa", "notes.csv"),
    log:
        OUT.log("distances", "{unit}", "{roi}"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("unit"),
        runtime=minutes("unit"),
    params:
        settings=settings("distances", "roi"),
        runs=run_keys,
    script:
        "../scripts/distances.py"


rule permute_rsa:
    input:
        unpack(study_files),
    output:
        table=OUT.of_roi("rsa", "part-{numbers}_null.csv"),
    log:
        OUT.log("permute_rsa", "{unit}", "{roi}", "{numbers}"),
    wildcard_constraints:
        numbers=r"\d+to\d+",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("unit"),
        runtime=minutes("unit", effort=100),
    params:
        settings=lambda w: rsa.answering(PLAN, w.unit, w.roi),
        runs=run_keys,
    script:
        "../scripts/permute_tasks.py"


rule rdm:
    input:
        tables=lambda w: PLAN.roi_files("rsa", "rdm.csv", PLAN.all_rois),
        designs=lambda w: PLAN.design_files(),
    output:
        rdm=OUT.top("rdm.csv"),
        pairs=OUT.top("rdm_group.csv"),
        overall=OUT.top("rdm_overall.csv"),
    log:
        OUT.log("rdm"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("study"),
        runtime=minutes("study"),
    script:
        "../scripts/rdm.py"


rule rsa:
    input:
        rdm=rules.rdm.output.rdm,
        nulls=lambda w: rsa.null_files(PLAN),
    output:
        fits=OUT.top("rsa.csv"),
        group=OUT.top("rsa_group.csv"),
        differences=OUT.top("rsa_differences.csv"),
        models=OUT.top("rsa_models.csv"),
        notes=OUT.top(rsa.NOTES),
    log:
        OUT.log("rsa"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("study"),
        runtime=minutes("study"),
    params:
        settings=settings("rsa"),
        user_files=lambda w: rsa_models.model_files(PLAN),
    script:
        "../scripts/rsa.py"


rule rsa_between_groups:
    localrule: True
    input:
        tables=[rules.rdm.output.rdm] + ([rules.rsa.output.fits] if PLAN.config.rsa.models else []),
    output:
        table=OUT.top("rsa_between_groups.csv"),
        notes=OUT.top(rsa.BETWEEN_NOTES),
    log:
        OUT.log("rsa_between_groups"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("study"),
        runtime=minutes("study"),
    params:
        settings=settings("between_groups"),
        user_files=lambda w: [participants_file(PLAN)],
    script:
        "../scripts/rsa_between_groups.py"
