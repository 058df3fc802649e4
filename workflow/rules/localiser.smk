from chronobold.stages import localiser


rule localiser:
    output:
        image=OUT.of_roi("rois", "stat-t_statmap" + PLAN.map_extension),
        notes=OUT.of_roi("rois", "desc-localiser_notes.csv"),
    log:
        OUT.log("localiser", "{unit}", "{roi}"),
    wildcard_constraints:
        roi=one_of(PLAN.localisers),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("run"),
        runtime=minutes("runs"),
    params:
        settings=lambda w: localiser.job_settings(PLAN, w.unit, w.roi),
        user_files=lambda w: localiser.given(PLAN, w.unit, w.roi),
    script:
        "../scripts/localiser.py"
