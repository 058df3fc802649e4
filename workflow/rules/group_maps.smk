from chronobold.stages import group_maps, searchlight

# Decoded across subjects, the searchlight's one map is the group's already.
GROUP_FOLDER = {} if PLAN.units == [GROUP] else {"maps": directory(searchlight.folder(PLAN, GROUP))}


rule group_maps:
    input:
        unpack(lambda w: group_maps.inputs(PLAN)),
    output:
        table=OUT.top("clusters.csv"),
        notes=OUT.top(".chronobold/group_maps_notes.csv"),
        **GROUP_FOLDER,
    log:
        OUT.log("group_maps"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=lambda wildcards, attempt: memory("study")(wildcards, attempt) + 10 * len(PLAN.units),
        runtime=lambda wildcards, attempt: minutes("study", group_maps.effort(PLAN))(wildcards, attempt),
    params:
        settings=settings("group_maps"),
        user_files=lambda w: group_maps.given_files(PLAN),
    script:
        "../scripts/group_maps.py"
