"""A question with the method that it is put to, and what the jobs of every place do with those."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.errors import InputError, suggestion
from chronobold.evaluation.crossed_null import Relabeller
from chronobold.evaluation.engine import null_scores, scores
from chronobold.evaluation.estimates import reads_no_label
from chronobold.evaluation.inference import Confounding
from chronobold.evaluation.over_time import TimecourseOptions, over_time
from chronobold.evaluation.places import Part, Place, for_many_fits, validations
from chronobold.evaluation.questions.base import (
    ListedQuestion,
    Question,
    Score,
)
from chronobold.evaluation.questions.decode import Decode
from chronobold.evaluation.questions.pairwise import MOST_CLASSES
from chronobold.evaluation.questions.registry import QUESTIONS, question_class
from chronobold.evaluation.questions.rsa import RSA_BETA, ModelFit
from chronobold.evaluation.study import Method, Study
from chronobold.io.layout import numbers_of
from chronobold.io.results import read_csv, write_csv
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS
from chronobold.methods.trialwise import TrialwiseDecoder
from chronobold.stages.descriptions import description_files, question_of, read_description
from chronobold.stages.rsa_models import model_values, study_classes
from chronobold.stages.stage import Plan

#: The columns that name a task, and its values in them.
TASK_COLUMNS = ("question", "method", "model")
TaskKey = tuple[str, str, str]
#: By task, part and subject, the scores (relabellings, cells).
Nulls = Mapping[tuple[TaskKey, str, str], Array]
#: A question without folds reads no method. This one gives it every feature.
NO_METHOD = Method("", METHODS["lss"], {}, FeatureOptions(method="none"))


@dataclass(frozen=True)
class Task:
    """The `question` of this `name`. Its `method` has no name where it is the place's own.

    `description` is the file that a question with labels of its own needs. With `times`, it is put
    at each of them.
    """

    name: str
    question: Question
    method: Method = NO_METHOD
    model: str = ""
    description: str = ""
    times: TimecourseOptions | None = None

    @property
    def key(self) -> TaskKey:
        return self.name, self.method.name, self.model

    @property
    def columns(self) -> Row:
        return dict(zip(TASK_COLUMNS, self.key, strict=True))

    @cached_property
    def asked(self) -> Question:
        """What the engine is given."""
        return over_time(self.question, self.times) if self.times else self.question

    def labelled(self, study: Study) -> Study:
        """The `study` under the question's labels."""
        if not self.description:
            return study
        assert isinstance(self.question, ListedQuestion)
        return self.question.described(study, read_description(self.description))

    def own_confounds(self, study: Study) -> dict[str, list[str]]:
        """By subject, in a `study` that is `labelled`."""
        return {name: self.question.own_confounds(study, name) for name in study.runs_by_subject}


@dataclass(frozen=True)
class Answering:
    """The settings of a job that puts the `tasks` to a place."""

    tasks: Sequence[Task]
    place: Place
    relabeller: Relabeller


def true_scores(study: Study, task: Task, place: Place) -> Iterator[tuple[Part, str, Score]]:
    """Each part, and a subject with its score."""
    for batch in place.batches(study):
        parts = place.parts(study, batch)
        found = scores(task.asked.in_detail(), validations(parts, task.method), [study.labels])
        for part, (by_subject,) in zip(parts, found, strict=True):
            yield from ((part, subject, score) for subject, score in by_subject.items())


def write_nulls(study: Study, settings: Answering, span: str, table: str, n_jobs: int = 1) -> None:
    """A row for each relabelling, and for each training time if the scores have times."""
    numbers, rows = numbers_of(span), []
    for task in settings.tasks:
        labelled = task.labelled(study)
        relabellings = task.question.relabellings(labelled, settings.relabeller)
        for batch in settings.place.batches(labelled):
            parts = [for_many_fits(part) for part in settings.place.parts(labelled, batch)]
            own = validations(parts, task.method, n_jobs=n_jobs)
            found = null_scores(task.asked, own, relabellings, numbers)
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


def rsa_methods(plan: Plan) -> list[Method]:
    names = dict.fromkeys(plan.config.rsa.methods or ())
    return [_of_all_voxels(plan.method_named(name)) for name in names] or [NO_METHOD]


def model_tasks(plan: Plan, unit: str, names: Sequence[str], with_betas: bool = True) -> list[Task]:
    """Under `rsa.regress`, each model's beta is a task of its own."""
    options, tasks = plan.config.rsa, []
    models = {name: model_values(plan, name, plan.subjects(unit)) for name in options.models}
    how = options.correlation, options.shrinkage, options.delay_s
    for method, name in itertools.product(rsa_methods(plan), names):
        alone = ModelFit(study_classes(plan), models[name], *how)
        tasks.append(Task("rsa", alone, method, name))
        if options.regress and with_betas:
            rivals = [model for other, model in models.items() if other != name]
            tasks.append(Task(RSA_BETA, replace(alone, rivals=rivals), method, name))
    return tasks


def _of_all_voxels(method: Method) -> Method:
    return replace(method, features=NO_METHOD.features)


def _needs(name: str) -> str:
    if name in QUESTIONS:
        return question_class(name).reads
    return "unlabelled estimates" if name == "rsa" else "any"


def _serves(method: Method, question: str) -> bool:
    decoder, needs = method.build(), _needs(question)
    if needs == "unlabelled estimates":
        return reads_no_label(decoder)
    return needs == "any" or isinstance(decoder, TrialwiseDecoder)


def methods_of(plan: Plan, name: str, named: Sequence[str] | None = None) -> list[Method]:
    """Those that a listed question reads, unless a place has `named` its own."""
    if names := named or getattr(plan.config, name).methods:
        return [plan.method_named(each) for each in dict.fromkeys(names)]
    able = [each for each in map(plan.method_named, plan.config.methods) if _serves(each, name)]
    able = able or [plan.method_named("lss")]
    return able[:1] if _needs(name) == "unlabelled estimates" else able


def fold_tasks(plan: Plan, name: str, methods: Sequence[Method], unit: str) -> list[Task]:
    question = Decode() if name == "decode" else question_of(plan, name)
    if _needs(name) == "unlabelled estimates":
        methods = list(map(_of_all_voxels, methods))
    description = "".join(description_files(plan, unit, [name]))
    return [Task(name, question, method, description=description) for method in methods]


def check_tasks(
    plan: Plan, where: str, questions: Sequence[str], methods: Sequence[str] | None
) -> list[InputError]:
    """Refuse the `questions` and `methods` of the section `where` that cannot be combined."""
    config, found = plan.config, []
    usable = {*config.methods, *plan.plain_methods}
    for name in methods or ():
        if name not in usable:
            problem = f"`{where}.methods` names '{name}', which is no entry of `methods`."
            found.append((problem, suggestion(name, config.methods)))
    for name in questions:
        if name == "rsa" and where != "rsa":
            if not (config.rsa.enabled and config.rsa.models):
                found.append(("The question `rsa` needs a model.", "Give `rsa.models`."))
        elif name not in ("decode", "rsa", *QUESTIONS):
            problem = f"There is no question '{name}'."
            found.append((problem, suggestion(name, ["decode", "rsa", *QUESTIONS])))
        else:
            named = [plan.method_named(each) for each in methods or () if each in usable]
            found += _unable(name, named) + _misfits(plan, name)
    return [InputError(where, *each) for each in found]


def _unable(name: str, methods: Sequence[Method]) -> list[tuple[str, str]]:
    remedy = "Name `methods` whose type is lss, lsa, average or spatiotemporal"
    remedy += "." if _needs(name) == "estimates" else ", without a learnt delay."
    problem = f"`{name}` reads {_needs(name)} of trials, and `{{}}` makes none."
    return [(problem.format(each.name), remedy) for each in methods if not _serves(each, name)]


def _misfits(plan: Plan, name: str) -> list[tuple[str, str]]:
    """What of the analysis a listed question cannot be combined with."""
    config, apart = plan.config, "Put it in an analysis of its own."
    if name not in QUESTIONS:
        return []
    if config.events.predicted.kind not in (targets := question_class(name).targets):
        return [(f"The question `{name}` takes {' or '.join(targets)} as its target.", apart)]
    if name == "encoding" and config.cv.scheme == "trial":
        problem = "`encoding` correlates the test trials of a run, and `cv: trial` has too few."
        return [(problem, "Use `cv: block`, or leave out runs.")]
    if name == "encoding" and not config.encoding.features:
        return [("`encoding` has no features.", "Name columns or a file in `encoding.features`.")]
    if name != "pairwise":
        return []
    if (count := len(study_classes(plan))) > MOST_CLASSES:
        return [(f"`pairwise` has {count} classes. The limit is {MOST_CLASSES}.", "Use `rsa`.")]
    selectors = [config.features, *(each.features for each in config.methods.values())]
    if config.label_shift.roi or any(selector.contrast for selector in selectors):
        problem = "A pair is decoded on its own, without `features.contrast` or `label_shift.roi`."
        return [(problem, apart)]
    return []
