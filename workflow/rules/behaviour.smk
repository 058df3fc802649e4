from chronobold.stages import behaviour
from chronobold.stages.groups import participants_file


rule behaviour_trials:
    input:
        trials=lambda w: [trials for trials, _ in behaviour.trial_tables(PLAN).values()],
        scores=lambda w: [scores for _, scores in behaviour.trial_tables(PLAN).values()],
    output:
        table=OUT.top("behaviour_trials.csv"),
        group=OUT.top("behaviour_trials_group.csv"),
        notes=OUT.top(".chronobold/behaviour_trials_notes.csv"),
    log:
        OUT.log("behaviour_trials"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("study"),
        runtime=minutes("study"),
    params:
        settings=lambda w: stage.settings(PLAN, "behaviour", "trials"),
    script:
        "../scripts/behaviour_trials.py"


rule behaviour_participants:
    localrule: True
    input:
        scores=lambda w: list(behaviour.score_tables(PLAN).values()),
    output:
        table=OUT.top("behaviour_participants.csv"),
        group=OUT.top("behaviour_participants_group.csv"),
        notes=OUT.top(".chronobold/behaviour_participants_notes.csv"),
    log:
        OUT.log("behaviour_participants"),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("study"),
        runtime=minutes("study"),
    params:
        settings=lambda w: stage.settings(PLAN, "behaviour", "participants"),
        user_files=lambda w: [participants_file(PLAN)],
    script:
        "../scripts/behaviour_participants.py"
