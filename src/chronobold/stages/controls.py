"""The controls job: a unit's folds, with each control and each ROI's mean in place of the brain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.errors import InputError, warn_of_data
from chronobold.core.options import option
from chronobold.core.runs import RunKey, Series
from chronobold.core.space import Space
from chronobold.datasets.bids.trial_measures import RunMeasures
from chronobold.datasets.options import EventOptions
from chronobold.evaluation.controls.alone import DecodeControls, control_columns, explains_fully
from chronobold.evaluation.controls.bases import Variables
from chronobold.evaluation.controls.options import (
    MEAN_SIGNAL,
    OF_DESIGN,
    PREVIOUS_CLASS,
    PREVIOUS_VALUE,
    TIME_IN_RUN,
    ControlOptions,
)
from chronobold.evaluation.engine import CrossValidation, held_out
from chronobold.evaluation.over_subjects import with_holm
from chronobold.evaluation.places import Place, region_name
from chronobold.evaluation.questions.decode import scored
from chronobold.evaluation.schemes import CvOptions
from chronobold.evaluation.study import Method, Study
from chronobold.io.layout import CONTROL_COLUMNS
from chronobold.io.maps import read_space
from chronobold.io.results import read_csv, write_csv
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS
from chronobold.stages.inputs import load_series, study_in
from chronobold.stages.stage import Plan, Stage
from chronobold.stages.trials import read_run
from chronobold.stages.variables import (
    RunTables,
    check_variables,
    of_trials,
    run_measures,
    trial_variables,
    usual_columns,
    write_variables,
)

#: The design's own checks judge these: a class may last for many trials, or keep its place.
_MAY_EXPLAIN = (PREVIOUS_CLASS, PREVIOUS_VALUE, TIME_IN_RUN)
_SCANS_AT_ONCE = 64


@dataclass(frozen=True)
class Controlling:
    events: EventOptions
    #: Those that the user has named.
    variables: Sequence[str]
    places: Sequence[Place]


class _Inputs(Protocol):
    ingested: Sequence[str]
    cleaned: Sequence[str]
    folds: str
    trials: str
    design: str
    #: For each of the places.
    regions: Sequence[str]
    region_names: Sequence[str]


class _Outputs(Protocol):
    scores: str
    variables: str
    design: str


def write_controls(
    keys: Sequence[RunKey],
    tables: Sequence[RunTables],
    inputs: _Inputs,
    settings: Controlling,
    outputs: _Outputs,
) -> None:
    """The design's rows are written again, with any control that explains the target fully."""
    trials = [row for row in read_csv(inputs.trials) if row["status"] in ("decoded", "excluded")]
    is_decoded = np.array([row["status"] == "decoded" for row in trials])
    variables = of_trials(_variables(keys, tables, inputs.ingested, settings), is_decoded)
    decoded = [row for row in trials if row["status"] == "decoded"]
    write_variables(outputs.variables, decoded, variables)
    parts, means = _mean_signals(keys, inputs, settings.places)
    study = study_in(Space(), means, inputs, keys)
    write_csv(outputs.scores, control_scores(study, variables, parts), CONTROL_COLUMNS)
    write_csv(outputs.design, (_judged(row, study, variables) for row in read_csv(inputs.design)))


def _variables(
    keys: Sequence[RunKey],
    tables: Sequence[RunTables],
    ingested: Sequence[str],
    settings: Controlling,
) -> Variables:
    options, pairs = settings.events, zip(keys, tables, strict=True)
    read = [read_run(key, own.events, options, CvOptions()) for key, own in pairs]
    runs = run_measures(keys, tables, [[event for event, _ in own] for own in read], ingested)
    check_variables(runs, settings.variables)
    unsuited = PREVIOUS_CLASS if options.target else PREVIOUS_VALUE
    names = dict.fromkeys([*OF_DESIGN, *usual_columns(options), *settings.variables])
    return trial_variables(runs, [name for name in names if name != unsuited], settings.variables)


def _mean_signals(
    keys: Sequence[RunKey], inputs: _Inputs, places: Sequence[Place]
) -> tuple[list[str], list[Array]]:
    """The names of all places' parts, and each run's series (scans, parts) of their means."""
    parts, means = [], []
    for place, regions, table in zip(places, inputs.regions, inputs.region_names, strict=True):
        names = tuple(row["name"] for row in read_csv(table))
        space = read_space(regions, names)
        parts += [region_name(place.name, name) for name in names] if place.each else [place.name]
        own = np.asarray(space.regions) if place.each else None
        means.append([_means(series, own) for series in load_series(inputs.cleaned, keys, space)])
    return parts, [np.hstack(of_run) for of_run in zip(*means, strict=True)]


def _means(series: Series, regions: Array | None) -> Array:
    starts = range(0, series.shape[0], _SCANS_AT_ONCE)
    blocks = (series[start : start + _SCANS_AT_ONCE] for start in starts)
    if regions is None:
        return np.vstack([block.mean(axis=1, keepdims=True) for block in blocks])
    sums = [np.bincount(regions, scan) for block in blocks for scan in block]
    return np.asarray(np.array(sums) / np.bincount(regions), np.float32)


def control_scores(study: Study, variables: Variables, parts: Sequence[str]) -> Iterator[Row]:
    """The rows of controls.csv. The `study` has a feature for each of the `parts`."""
    columns = control_columns(variables)
    lss = Method("", METHODS["lss"], study.target.settings, FeatureOptions(method="none"))
    question = DecodeControls(list(columns.values()))
    names = [{"variable": name} for name in columns]
    names += [{"variable": MEAN_SIGNAL, "roi": part} for part in parts]
    (found,) = held_out(question, [CrossValidation(study, lss)], [study.labels])
    for subject, own in found[0].by_subject().items() if found else ():
        rows = []
        for name, predicted in zip(names, own.values.T, strict=True):
            result = scored(own.with_values(predicted), with_stimuli=True)
            figures = {"score": result.score, "chance": result.score_chance}
            figures |= dict(zip(("ci_low", "ci_high"), result.interval(), strict=True))
            rows.append({"subject": subject} | name | figures | {"p_value": result.p_value()})
        yield from with_holm(rows[: len(columns)]) + with_holm(rows[len(columns) :])


def _judged(design: Row, study: Study, variables: Variables) -> Row:
    takes_part = np.any([np.concatenate(f.train) | np.concatenate(f.test) for f in study.folds], 0)
    own = takes_part & (study.trials.subject == design["subject"])
    labels = np.concatenate(study.labels)[own]
    names = [
        name
        for name, values in of_trials(variables, own).items()
        if name not in _MAY_EXPLAIN and explains_fully(values, labels, study.target)
    ]
    if not names:
        return design | {"explained_by": ""}
    told = study.target.worded("alone all but gives each trial's class, so no score can show")
    warn_of_data(f"The control '{names[0]}' {told} that the brain holds more than that control.")
    kinds = {
        name: f"{design[name]} control".strip() for name in ("confounds", "confounds_untested")
    }
    return design | kinds | {"explained_by": ", ".join(names)}


def run_tables(plan: Plan, unit: str) -> list[RunTables]:
    return [RunTables(run.events, run.confounds, bool(run.betas)) for run in plan.runs(unit)]


def unit_files(plan: Plan, suffix: str) -> list[str]:
    return plan.unit_files("controls", suffix) if plan.config.controls.enabled else []


def _settings(plan: Plan, _: str) -> Controlling:
    named = [name for name in plan.config.controls.variables if name != MEAN_SIGNAL]
    return Controlling(plan.config.events, named, [plan.place(roi) for roi in plan.all_rois])


def _check(plan: Plan) -> list[InputError]:
    config, found = plan.config, []
    options = config.controls
    if options.balance and config.events.target:
        found.append(("`balance` matches classes, and the target is a number.", "Use `remove`."))
    if options.balance and config.cv.scheme == "trial":
        problem = "`balance` matches the trials that a fold tests, and `cv: trial` tests too few."
        found.append((problem, "Use `cv: block`, or `remove`."))
    if options.remove and (config.models.save or config.events.unknown):
        problem = "A saved model cannot `remove` controls from new data."
        found.append((problem, "Save models in an analysis without `remove`, or use `balance`."))
    errors = [InputError("controls", *each) for each in found]
    if not plan.makes_dataset and (named := _settings(plan, "").variables):
        runs = [
            RunMeasures(run.name, (), run.events, run.confounds, np.arange(run.shape[3]))
            for unit in plan.units
            for run in plan.runs(unit)
        ]
        try:
            check_variables(runs, named)
        except InputError as error:
            errors.append(error)
    return errors


STAGE = Stage(
    options={"controls": option(ControlOptions(), "What else could explain a score.")},
    settings={"controls": _settings},
    check=_check,
    unit_targets=lambda plan: unit_files(plan, "controls.csv"),
    notes=lambda plan: unit_files(plan, "controls_notes.csv"),
    sections={20: "chronobold.report.controls:controls_section"},
)
