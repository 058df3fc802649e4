from chronobold.stages import searchlight


rule search_spheres:
    input:
        unpack(lambda w: searchlight.study_files(PLAN, w.unit)),
        descriptions=descriptions_for(PLAN.config.searchlight.asked),
    output:
        scores=searchlight.part_file(PLAN, "scores.nii"),
        maxima=searchlight.part_file(PLAN, "maxima.nii"),
        about=searchlight.part_file(PLAN, "about.json"),
        notes=searchlight.part_file(PLAN, "notes.csv"),
    log:
        OUT.log("search_spheres", "{unit}", "{part}"),
    conda:
        ENVIRONMENT
    threads: ALL_THREADS if PLAN.config.searchlight.is_batched else 1
    resources:
        mem_mb=lambda wildcards, attempt: searchlight.memory_mb(PLAN, wildcards.unit, attempt),
        runtime=lambda wildcards, attempt: searchlight.runtime_min(PLAN, wildcards.unit, attempt),
    params:
        settings=settings("search", "unit"),
        runs=run_keys,
        user_files=lambda w: searchlight.mesh_files(PLAN, w.unit),
    script:
        "../scripts/search_spheres.py"


rule searchlight_map:
    localrule: True
    input:
        scores=each_searchlight_part("scores.nii"),
        maxima=each_searchlight_part("maxima.nii"),
        about=each_searchlight_part("about.json"),
        notes=each_searchlight_part("notes.csv"),
        cleaned=each_subject("preprocess"),
        design=lambda w: PLAN.design_file(w.unit),
    output:
        maps=directory(searchlight.folder(PLAN)),
        notes=searchlight.notes_file(PLAN),
    log:
        OUT.log("searchlight_map", "{unit}"),
    wildcard_constraints:
        unit=GROUP if PLAN.units == [GROUP] else r"sub-[^_/]+",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("light"),
        runtime=minutes("light"),
    params:
        settings=settings("searchlight"),
        runs=run_keys,
    script:
        "../scripts/searchlight_map.py"
