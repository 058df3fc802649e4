from chronobold.evaluation.questions.registry import QUESTIONS
from chronobold.stages import questions


rule answer:
    input:
        unpack(study_files),
    output:
        scores=OUT.of_roi("questions", "question-{question}_scores.csv"),
        notes=OUT.of_roi("questions", "question-{question}_notes.csv"),
    log:
        OUT.log("answer", "{unit}", "{roi}", "{question}"),
    wildcard_constraints:
        question=one_of(QUESTIONS),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=memory("unit"),
        runtime=minutes("unit", effort=30),
    params:
        settings=lambda w: questions.answering(PLAN, w.question, w.roi),
        runs=run_keys,
    script:
        "../scripts/answer.py"


rule permute_question:
    input:
        unpack(study_files),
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
        settings=lambda w: questions.answering(PLAN, w.question, w.roi),
        runs=run_keys,
    script:
        "../scripts/permute_tasks.py"


# A rule for each question, since several analyses' tables are joined by their names.
for question in QUESTIONS:

    rule:
        name:
            f"{question}_tables"
        input:
            scores=lambda w, name=question: questions.unit_files(PLAN, name, "scores.csv"),
            nulls=lambda w, name=question: questions.null_files(PLAN, name),
            designs=lambda w: PLAN.design_files(),
        output:
            subjects=OUT.top(f"{question}.csv"),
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
