from chronobold.stages import lending


rule lend:
    input:
        unpack(lambda w: lending.every_subjects_files(PLAN, w.roi)),
    output:
        folder=directory(lending.loan_folder(PLAN)),
    log:
        OUT.log("lend", "{roi}", "{method}", "{numbers}"),
    wildcard_constraints:
        numbers=r"\d+to\d+",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=lambda wildcards, attempt: 2 * estimate.memory_mb(PLAN, "unit", PLAN.units[0], attempt),
        runtime=lambda wildcards, attempt: estimate.runtime_min(PLAN, "unit", PLAN.units[0], attempt, 5 * len(PLAN.units)),
    params:
        settings=settings("lend", "method"),
    script:
        "../scripts/lend.py"
