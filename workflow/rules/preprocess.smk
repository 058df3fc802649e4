CLEANING = PLAN.config.preprocess


rule preprocess:
    input:
        stamp("preprocess"),
        bold=source("bold"),
        timing=rules.ingest_timing.output.timing,
        scans=rules.ingest_timing.output.scans,
        mask=brain_mask,
        confounds=source("confounds"),
        confounds_sidecar=source("confounds_sidecar"),
        reference=reference_image,
        events=rules.ingest_events.output.events if CLEANING.scaling == "psc_rest" else [],
    output:
        series=OUT.of_run("preprocess", "desc-cleaned_series.nii"),
        sidecar=OUT.of_run("preprocess", "desc-cleaned_series.json"),
        mask=OUT.of_run("preprocess", "desc-brain_mask.nii.gz"),
        mean=OUT.of_run("preprocess", "desc-mean_boldref.nii.gz"),
        filter=OUT.of_run("preprocess", "filter.nii"),
        notes=OUT.of_run("preprocess", "notes.csv"),
        image=OUT.of_run("preprocess", "desc-cleaned_bold.nii.gz") if CLEANING.save_4d else [],
    group:
        cleaning_group
    log:
        OUT.log("preprocess", "{unit}", "{run}"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("run"),
        runtime=minutes("run"),
    params:
        settings=settings("preprocess"),
    script:
        "../scripts/preprocess.py"
