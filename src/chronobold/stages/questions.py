"""The listed questions in every ROI and region: each subject's score, and the group's test."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.errors import InputError
from chronobold.core.options import option
from chronobold.evaluation.inference import Inference, SubjectScore
from chronobold.evaluation.over_subjects import with_holm
from chronobold.evaluation.questions.registry import QUESTIONS, question_class
from chronobold.evaluation.study import Study
from chronobold.io.layout import map_stem
from chronobold.io.maps import write_map
from chronobold.io.results import read_csv, stack_csv, write_csv
from chronobold.stages.descriptions import check_descriptions, description_file, with_own_labels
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

_ABOUT = ("subject", "roi", "method")
_COLUMNS = (*_ABOUT, "score", "chance")


class _Outputs(Protocol):
    scores: str
    rows: str


def write_answers(study: Study, settings: Answering, out: _Outputs, folder: str | None) -> None:
    """Each subject's score, its rows of the question's table, and any maps in the `folder`."""
    scores, rows = [], []
    for task in settings.tasks:
        labelled = task.labelled(study)
        confounds, maps = task.own_confounds(labelled), dict[tuple[str, str], Array]()
        features = dict(settings.place.features(study))
        for part, subject, score in true_scores(labelled, task, settings.place):
            about = {"subject": subject, "roi": part.name, "method": task.method.name}
            rows += [about | row for row in score.rows(part.study, subject)]
            found = {"place": settings.place.name, "score": score.value, "chance": score.chance}
            scores.append(
                about | task.columns | found | {"confounds": " ".join(confounds[subject])}
            )
            for name, values in score.maps().items():
                whole = maps.setdefault((subject, name), np.zeros(study.runs[0].n_features))
                whole[features[part.name]] = values
        for (subject, name), values in maps.items() if folder else ():
            write_map(map_stem(str(folder), subject, task.method.name, name), values, study.space)
    write_csv(out.scores, scores, ("subject", "roi", "place", *TASK_COLUMNS))
    write_csv(out.rows, rows, _ABOUT)


@dataclass(frozen=True)
class Testing:
    """The settings of the job that tests one question's scores."""

    inference: Inference
    biased_by: tuple[str, ...]
    limits: tuple[float, float]
    #: Those of its table.
    columns: tuple[str, ...]


class _Inputs(Protocol):
    scores: Sequence[str]
    rows: Sequence[str]
    nulls: Sequence[str]
    designs: Sequence[str]


class _Tables(Protocol):
    rows: str
    subjects: str
    group: str


def write_tables(files: _Inputs, settings: Testing, out: _Tables) -> None:
    """`p_fwe` corrects for the regions of one ROI, and `p_holm` for all rows."""
    inference, design = settings.inference, read_designs(files.designs)
    drawn = read_nulls(files.nulls)
    stack_csv(files.rows, out.rows, (*_ABOUT, *settings.columns))
    families: dict[tuple[TaskKey, str], list[SubjectScore]] = {}
    of_subjects: list[Row] = []
    for row in (row for path in files.scores for row in read_csv(path)):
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
    write_csv(out.subjects, of_subjects, _COLUMNS)
    of_group = [
        {"method": method} | row
        for ((_, method, _), _), own in families.items()
        for row in inference.of_parts(own, limits=settings.limits)
    ]
    write_csv(out.group, with_holm(of_group), ("roi", "method"))


def asked(plan: Plan) -> list[str]:
    return [name for name in QUESTIONS if getattr(plan.config, name).enabled]


def anywhere(plan: Plan) -> list[str]:
    """The listed questions that are put to any place."""
    config, names = plan.config, asked(plan)
    names += config.searchlight.asked if config.searchlight.enabled else []
    names += config.timecourse.questions if config.timecourse.enabled else []
    return [name for name in QUESTIONS if name in names]


def answering(plan: Plan, question: str, unit: str, roi: str) -> Answering:
    tasks = fold_tasks(plan, question, methods_of(plan, question), unit)
    return Answering(tasks, plan.place(roi), plan.relabeller)


def unit_files(plan: Plan, question: str, suffix: str) -> list[str]:
    return plan.roi_files("questions", f"question-{question}_{suffix}", plan.all_rois)


def null_files(plan: Plan, question: str) -> list[str]:
    own = spans(plan, getattr(plan.config, question).permutations)
    return [path for span in own for path in unit_files(plan, question, f"part-{span}_null.csv")]


def _testing(plan: Plan, question: str) -> Testing:
    kind = question_class(question)
    return Testing(plan.inference, kind.biased_by, kind.limits, kind.columns)


def _check(plan: Plan) -> list[InputError]:
    errors = []
    for name in asked(plan):
        errors += check_tasks(plan, name, [name], getattr(plan.config, name).methods)
    return errors or check_descriptions(plan, anywhere(plan))


def _of_all(plan: Plan, suffix: str) -> list[str]:
    return [path for name in asked(plan) for path in unit_files(plan, name, suffix)]


def notes_file(plan: Plan, question: str) -> str:
    return plan.layout.top(f".chronobold/{question}_notes.csv")


def _notes(plan: Plan) -> list[str]:
    described = itertools.product(with_own_labels(plan, anywhere(plan)), plan.units)
    notes = [description_file(plan, name, unit, "trials_notes") for name, unit in described]
    return notes + _of_all(plan, "notes.csv") + [notes_file(plan, name) for name in asked(plan)]


def _unit_targets(plan: Plan) -> list[str]:
    nulls = [path for name in asked(plan) for path in null_files(plan, name)]
    return _of_all(plan, "scores.csv") + nulls


def _maps(plan: Plan) -> list[str]:
    names = [name for name in asked(plan) if question_class(name).has_maps]
    return [path for name in names for path in unit_files(plan, name, "maps")]


def _tables(plan: Plan) -> list[str]:
    ends = ("", "_subjects", "_group")
    return [plan.layout.top(f"{name}{end}.csv") for name in asked(plan) for end in ends]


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
    drawn=_maps,
    sections={770: "chronobold.report.questions:questions_section"},
)
