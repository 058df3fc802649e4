"""Time courses: each unit's scores and evidence over time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.errors import InputError
from chronobold.core.options import option
from chronobold.evaluation.engine import held_out, subject_scores
from chronobold.evaluation.over_time import DecodeOverTime, TimecourseOptions
from chronobold.evaluation.places import Part, validations
from chronobold.evaluation.questions.base import HeldOut, RunsQuestion, Score
from chronobold.evaluation.study import Study
from chronobold.io.results import write_csv
from chronobold.stages.inference import spans
from chronobold.stages.stage import Plan, Stage
from chronobold.stages.tasks import (
    Answering,
    Task,
    check_tasks,
    fold_tasks,
    model_tasks,
    true_scores,
)
from chronobold.stages.timecourse_tests import COLUMNS, Testing

EVIDENCE_COLUMNS = ("subject", "session", "task", "run", "onset", "trial", "roi", "time_s", "true")
_PLAIN_DECODING = ("decode", "", "")


@dataclass(frozen=True)
class Timing:
    """The settings of a unit's jobs."""

    answering: Answering
    options: TimecourseOptions


def write_timecourse(study: Study, settings: Timing, scores_file: str, evidence_file: str) -> None:
    scores: list[Row] = []
    evidence: list[Row] = []
    times, tasks = settings.options.times(study.runs)[0], settings.answering.tasks
    is_plain = [task.key for task in tasks] == [_PLAIN_DECODING]
    for task in tasks:
        named, labelled = {} if is_plain else task.columns, task.labelled(study)
        own = task.own_confounds(labelled)
        is_one_fit = bool(settings.options.methods) or isinstance(task.question, RunsQuestion)
        for part, subject, score in _answers(labelled, task, settings, evidence):
            about = {"subject": subject, "roi": part.name} | named
            about |= {"confounds": " ".join(own[subject])} if own[subject] else {}
            scores += [about | row for row in _score_rows(score, times, is_one_fit)]
    write_csv(scores_file, scores, COLUMNS)
    write_csv(evidence_file, evidence, EVIDENCE_COLUMNS)


def _answers(
    study: Study, task: Task, settings: Timing, evidence: list[Row]
) -> Iterator[tuple[Part, str, Score]]:
    """As `true_scores`. Decoding also adds its rows to the `evidence`."""
    place, options = settings.answering.place, settings.options
    if not isinstance(task.asked, DecodeOverTime) or (place.each and not options.evidence_from_s):
        yield from true_scores(study, task, place)
        return
    times, is_probability = options.times(study.runs)[0], task.method.build().has_probabilities
    for batch in place.batches(study):
        parts = place.parts(study, batch)
        by_part = held_out(task.asked, validations(parts, task.method), [study.labels])
        for part, (found,) in zip(parts, by_part, strict=True):
            about = {"roi": part.name} | ({"method": task.method.name} if options.methods else {})
            evidence += [row | about for row in _evidence_rows(found, times, is_probability)]
            for subject, score in subject_scores(task.asked, found).items():
                yield part, subject, score


def _score_rows(score: Score, times: Array, is_one_fit: bool) -> Iterator[Row]:
    """One fit that is tested at every time has no training time."""
    values, chance = np.asarray(score.value), np.asarray(score.chance)
    for (train, test), value in np.ndenumerate(values):
        yield {
            "train_s": None if is_one_fit else times[train],
            "test_s": times[test if values.shape[1] > 1 else train],
            "score": value,
            "chance": chance[train, test],
        }


def _evidence_rows(found: HeldOut, times: Array, is_probability: bool) -> Iterator[Row]:
    study, trials = found.study, found.trials
    names = np.array([f"{'p' if is_probability else 'score'}_{name}" for name in study.classes])
    for index, course in enumerate(found.values["evidence"]):
        about = study.trial_row(study.first_trials[trials.run[index]] + trials.number[index])
        about |= {"true": found.true[index]}
        if study.target.is_continuous:
            cells = [{"predicted": each} for each in study.target.predict(course, study.classes)]
        else:
            is_trained = np.isfinite(course[0])
            trained, values = names[is_trained].tolist(), course[:, is_trained].round(6).tolist()
            cells = [dict(zip(trained, each, strict=True)) for each in values]
        for time_s, own in zip(times.tolist(), cells, strict=True):
            yield about | {"time_s": time_s} | own | trials.columns[index]


def _tasks(plan: Plan, unit: str) -> list[Task]:
    config, tasks = plan.config, []
    options = config.timecourse
    methods = [plan.method_named(name) for name in dict.fromkeys(options.methods or ())]
    methods = methods or [
        options.scan_method(config.events.predicted, config.features, config.seed)
    ]
    for name in dict.fromkeys(options.questions):
        if name == "rsa":
            tasks += model_tasks(plan, unit, list(config.rsa.models))
        else:
            tasks += fold_tasks(plan, name, methods, unit)
    return tasks


def timing(plan: Plan, unit: str, roi: str) -> Timing:
    """It lacks the number of permutations, so that asking for more keeps those already done."""
    options = replace(plan.config.timecourse, permutations=None)
    tasks = [replace(task, times=options) for task in _tasks(plan, unit)]
    return Timing(Answering(tasks, plan.place(roi), plan.relabeller), options)


def _testing(plan: Plan, _: str) -> Testing:
    tasks = _tasks(plan, plan.units[0])
    return Testing(plan.inference, {task.name: task.question.biased_by for task in tasks})


def _check(plan: Plan) -> list[InputError]:
    options = plan.config.timecourse
    if not options.enabled:
        return []
    return check_tasks(plan, "timecourse", options.questions, options.methods)


def unit_files(plan: Plan, suffix: str) -> list[str]:
    rois = plan.all_rois if plan.config.timecourse.enabled else {}
    return plan.roi_files("timecourse", suffix, rois)


def null_files(plan: Plan) -> list[str]:
    own = spans(plan, plan.config.timecourse.permutations)
    return [path for span in own for path in unit_files(plan, f"part-{span}_null.csv")]


def _targets(plan: Plan) -> list[str]:
    names = ("timecourse.csv", "evidence.csv", "timecourse_clusters.csv")
    return [plan.layout.top(name) for name in names if plan.config.timecourse.enabled]


def _notes(plan: Plan) -> list[str]:
    own = unit_files(plan, "timecourse_notes.csv")
    return own and [*own, plan.layout.top(".chronobold/timecourse_notes.csv")]


STAGE = Stage(
    options={"timecourse": option(TimecourseOptions(), "Questions at each time after the onset.")},
    settings={"timecourse_tests": _testing},
    check=_check,
    unit_targets=lambda plan: unit_files(plan, "timecourse.csv") + null_files(plan),
    study_targets=_targets,
    notes=_notes,
    sections={180: "chronobold.report.timecourse:timecourse_section"},
)
