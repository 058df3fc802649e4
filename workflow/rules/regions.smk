from chronobold.stages import controls, inference, regions


# One job for all of an atlas's regions: Snakemake would spend longer on each than it takes.
rule decode_regions:
    input:
        unpack(study_files),
    output:
        scores=OUT.of_method("scores.csv", stage="regions"),
        predictions=OUT.of_method("predictions.csv", stage="regions"),
        map=OUT.of_method("stat-score_statmap" + PLAN.map_extension, stage="regions"),
        notes=OUT.of_method("notes.csv", stage="regions"),
    log:
        OUT.log("decode_regions", "{unit}", "{roi}", "{method}"),
    conda:
        ENVIRONMENT
    threads: max(1, ALL_THREADS // len(PLAN.units))
    resources:
        mem_mb=method_memory,
        runtime=lambda wildcards, attempt: regions.runtime_min(PLAN, wildcards, attempt),
    params:
        settings=settings("decode", "method"),
        runs=run_keys,
        roi=lambda w: PLAN.atlases[w.roi],
    script:
        "../scripts/decode_regions.py"


rule permute_regions:
    input:
        unpack(study_files),
    output:
        scores=OUT.of_part("null.csv", part="{numbers}", stage="regions"),
    log:
        OUT.log("permute_regions", "{unit}", "{roi}", "{method}", "{numbers}"),
    wildcard_constraints:
        numbers=r"\d+to\d+",
    conda:
        ENVIRONMENT
    threads: method_threads
    resources:
        mem_mb=memory("unit"),
        runtime=lambda wildcards, attempt: minutes("unit", 5 * inference.effort(PLAN, wildcards.method))(wildcards, attempt),
    params:
        settings=settings("permute", "method"),
        runs=run_keys,
        place=lambda w: PLAN.place(w.roi),
    script:
        "../scripts/permute.py"


rule regions:
    input:
        scores=lambda w: regions.unit_files(PLAN, "scores.csv"),
        predictions=lambda w: regions.unit_files(PLAN, "predictions.csv"),
        nulls=lambda w: regions.null_files(PLAN),
        designs=lambda w: PLAN.design_files(),
        variables=lambda w: controls.unit_files(PLAN, "variables.csv"),
        regions=lambda w: [PLAN.study_files(PLAN.units[0], roi)["regions"] for roi in PLAN.atlases],
        region_names=lambda w: [PLAN.study_files(PLAN.units[0], roi)["region_names"] for roi in PLAN.atlases],
    output:
        table=OUT.top("regions.csv"),
        summary=OUT.top(regions.SUMMARY),
        notes=OUT.top(regions.NOTES),
        means=regions.group_maps(PLAN, "score"),
        logps=regions.group_maps(PLAN, "logp"),
    log:
        OUT.log("regions"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("study"),
        runtime=minutes("study"),
    params:
        settings=settings("regions"),
    script:
        "../scripts/regions.py"
