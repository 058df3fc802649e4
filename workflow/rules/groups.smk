from chronobold.stages.groups import participants_file


rule between_groups:
    localrule: True
    input:
        summary=rules.summary.output.summary,
    output:
        table=OUT.top("between_groups.csv"),
        members=OUT.top("group_members.csv"),
        notes=OUT.top(".chronobold/groups_notes.csv"),
    log:
        OUT.log("between_groups"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("study"),
        runtime=minutes("study"),
    params:
        settings=settings("between_groups"),
        user_files=lambda w: [participants_file(PLAN)],
    script:
        "../scripts/between_groups.py"
