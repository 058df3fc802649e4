"""The listed questions in every ROI and region: each subject's score, and the group's test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from chronobold.core.arrays import Row
from chronobold.core.errors import InputError
from chronobold.core.options import option
from chronobold.evaluation.inference import Inference, SubjectScore
from chronobold.evaluation.over_subjects import with_holm
from chronobold.evaluation.questions.registry import QUESTIONS, question_class
from chronobold.evaluation.study import Study
from chronobold.io.results import read_csv, write_csv
from chronobold.stages.inference import spans
from chronobold.stages.stage import Plan, Stage
from chronobold.stages.tasks import (
    TASK_COLUMNS,
    Answering,
    TaskKey,
    check_tasks,
    fold_tasks,
    methods_of,
    read_designs,
    read_nulls,
    task_key,
    true_scores,
)

_COLUMNS = ("subject", "roi", "method", "score", "chance")


def write_scores(study: Study, settings: Answering, table: str) -> None:
    rows = []
    for task in settings.tasks:
        confounds = task.own_confounds(study)
        for part, subject, score in true_scores(study, task, settings.place):
            about = {"subject": subject, "roi": part, "place": settings.place.name} | task.columns
            found = {"score": score.value, "chance": score.chance}
            rows.append(about | found | {"confounds": " ".join(confounds[subject])})
    write_csv(table, rows, ("subject", "roi", "place", *TASK_COLUMNS))


@dataclass(frozen=True)
class Testing:
    """The settings of the job that tests one question's scores."""

    inference: Inference
    biased_by: tuple[str, ...]


def write_tables(
    scores: Sequence[str],
    nulls: Sequence[str],
    designs: Sequence[str],
    settings: Testing,
    subjects_file: str,
    group_file: str,
) -> None:
    """`p_fwe` corrects for the regions of one ROI, and `p_holm` for all rows."""
    inference, design, drawn = settings.inference, read_designs(designs), read_nulls(nulls)
    families: dict[tuple[TaskKey, str], list[SubjectScore]] = {}
    of_subjects: list[Row] = []
    for row in (row for path in scores for row in read_csv(path)):
        key, subject = task_key(row), row["subject"]
        score = SubjectScore(
            subject,
            row["roi"],
            float(row["score"] or "nan"),
            float(row["chance"] or "nan"),
            design[subject].of_question(settings.biased_by, row["confounds"].split()),
            drawn[key, row["roi"], subject][:, 0] if drawn else None,
        )
        families.setdefault((key, row["place"]), []).append(score)
        tested = inference.of_subject(score) | inference.claim([score]).columns
        of_subjects.append({name: row[name] for name in _COLUMNS} | tested)
    write_csv(subjects_file, of_subjects, _COLUMNS)
    of_group = [
        {"method": method} | row
        for ((_, method, _), _), own in families.items()
        for row in inference.of_parts(own)
    ]
    write_csv(group_file, with_holm(of_group), ("roi", "method"))


def asked(plan: Plan) -> list[str]:
    return [name for name in QUESTIONS if getattr(plan.config, name).enabled]


def answering(plan: Plan, question: str, roi: str) -> Answering:
    tasks = fold_tasks(plan, question, methods_of(plan, question))
    return Answering(tasks, plan.place(roi), plan.relabeller)


def unit_files(plan: Plan, question: str, suffix: str) -> list[str]:
    return plan.roi_files("questions", f"question-{question}_{suffix}", plan.all_rois)


def null_files(plan: Plan, question: str) -> list[str]:
    own = spans(plan, getattr(plan.config, question).permutations)
    return [path for span in own for path in unit_files(plan, question, f"part-{span}_null.csv")]


def _testing(plan: Plan, question: str) -> Testing:
    return Testing(plan.inference, question_class(question).biased_by)


def _check(plan: Plan) -> list[InputError]:
    errors = []
    for name in asked(plan):
        errors += check_tasks(plan, name, [name], getattr(plan.config, name).methods or [])
    return errors


def _of_all(plan: Plan, suffix: str) -> list[str]:
    return [path for name in asked(plan) for path in unit_files(plan, name, suffix)]


def notes_file(plan: Plan, question: str) -> str:
    return plan.layout.top(f".chronobold/{question}_notes.csv")


def _notes(plan: Plan) -> list[str]:
    return _of_all(plan, "notes.csv") + [notes_file(plan, name) for name in asked(plan)]


def _unit_targets(plan: Plan) -> list[str]:
    nulls = [path for name in asked(plan) for path in null_files(plan, name)]
    return _of_all(plan, "scores.csv") + nulls


def _tables(plan: Plan) -> list[str]:
    return [plan.layout.top(f"{name}{end}.csv") for name in asked(plan) for end in ("", "_group")]


def _sections() -> Mapping[str, object]:
    kinds = {name: question_class(name) for name in QUESTIONS}
    return {name: option(kind(), str(kind.__doc__).split("\n")[0]) for name, kind in kinds.items()}


STAGE = Stage(
    options=_sections(),
    settings={"question_tables": _testing},
    check=_check,
    unit_targets=_unit_targets,
    study_targets=_tables,
    notes=_notes,
    sections={770: "chronobold.report.questions:questions_section"},
)
