from chronobold.stages import dataset, localiser


rule rois:
    input:
        cleaned=each_subject("preprocess"),
        t_map=lambda w: localiser.t_map(PLAN, w.unit, w.roi),
    output:
        mask=OUT.of_roi("rois", "mask" + PLAN.map_extension),
        regions=OUT.of_roi("rois", "dseg" + PLAN.map_extension),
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
        name=settings("rois", "roi"),
        options=lambda w: PLAN.roi_options(w.unit, w.roi),
        runs=run_keys,
        user_files=lambda w: dataset.files_of_roi(PLAN, w.unit, w.roi),
        mask_names=lambda w: dataset.mask_names(PLAN, w.roi),
        spelling=lambda w: dataset.spelling_of_masks(PLAN, w.unit, w.roi),
    script:
        "../scripts/rois.py"
