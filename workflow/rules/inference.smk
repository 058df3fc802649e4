from chronobold.stages import inference, lending


rule permute:
    input:
        unpack(study_files),
        unpack(lambda w: lending.loans(PLAN, w.roi, w.method, w.numbers)),
        kernel=lambda w: prepared_files(w).get("kernel", []),
    output:
        scores=OUT.of_part("scores.csv", part="{numbers}", stage="inference"),
    log:
        OUT.log("permute", "{unit}", "{roi}", "{method}", "{numbers}"),
    wildcard_constraints:
        numbers=r"\d+to\d+",
    conda:
        ENVIRONMENT
    threads: method_threads
    resources:
        mem_mb=memory("unit"),
        runtime=lambda wildcards, attempt: minutes("unit", inference.effort(PLAN, wildcards.method))(wildcards, attempt),
    params:
        settings=settings("permute", "method"),
        runs=run_keys,
        place=lambda w: PLAN.place(w.roi),
    script:
        "../scripts/permute.py"


rule permutations:
    input:
        parts=lambda w: inference.unit_targets(PLAN),
        trials=lambda w: PLAN.unit_files("folds", "trials.csv"),
    output:
        scores=OUT.top("permutations.csv"),
        schemes=OUT.top("relabelling.csv"),
        notes=OUT.top(".chronobold/permutations_notes.csv"),
    log:
        OUT.log("permutations"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("study"),
        runtime=minutes("study"),
    params:
        settings=settings("permutations"),
    script:
        "../scripts/permutations.py"
