from chronobold.evaluation.questions.registry import QUESTIONS
from chronobold.stages import descriptions, questions


rule describe_trials:
    localrule: True
    input:
        trials=rules.folds.output.trials,
    output:
        table=descriptions.description_file(PLAN, "{question}"),
        notes=descriptions.description_file(PLAN, "{question}", end="trials_notes"),
    log:
        OUT.log("describe_trials", "{unit}", "{question}"),
    wildcard_constraints:
        question=one_of(QUESTIONS),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("run"),
        runtime=minutes("light"),
    params:
        settings=lambda w: descriptions.describing(PLAN, w.question, w.unit),
        runs=run_keys,
        user_files=lambda w: descriptions.user_files(descriptions.describing(PLAN, w.question, w.unit)),
    script:
        "../scripts/describe_trials.py"


rule permute_question:
    input:
        unpack(study_files),
        descriptions=lambda w: descriptions.description_files(PLAN, w.unit, [w.question]),
    output:
        table=OUT.of_roi("questions", "question-{question}_part-{numbers}_null.csv"),
    log:
        OUT.log("permute_question", "{unit}", "{roi}", "{question}", "{numbers}"),
    wildcard_constraints:
        question=one_of(QUESTIONS),
        numbers=r"\d+to\d+",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("unit"),
        runtime=minutes("unit", effort=500),
    params:
        settings=lambda w: questions.answering(PLAN, w.question, w.unit, w.roi),
        runs=run_keys,
    script:
        "../scripts/permute_tasks.py"


# Rules for each question, since only some have maps, and analyses' tables are joined by name.
for question in QUESTIONS:

    rule:
        name:
            f"answer_{question}"
        input:
            unpack(study_files),
            descriptions=descriptions_for([question]),
        output:
            scores=OUT.of_roi("questions", f"question-{question}_scores.csv"),
            rows=OUT.of_roi("questions", f"question-{question}_rows.csv"),
            notes=OUT.of_roi("questions", f"question-{question}_notes.csv"),
            **maps_of(question),
        log:
            OUT.log(f"answer_{question}", "{unit}", "{roi}"),
        conda:
            ENVIRONMENT
        resources:
            mem_mb=memory("unit"),
            runtime=minutes("unit", effort=30),
        params:
            settings=lambda w, name=question: questions.answering(PLAN, name, w.unit, w.roi),
            runs=run_keys,
        script:
            "../scripts/answer.py"

    rule:
        name:
            f"{question}_tables"
        input:
            scores=lambda w, name=question: questions.unit_files(PLAN, name, "scores.csv"),
            rows=lambda w, name=question: questions.unit_files(PLAN, name, "rows.csv"),
            nulls=lambda w, name=question: questions.null_files(PLAN, name),
            designs=lambda w: PLAN.design_files(),
        output:
            rows=OUT.top(f"{question}.csv"),
            subjects=OUT.top(f"{question}_subjects.csv"),
            group=OUT.top(f"{question}_group.csv"),
            notes=questions.notes_file(PLAN, question),
        log:
            OUT.log(f"{question}_tables"),
        conda:
            ENVIRONMENT
        resources:
            mem_mb=memory("study"),
            runtime=minutes("study"),
        params:
            settings=lambda w, name=question: stage.settings(PLAN, "question_tables", name),
        script:
            "../scripts/question_tables.py"
