rule features:
    input:
        stamp("features", "selector"),
        unpack(study_files),
    output:
        scores=OUT.of_selector("scores.nii.gz"),
        chosen=OUT.of_selector("chosen.nii.gz"),
        table=OUT.of_selector("folds.csv"),
        notes=OUT.of_selector("notes.csv"),
    log:
        OUT.log("features", "{unit}", "{roi}", "{selector}"),
    conda:
        ENVIRONMENT
    threads: lambda wildcards: ALL_THREADS if PLAN.selectors[wildcards.selector].method == "forest" else 1
    resources:
        mem_mb=memory("unit"),
        runtime=minutes("unit", effort=3),
    params:
        settings=settings("features", "selector"),
        runs=run_keys,
    script:
        "../scripts/features.py"


rule kernel:
    input:
        stamp("kernel"),
        series=each_run("preprocess", "desc-cleaned_series.nii"),
        masks=each_run("preprocess", "desc-brain_mask.nii.gz"),
        roi=rules.rois.output.mask,
        chosen=chosen_voxels,
    output:
        kernel=OUT.of_selector("kernel.nii"),
    log:
        OUT.log("kernel", "{unit}", "{roi}", "{selector}"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("unit"),
        runtime=minutes("unit"),
    params:
        settings=settings("kernel"),
    script:
        "../scripts/kernel.py"
