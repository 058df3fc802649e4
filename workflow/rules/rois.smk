rule rois:
    input:
        stamp("rois", "roi"),
        runs_stamp,
        roi_stamp,
        cleaned=each_subject("preprocess"),
        images=lambda w: PLAN.roi_options(w.unit, w.roi).paths,
    output:
        mask=OUT.of_roi("rois", "mask.nii.gz"),
        regions=OUT.of_roi("rois", "dseg.nii.gz"),
        names=OUT.of_roi("rois", "dseg.csv"),
        notes=OUT.of_roi("rois", "notes.csv"),
    group:
        cleaning_group
    log:
        OUT.log("rois", "{unit}", "{roi}"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("run"),
        runtime=minutes("run"),
    params:
        settings=settings("rois", "roi"),
        options=lambda w: asdict(PLAN.roi_options(w.unit, w.roi)),
        runs=run_keys,
    script:
        "../scripts/rois.py"
