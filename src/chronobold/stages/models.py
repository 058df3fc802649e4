"""The model jobs: fit on all labelled runs, and predict the trials whose class is unknown."""

import itertools
import os
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cache
from typing import Any

import numpy as np

from chronobold.core.arrays import Row
from chronobold.core.errors import DataWarning, InputError
from chronobold.core.folds import Fold
from chronobold.core.options import option
from chronobold.datasets.bids.discovery import RunFiles, find_runs
from chronobold.datasets.bids.selection import VERSIONS
from chronobold.datasets.bids.tree import kind_of_name, parse_entities
from chronobold.datasets.options import BetaFiles
from chronobold.evaluation.crossing import TRAINS
from chronobold.evaluation.engine import CrossValidation
from chronobold.evaluation.steps import StoredKernel
from chronobold.evaluation.study import Method, Study
from chronobold.io.layout import GROUP
from chronobold.io.matrices import read_kernel
from chronobold.io.models import SAVABLE, ModelOptions, can_be_saved, restored, state_of
from chronobold.io.results import write_csv
from chronobold.methods.features.projections import Subset
from chronobold.stages.dataset import (
    beside_image,
    beta_files,
    files_of_runs,
    find_first_level,
    paths_in,
    with_companions,
)
from chronobold.stages.prediction import (
    Model,
    TrainingRecord,
    image_digest,
    predict_run,
    read_trials,
)
from chronobold.stages.stage import Plan, Stage


def fit_model(
    validation: CrossValidation,
    training: TrainingRecord,
    brain_mask: str | None,
    without: str | None = None,
) -> Model:
    """Fit on every run but the one named `without`, with the features folded into the weights."""
    study = validation.study
    train = [np.full(len(labels), True) for labels in study.labels]
    for run, key in enumerate(study.keys):
        for trial in range(len(train[run])):
            side = study.about(run, trial).get("cv_side", "both")
            train[run][trial] = key.name != without and side in TRAINS
    if not study.target.can_be_learnt(list(map(np.compress, train, study.labels))):
        raise InputError(
            str(without),
            "Its unknown trials need a model of other runs, and those have fewer than two labels.",
            "Add a labelled run. A model that has seen a run's scans cannot predict them fairly.",
        )
    fold = validation.prepare(Fold(0, train, [np.zeros_like(mask) for mask in train]))
    fitted = fold.fit()
    state = state_of(fitted)
    if isinstance(fold.projection, Subset):
        used = fold.projection.kept
    else:
        weights = state["weights"].swapaxes(-1, -2)
        flat = fold.projection.to_voxels("weights", weights.reshape(-1, weights.shape[-1]))
        used = np.asarray(flat.any(axis=0))
        state["weights"] = flat[:, used].reshape(*weights.shape[:-1], -1).swapaxes(-1, -2)
    decoder = restored(validation.method.build(), fitted.classes_, state)
    return Model(decoder, study.space.select(used), training, brain_mask)


def describe(
    study: Study, known: dict[str, Any], images: Sequence[str | BetaFiles]
) -> TrainingRecord:
    """`known` is what the plan can tell; `images` has the raw image of each of the study's runs."""
    used = [index for index, labels in enumerate(study.labels) if len(labels)]
    # Left open, the classes would take in any label that new data have.
    classes = None if study.target.is_continuous else study.classes.tolist()
    events = known["events"] | {"classes": known["events"]["classes"] or classes}
    learnt = {
        "subjects": list(dict.fromkeys(study.keys[index].subject for index in used)),
        "runs": {study.keys[index].name: image_digest(images[index]) for index in used},
        "trs_s": sorted({round(study.runs[index].tr_s, 6) for index in used}),
        "median_duration_s": float(np.median(np.hstack([r.trials.durations for r in study.runs]))),
    }
    return TrainingRecord.from_dict(known | learnt | {"events": events})


def validation_of(study: Study, method: Method, kernel: Sequence[str]) -> CrossValidation:
    return CrossValidation(study, method, StoredKernel(read_kernel(next(iter(kernel), None), 0)))


def predict_unknown(
    validation: CrossValidation, model: Model, runs: Sequence[RunFiles]
) -> list[Row]:
    """The unknown trials of those `runs` that have any."""
    rows = []
    for files in runs:
        events = read_trials(files.events, model.training.events, files.name)
        if all(event.label for event in events):
            continue
        own = model
        # A model is fitted to the scans of its training runs, those of unknown trials included.
        if files.name in model.training.runs:
            own = fit_model(validation, model.training, model.brain_mask, without=files.name)
        rows += [row for row in predict_run(own, files, events) if not row.pop("true")]
    return rows


@dataclass(frozen=True)
class Listing:
    """The rows of models.csv, and the names of the methods that cannot be saved."""

    models: Sequence[Row]
    unsaved: Sequence[str]


def list_models(listing: Listing, table: str) -> None:
    write_csv(table, listing.models)
    if unsaved := listing.unsaved:
        message = f"No model is saved for {', '.join(unsaved)}. These can be saved: {SAVABLE}."
        warnings.warn(message, DataWarning, stacklevel=2)


def _record(plan: Plan, method: str) -> dict[str, Any]:
    config = plan.config
    cleaning = {"confounds": plan.inventory.confounds, "brain_mask": None, "save_4d": False}
    return {
        "method": plan.methods[method],
        "simulated": plan.inventory.simulated,
        "from_derivative": bool(config.derivatives_dir or not config.bids_dir),
        "entities": {key: value for key in VERSIONS if (value := getattr(config, key))},
        "features": asdict(plan.features(method)),
        # They choose among this study's trials, and new data need not have their columns.
        "events": asdict(replace(config.events, where=None, keep=[])),
        "preprocess": asdict(config.preprocess) | cleaning,
        "first_level": asdict(config.first_level) if config.first_level.tool else None,
    }


def _listing(plan: Plan, _: str) -> Listing:
    where = zip(_cases(plan), _files(plan, "model"), strict=True)
    models = [
        {"unit": unit, "roi": plan.rois[roi], "method": plan.methods[method]}
        | {"folder": os.path.relpath(folder, plan.layout.study)}
        for (unit, roi, method), folder in where
    ]
    unsaved = [plan.methods[m] for m, decoder in plan.decoders.items() if not can_be_saved(decoder)]
    return Listing(models, unsaved)


def training(plan: Plan, unit: str, roi: str, method: str) -> dict[str, Any]:
    """The part of a model's `Training` that is known before any job."""
    known, first = _record(plan, method), plan.runs(unit)[0]
    return known | {
        "roi": plan.rois[roi],
        "entities": known["entities"] | {"space": first.space or "none"} | _seg(first.bold),
        "shape": list(first.shape[:3]),
        "affine": [list(row) for row in first.affine],
    }


def _seg(bold: str) -> dict[str, str]:
    entities = parse_entities(kind_of_name(os.path.basename(bold))[1]) or {}
    return {key: entities[key] for key in ("seg", "den") if key in entities}


def brain_mask(plan: Plan, unit: str) -> list[str]:
    """The config's brain mask, if it is the same for all of the unit's runs."""
    given = plan.config.preprocess.brain_mask
    paths = {plan.resolve(given, run.subject) for run in plan.runs(unit)} if given else set()
    return list(paths) if len(paths) == 1 else []


def images(plan: Plan, unit: str) -> list[str | BetaFiles]:
    return [run.betas or run.bold for run in plan.runs(unit)]


def training_files(plan: Plan, unit: str) -> list[str]:
    is_plain = plan.kind == "volume" and not plan.config.first_level.tool
    runs = paths_in(images(plan, unit)) if is_plain else files_of_runs(plan, "preprocess", unit)
    return runs + with_companions(plan, brain_mask(plan, unit))


@cache
def _found(plan: Plan) -> tuple[RunFiles, ...]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the survey has reported these
        return (find_first_level if plan.config.first_level.tool else find_runs)(plan.config).runs


def candidates(plan: Plan, unit: str) -> list[dict[str, Any]]:
    """The fields of every run that may hold unknown trials. The plan's own runs all have labels."""
    runs = _found(plan) if plan.config.bids_dir else plan.runs(unit)
    return [
        {option_field.name: getattr(run, option_field.name) for option_field in fields(RunFiles)}
        for run in runs
        if unit in (GROUP, f"sub-{run.subject}")
    ]


def candidate_files(plan: Plan, unit: str) -> list[str]:
    labels = ("name", "subject", "session", "run", "space")
    runs = candidates(plan, unit)
    paths = paths_in([value for run in runs for key, value in run.items() if key not in labels])
    paths += [path for run in runs if run["betas"] for path in beta_files(run["betas"])]
    return paths + [path for run in runs for path in beside_image(plan, run["bold"])]


def _cases(plan: Plan) -> list[tuple[str, str, str]]:
    asked = plan.config.models.save or plan.config.events.unknown
    methods = [method for method, each in plan.decoders.items() if asked and can_be_saved(each)]
    return list(itertools.product(plan.units, plan.rois, methods))


def _files(plan: Plan, suffix: str) -> list[str]:
    return [plan.layout.of_method(suffix, *case, "models") for case in _cases(plan)]


def folders(plan: Plan) -> list[str]:
    return _files(plan, "model")


def predictions(plan: Plan, suffix: str = "unknown.csv") -> list[str]:
    return _files(plan, suffix) if plan.config.events.unknown else []


def study_targets(plan: Plan) -> list[str]:
    wanted = {"models.csv": folders(plan), "unknown_trials.csv": predictions(plan)}
    return [plan.layout.top(name) for name, parts in wanted.items() if parts]


def notes(plan: Plan) -> list[str]:
    listing = [plan.layout.top(".chronobold/models_notes.csv")] if folders(plan) else []
    return [*_files(plan, "model_notes.csv"), *predictions(plan, "unknown_notes.csv"), *listing]


STAGE = Stage(
    options={"models": option(ModelOptions(), "Saved models, and trials without labels.")},
    settings={"model": lambda plan, method: plan.method(method), "models": _listing},
    unit_targets=lambda plan: folders(plan) + predictions(plan),
    study_targets=study_targets,
    notes=notes,
)
