"""For a question with labels of its own: the table of what it wants to know of a unit's trials."""

import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.errors import DataWarning, InputError, warn_of_data
from chronobold.core.runs import RunKey
from chronobold.datasets.bids.columns import EventColumns
from chronobold.datasets.bids.events import read_event_table, read_events
from chronobold.datasets.options import EventOptions
from chronobold.datasets.trial_features import RunTrials, trial_table
from chronobold.evaluation.patterns import TrialTable, Wanted
from chronobold.evaluation.questions.base import ListedQuestion
from chronobold.evaluation.questions.registry import QUESTIONS
from chronobold.io.results import read_csv, write_csv
from chronobold.stages.stage import Plan

_PARTS = {"chosen": int, "labels": str, "features": float}


@dataclass(frozen=True)
class Describing:
    """The settings of a unit's job. `files` holds the events of each of its runs."""

    name: str
    question: ListedQuestion
    wanted: Wanted
    events: EventOptions
    files: Sequence[str]


def run_trials(
    keys: Sequence[RunKey], files: Sequence[str], options: EventOptions
) -> list[RunTrials]:
    """All trials of each run, whether or not their scans are usable."""
    found = []
    for key, path in zip(keys, files, strict=True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the survey has reported these
            events = read_events(path, options, name=key.name)
            columns = EventColumns(read_event_table(path), key.name)
        found.append(RunTrials(columns, [event for event in events if event.role == "trial"]))
    return found


def describe(keys: Sequence[RunKey], runs: Sequence[RunTrials], settings: Describing) -> TrialTable:
    """Refuses a subject whose trials cannot answer the question."""
    table = trial_table(runs, settings.wanted, settings.name)
    counts = [len(run.trials) for run in runs]
    subjects = np.repeat([key.subject for key in keys], counts)
    numbers = np.repeat(np.arange(len(keys)), counts)
    for subject in dict.fromkeys(subjects.tolist()):
        is_own = subjects == subject
        if problem := settings.question.obstacle(table[is_own], numbers[is_own]):
            remedy = "Correct the section, or list the participant under `exclude`."
            raise InputError(f"{settings.name}, in sub-{subject}", problem, remedy)
    return table


def write_description(keys: Sequence[RunKey], trials: str, settings: Describing, path: str) -> None:
    """A row for each decoded trial of the file `trials`."""
    statuses: dict[str, list[str]] = {key.name: [] for key in keys}
    for row in read_csv(trials):
        if row["status"] in ("decoded", "excluded"):
            statuses[row["name"]].append(row["status"])
    runs = []
    for key, run in zip(keys, run_trials(keys, settings.files, settings.events), strict=True):
        pairs = zip(run.trials, statuses[key.name], strict=True)
        runs.append(replace(run, trials=[trial for trial, status in pairs if status == "decoded"]))
    table = describe(keys, runs, settings)
    is_unknown = np.isnan(table.features).any(axis=1) | (table.labels[:, :1] == "").any(axis=1)
    if is_unknown.any():
        warn_of_data(f"`{settings.name}` leaves out the trials that have n/a in its columns.")
    rows: list[Row] = [{"is_known": not each} for each in is_unknown]
    for part in _PARTS:
        for row, values in zip(rows, getattr(table, part).tolist(), strict=True):
            row |= {f"{part}_{number}": value for number, value in enumerate(values, 1)}
    write_csv(path, rows)


def read_description(path: str) -> TrialTable:
    rows, parts = read_csv(path), list[Array]()
    for part, kind in _PARTS.items():
        names = [name for name in rows[0] if name.startswith(part)]
        missing = "nan" if kind is float else ""
        parts.append(np.array([[kind(row[n] or missing) for n in names] for row in rows], kind))
    return TrialTable(parts[0].astype(bool), *parts[1:])


def question_of(plan: Plan, name: str) -> ListedQuestion:
    """As its section sets it up, without the keys that only say where it is put."""
    section: ListedQuestion = getattr(plan.config, name)
    return replace(section, enabled=False, methods=None, permutations=None)


def with_own_labels(plan: Plan, names: Iterable[str]) -> list[str]:
    return [name for name in names if name in QUESTIONS and getattr(plan.config, name).wanted]


def description_file(plan: Plan, name: str, unit: str = "{unit}", end: str = "trials") -> str:
    return plan.layout.of_unit("questions", f"question-{name}_{end}.csv", unit)


def description_files(plan: Plan, unit: str, names: Collection[str]) -> list[str]:
    """What a unit's job that puts these questions must be given."""
    return [description_file(plan, name, unit) for name in with_own_labels(plan, names)]


def describing(plan: Plan, name: str, unit: str) -> Describing:
    question = question_of(plan, name)
    wanted = question.wanted or Wanted()
    if wanted.feature_file:
        path = plan.resolve(wanted.feature_file, unit.removeprefix("sub-"))
        wanted = replace(wanted, feature_file=path)
    files = [run.events for run in plan.runs(unit)]
    return Describing(name, question, wanted, plan.config.events, files)


def user_files(settings: Describing) -> list[str]:
    return [*settings.files, *filter(None, [settings.wanted.feature_file])]


def check_descriptions(plan: Plan, names: Iterable[str]) -> list[InputError]:
    """The first unit's refusal for each question, as if no scan were censored."""
    errors = []
    for name in () if plan.makes_dataset else with_own_labels(plan, names):
        try:
            for unit in plan.units:
                keys, settings = plan.run_keys(unit), describing(plan, name, unit)
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", DataWarning)  # the job gives these
                    describe(keys, run_trials(keys, settings.files, settings.events), settings)
        except InputError as error:
            errors.append(error)
    return errors
