"""The folds job: which trials can be decoded, and their role in each fold."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from chronobold.cleaning.copies import refuse_copies
from chronobold.core.arrays import Array, Row
from chronobold.core.errors import InputError, warn_of_data
from chronobold.core.notices import announce
from chronobold.core.runs import Run, RunKey, Space
from chronobold.core.target import Target
from chronobold.datasets.bids.censoring import MIN_COVERAGE, coverage, load_scans
from chronobold.datasets.bids.events import Event
from chronobold.datasets.bids.timing import load_timing
from chronobold.datasets.options import EventOptions
from chronobold.evaluation.confounding import confounds, crossed_confounds
from chronobold.evaluation.crossing import fold_roles
from chronobold.evaluation.estimability import estimability
from chronobold.evaluation.predictability import (
    Predictability,
    design_classes,
    duration_predictability,
    order_predictability,
)
from chronobold.evaluation.schemes import CvOptions, check_tested_classes
from chronobold.io.layout import SERIES, TRIAL_COLUMNS, run_files
from chronobold.io.matrices import StoredMatrix
from chronobold.io.results import write_csv
from chronobold.stages.adjustment import Adjustment, adjust
from chronobold.stages.inputs import load_runs
from chronobold.stages.stage import Plan, Stage
from chronobold.stages.trials import check_selectors, check_variation, place_trials, read_run
from chronobold.stages.variables import RunTables, run_measures, usual_columns

_USUAL_LOSS = 0.1  # of a run's trials


def list_trials(
    events: Sequence[tuple[Event, Row]], timing_file: str, scans_file: str, are_betas: bool = False
) -> list[Row]:
    """A row for each of the run's events. `trial` counts the decoded ones from 0."""
    timing, censored = load_timing(timing_file), load_scans(scans_file)
    rows: list[Row] = []
    n_decoded, previous = 0, None
    for event, row in events:
        row |= {"status": event.role, "trial": None, "reason": ""}
        if event.role == "trial":
            shares = (coverage(each, timing, censored) for each in event.members or [event])
            covered, reason = (1.0, "") if are_betas else max(shares)
            row |= {"coverage": round(covered, 3), "reason": reason, "status": "excluded"}
            if covered >= MIN_COVERAGE:
                row |= {"status": "decoded", "trial": n_decoded}
                n_decoded += 1
        if event.role != "rest":
            row["interval_s"] = None if previous is None else round(event.onset - previous, 6)
            previous = event.onset
        rows.append(row)
    return rows


def warn_of_lost_trials(run: str, rows: Sequence[Row]) -> None:
    """`rows` are the run's, from `list_trials`. The odd lost trial is only in exclusions.csv."""
    n_decoded = sum(row["status"] == "decoded" for row in rows)
    reasons = Counter(row["reason"] for row in rows if row["status"] == "excluded")
    n_trials = n_decoded + reasons.total()
    if not n_decoded:
        warn_of_data(f"{run} is left out: none of its trials has enough usable scans.")
    elif reasons.total() > _USUAL_LOSS * n_trials:
        warn_of_data(
            f"{run} loses {reasons.total()} of its {n_trials} trials. For a typical one, "
            f"{reasons.most_common(1)[0][0]}. exclusions.csv lists them."
        )


@dataclass(frozen=True)
class FoldSettings:
    """Events that a job wrote are `is_unchecked`: the plan has not seen them."""

    cv: CvOptions
    events: EventOptions
    is_unchecked: bool = False
    adjustment: Adjustment | None = None
    #: False if no question learns the labels, so that what hinders a decoder does no harm.
    predicts_labels: bool = True


class _Inputs(Protocol):
    ingested: Sequence[str]
    cleaned: Sequence[str]


class _Outputs(Protocol):
    folds: str
    trials: str
    design: str


def write_folds(
    owner: str,
    keys: Sequence[RunKey],
    tables: Sequence[RunTables],
    inputs: _Inputs,
    settings: FoldSettings,
    outputs: _Outputs,
    is_quiet: bool = False,
) -> None:
    """`owner` is the unit, whose runs have the `keys` and the `tables`."""
    event_files, are_betas = [own.events for own in tables], tables[0].are_betas
    events, options, cleaned = settings.events, settings.cv, inputs.cleaned
    timings, scans = (run_files(inputs.ingested, keys, end) for end in ("timing.json", "scans.csv"))
    refuse_copies(cleaned, keys)
    if options.is_crossed and settings.is_unchecked:
        check_selectors(list(zip((key.name for key in keys), event_files, strict=True)), options)
    rows: list[Row] = []
    read = [
        read_run(key, path, events, options) for key, path in zip(keys, event_files, strict=True)
    ]
    for key, shown, timing, censoring in zip(keys, read, timings, scans, strict=True):
        rows += (of_run := list_trials(shown, timing, censoring, are_betas))
        warn_of_lost_trials(key.name, of_run)
    decoded = [row for row in rows if row["status"] == "decoded"]
    classes, target = sorted({row["label"] for row in decoded}), events.predicted
    if target.is_continuous:
        check_variation(owner, decoded, [["train"] * len(decoded)], target)
    elif len(classes) < 1 + settings.predicts_labels:
        raise InputError(
            owner,
            f"Decoding needs two classes, and the trials with usable scans have {classes}.",
            "Check `events.classes`, the onsets and the censoring, or leave the participant out.",
        )
    trials = place_trials(owner, keys, decoded, options, target)
    folds = fold_roles(owner, keys, trials, options, not target.is_continuous)
    if settings.adjustment:
        by_run = [[event for event, _ in shown] for shown in read]
        measures = run_measures(keys, tables, by_run, inputs.ingested)
        folds = adjust(owner, rows, folds, measures, settings.adjustment)
        trials = [t for t, row in zip(trials, decoded, strict=True) if row["status"] == "decoded"]
        decoded = [row for row in decoded if row["status"] == "decoded"]
    runs, labels = _timed_runs(keys, rows, cleaned, target)
    if target.is_continuous:
        check_variation(owner, decoded, folds, target)
    elif settings.predicts_labels:
        if not options.is_crossed:
            check_tested_classes(owner, keys, [set(each) for each in labels], options)
        _check_training_sets(owner, folds, [row["label"] for row in decoded], options.is_crossed)
    columns = ("name", "subject", "session", "run", "trial", "onset", "duration")
    gap_s = options.gap_s if options.is_within_run else None
    write_csv(
        outputs.folds,
        (
            {"fold": fold, **{c: row[c] for c in columns}, "role": role, "gap_s": gap_s}
            | target.settings
            for fold, roles in enumerate(folds)
            for row, role in zip(decoded, roles, strict=True)
        ),
    )
    has_onsets = all(run.has_onsets for run in runs)
    if not has_onsets or events.pool:
        rows = [row | {"interval_s": None} for row in rows]
        decoded = [row for row in rows if row["status"] == "decoded"]
    write_csv(outputs.trials, rows, TRIAL_COLUMNS)
    found = (
        crossed_confounds(runs, labels, keys, folds, [trial.side for trial in trials], target)
        if options.is_crossed
        else confounds(runs, labels, options, keys, target)
    )
    if not settings.predicts_labels:
        found = [each for each in found if each.kind in ("order", "time")]
    confounded = {
        "confounds": " ".join(each.kind for each in found),
        "confounds_untested": " ".join(each.kind for each in found if not each.is_permuted),
    }
    designs, caveats = [], [each.message for each in found]
    for subject in dict.fromkeys(row["subject"] for row in decoded):
        own = [i for i, key in enumerate(keys) if key.subject == subject and len(labels[i])]
        design = _design([row for row in decoded if row["subject"] == subject], target, has_onsets)
        if settings.predicts_labels and not are_betas:
            quality = estimability([runs[i] for i in own], [labels[i] for i in own], target)
            caveats += quality.caveats()
            factors = {"lss": quality.lss, "lsa": quality.lsa, "nuisance": quality.nuisance}
            factors |= {"class": quality.classes}
            design |= {f"{name}_inflation": round(value, 2) for name, value in factors.items()}
        designs.append(design | confounded)
    write_csv(outputs.design, designs)
    for caveat in dict.fromkeys(map(target.worded, caveats)):
        warn_of_data(caveat)
        if not is_quiet:
            announce(f"Warning: {owner}: {caveat}")


def _timed_runs(
    keys: Sequence[RunKey], rows: Sequence[Row], cleaned: Sequence[str], target: Target
) -> tuple[list[Run], list[Array]]:
    """The runs as the decoders will get them, and their labels."""
    series = [StoredMatrix(path) for path in run_files(cleaned, keys, SERIES)]
    return load_runs(cleaned, keys, series, rows, Space(), target)


def _check_training_sets(
    owner: str, folds: list[list[str]], labels: list[str], is_crossed: bool
) -> None:
    for fold, roles in enumerate(folds):
        trained = {label for label, role in zip(labels, roles, strict=True) if role == "train"}
        if len(trained) < 2:
            raise InputError(
                owner,
                f"Fold {fold} would train on fewer than two classes: {sorted(trained)}.",
                "Choose a `cv` that leaves out less, so that every class is on the training side.",
            )
        tested = {label for label, role in zip(labels, roles, strict=True) if role == "test"}
        if missing := sorted((tested if is_crossed else set(labels)) - trained):
            warn_of_data(
                f"Fold {fold} has no training trial of {missing}, and cannot predict that."
            )


def _design(rows: list[Row], target: Target, has_onsets: bool) -> Row:
    """One subject's design in numbers, with a warning for each cue that predicts the class."""
    names = dict.fromkeys(row["name"] for row in rows)
    runs = [[row for row in rows if row["name"] == name] for name in names]
    classes = design_classes([target.parse([row["label"] for row in run]) for run in runs], target)
    labels = [each for run in classes for each in run]
    order = order_predictability(classes)
    duration = duration_predictability([row["duration"] for run in runs for row in run], labels)
    if not has_onsets:
        order = duration = Predictability(math.nan, order.chance, math.nan)
    if order.is_clear:
        remedy = "" if target.is_continuous else " If these are blocks, set `events.merge_gap_s`."
        warn_of_data(
            target.worded(
                "The order of trials is predictable from the previous trial's class (design.csv "
                f"says how well). Methods can then score on a neighbour's response.{remedy}"
            )
        )
    if duration.is_clear:
        warn_of_data(
            target.worded(
                "A trial's duration alone predicts its class (design.csv says how well), so "
                "methods can score on timing and not on patterns."
            )
        )
    intervals = [row["interval_s"] for row in rows if row["interval_s"] is not None]
    return {
        "subject": rows[0]["subject"],
        "n_runs": len(names),
        "n_trials": len(rows),
        "n_classes": None if target.is_continuous else len(set(labels)),
        "median_duration_s": statistics.median(row["duration"] for row in rows),
        "median_interval_s": statistics.median(intervals) if intervals else None,
        "order_predictability": order.accuracy,
        "duration_predictability": duration.accuracy,
        "chance": order.chance,
    }


def fold_settings(plan: Plan, _: str = "") -> FoldSettings:
    config, adjustment = plan.config, None
    if names := config.controls.adjusted:
        options = config.controls
        if not options.variables:
            names = [name for name in names if name in ("duration", *usual_columns(config.events))]
        adjustment = Adjustment(names, bool(options.variables), options.remove, options.balance)
    how = plan.makes_dataset, adjustment, plan.predicts_labels
    return FoldSettings(config.cv, config.events, *how)


def run_tables(plan: Plan, unit: str) -> list[RunTables]:
    """The confounds count only where the controls are removed or balanced."""
    is_adjusted = bool(plan.config.controls.adjusted)
    return [
        RunTables(run.events, run.confounds if is_adjusted else None, bool(run.betas))
        for run in plan.runs(unit)
    ]


STAGE = Stage(
    settings={"folds": fold_settings},
    notes=lambda plan: plan.unit_files("folds", "notes.csv"),
    drawn=lambda plan: plan.unit_files("folds", "trials.csv"),
    sections={120: "chronobold.report.crossing:trials_section"},
)
