"""A question with the method that it is put to, and what the jobs of every place do with those."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.errors import InputError, suggestion
from chronobold.datasets.model_matrices import read_model
from chronobold.evaluation.crossed_null import Relabeller
from chronobold.evaluation.engine import null_scores, scores
from chronobold.evaluation.inference import Confounding
from chronobold.evaluation.places import Place, for_many_fits, validations
from chronobold.evaluation.questions.base import FoldQuestion, PatternQuestion, Question, Score
from chronobold.evaluation.questions.decode import Decode
from chronobold.evaluation.questions.registry import QUESTIONS
from chronobold.evaluation.questions.rsa import ModelFit
from chronobold.evaluation.relabelling import Relabelling
from chronobold.evaluation.study import Method, Study
from chronobold.io.layout import slug
from chronobold.io.results import read_csv, write_csv
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS
from chronobold.methods.trialwise import TrialwiseDecoder
from chronobold.stages.stage import Plan

#: The columns that name a task, and its values in them.
TASK_COLUMNS = ("question", "method", "model")
TaskKey = tuple[str, str, str]
#: By task, part and subject, the scores (relabellings, cells).
Nulls = Mapping[tuple[TaskKey, str, str], Array]
#: A question without folds reads no method. This one gives it every feature.
_NO_METHOD = Method("", METHODS["lss"], {}, FeatureOptions(method="none"))


@dataclass(frozen=True)
class Task:
    """The `question` of this `name`. Its `method` has no name where it is the place's own."""

    name: str
    question: Question
    method: Method = _NO_METHOD
    model: str = ""

    @property
    def key(self) -> TaskKey:
        return self.name, self.method.name, self.model

    @property
    def columns(self) -> Row:
        return dict(zip(TASK_COLUMNS, self.key, strict=True))

    def relabellings(self, study: Study, relabeller: Relabeller) -> list[Relabelling]:
        """A question without folds has no training side, so all its trials are relabelled."""
        has_folds = isinstance(self.question, FoldQuestion)
        return relabeller.of(study if has_folds else replace(study, columns=()))

    def own_confounds(self, study: Study) -> dict[str, list[str]]:
        """By subject."""
        return {
            subject: self.question.own_confounds(
                [study.runs[index] for index in own], [study.labels[index] for index in own]
            )
            for subject, own in study.runs_by_subject.items()
        }


@dataclass(frozen=True)
class Answering:
    """The settings of a job that puts the `tasks` to a place."""

    tasks: Sequence[Task]
    place: Place
    relabeller: Relabeller

    def wrapped(self, wrap: Callable[[Question], Question]) -> "Answering":
        return replace(self, tasks=[replace(t, question=wrap(t.question)) for t in self.tasks])


def true_scores(study: Study, task: Task, place: Place) -> Iterator[tuple[str, str, Score]]:
    """Each part's name, and a subject with its score."""
    for batch in place.batches(study):
        parts = place.parts(study, batch)
        found = scores(task.question, validations(parts, task.method), [study.labels])
        for part, (by_subject,) in zip(parts, found, strict=True):
            yield from ((part.name, subject, score) for subject, score in by_subject.items())


def numbers_of(span: str) -> range:
    """The relabellings of a job whose `span` reads like `101to200`."""
    first, last = map(int, span.split("to"))
    return range(first, last + 1)


def write_nulls(study: Study, settings: Answering, span: str, table: str, n_jobs: int = 1) -> None:
    """A row for each relabelling, and for each training time if the scores have times."""
    numbers, rows = numbers_of(span), []
    relabellings = {
        task.key: task.relabellings(study, settings.relabeller) for task in settings.tasks
    }
    for batch in settings.place.batches(study):
        parts = [for_many_fits(part) for part in settings.place.parts(study, batch)]
        for task in settings.tasks:
            own = validations(parts, task.method, n_jobs=n_jobs)
            found = null_scores(task.question, own, relabellings[task.key], numbers)
            for part, by_subject in zip(parts, found, strict=True):
                for subject, null in by_subject.items():
                    about = {"subject": subject, "roi": part.name} | task.columns
                    rows += [about | row for row in _null_rows(numbers, null)]
    write_csv(table, rows, ("subject", "roi", *TASK_COLUMNS, "permutation", "scores"))


def _null_rows(numbers: range, null: Array) -> Iterator[Row]:
    for number, drawn in zip(numbers, null, strict=True):
        for line in np.atleast_2d(drawn).tolist():
            yield {"permutation": number, "scores": " ".join(f"{each:.10g}" for each in line)}


def read_nulls(paths: Sequence[str]) -> Nulls:
    """What `write_nulls` wrote."""
    found: dict[tuple[TaskKey, str, str], dict[int, list[Array]]] = {}
    for row in (row for path in paths for row in read_csv(path)):
        own = found.setdefault((task_key(row), row["roi"], row["subject"]), {})
        own.setdefault(int(row["permutation"]), []).append(np.array(row["scores"].split(), float))
    return {
        key: np.array([np.concatenate(own[number]) for number in sorted(own)])
        for key, own in found.items()
    }


def task_key(row: dict[str, str]) -> TaskKey:
    """A table without these columns is of decoding by the place's own decoder."""
    return row.get("question", "decode"), row.get("method", ""), row.get("model", "")


def read_designs(paths: Sequence[str]) -> dict[str, Confounding]:
    """By subject, from the files of design.csv's rows."""
    return {row["subject"]: Confounding.of_row(row) for path in paths for row in read_csv(path)}


@cache
def study_classes(plan: Plan) -> list[str]:
    return sorted({name for unit in plan.units for run in plan.runs(unit) for name in run.classes})


def model_values(plan: Plan, name: str, subjects: Sequence[str]) -> dict[str, list[float]]:
    """One of `rsa.models`, by subject. Jobs get the values as settings, and never read the file."""
    path = plan.config.rsa.models[name]
    return {subject: _model(plan, plan.resolve(path, subject)) for subject in subjects}


@cache
def _model(plan: Plan, path: str) -> list[float]:
    values: list[float] = read_model(path, study_classes(plan)).tolist()
    return values


def model_tasks(plan: Plan, unit: str, names: Sequence[str]) -> list[Task]:
    options, tasks = plan.config.rsa, []
    for name in names:
        models = model_values(plan, name, plan.subjects(unit))
        how = options.correlation, options.shrinkage, options.delay_s
        tasks.append(Task("rsa", ModelFit(study_classes(plan), models, *how), model=name))
    return tasks


def with_patterns(plan: Plan) -> list[str]:
    """The names of the methods that estimate single trials."""
    decoders = plan.decoders.items()
    return [plan.methods[key] for key, each in decoders if isinstance(each, TrialwiseDecoder)]


def question_of(plan: Plan, name: str) -> PatternQuestion:
    """As its section sets it up, without the keys that only say where it is put."""
    section: PatternQuestion = getattr(plan.config, name)
    return replace(section, enabled=True, methods=None, permutations=None)


def methods_of(plan: Plan, name: str, named: Sequence[str] | None = None) -> list[Method]:
    """Those that a listed question reads, unless a place has `named` its own."""
    names = named or getattr(plan.config, name).methods or with_patterns(plan)
    return [plan.method(slug(each)) for each in dict.fromkeys(names)]


def fold_tasks(plan: Plan, name: str, methods: Sequence[Method]) -> list[Task]:
    question = Decode() if name == "decode" else question_of(plan, name)
    return [Task(name, question, method) for method in methods]


def check_tasks(
    plan: Plan, where: str, questions: Sequence[str], methods: Sequence[str] | None
) -> list[InputError]:
    """Refuse the `questions` and `methods` of the section `where` that cannot be combined."""
    config, found = plan.config, []
    for name in methods or ():
        if name not in config.methods:
            problem = f"`{where}.methods` names '{name}', which is no entry of `methods`."
            found.append((problem, suggestion(name, config.methods)))
    for name in questions:
        if name == "rsa" and not (config.rsa.enabled and config.rsa.models):
            found.append(("The question `rsa` needs a model.", "Give `rsa.models`."))
        elif name not in ("decode", "rsa", *QUESTIONS):
            problem = f"There is no question '{name}'."
            found.append((problem, suggestion(name, ["decode", "rsa", *QUESTIONS])))
        elif name in QUESTIONS:
            found += _check_question(plan, name, methods)
    return [InputError(where, *each) for each in found]


def _check_question(plan: Plan, name: str, methods: Sequence[str] | None) -> list[tuple[str, str]]:
    question, target = question_of(plan, name), plan.config.events.predicted
    if target.kind not in question.targets:
        problem = f"The question `{name}` takes {' or '.join(question.targets)} as its target."
        return [(problem, "Put it in an analysis with other `events`.")]
    remedy = "Name entries of `methods` whose type is lss, lsa, average or spatiotemporal."
    able = with_patterns(plan)
    unable = [each for each in methods or () if each in plan.config.methods and each not in able]
    if unable:
        return [(f"`{name}` reads trial estimates, and `{unable[0]}` makes none.", remedy)]
    if methods is not None and not methods and not able:
        return [(f"`{name}` reads trial estimates, and no method makes any.", remedy)]
    return []
