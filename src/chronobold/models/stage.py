"""The model jobs: fit on all labelled runs, and predict the trials whose class is unknown."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from chronobold.decode.method import Method
from chronobold.errors import DataWarning, InputError
from chronobold.features.projections import Subset
from chronobold.folds.split import Fold
from chronobold.inference.refit import Refit
from chronobold.ingest.discovery import RunFiles
from chronobold.io.results import Row, write_csv
from chronobold.models.model import Model, Training, image_digest
from chronobold.models.new_runs import predict_run, read_trials
from chronobold.models.options import SAVABLE
from chronobold.models.store import restored, state_of
from chronobold.study import Study


def fit_model(
    refit: Refit, training: Training, brain_mask: str | None, without: str | None = None
) -> Model:
    """Fit on every run but the one named `without`, with the features folded into the weights."""
    study = refit.study
    pairs = zip(study.keys, study.labels, strict=True)
    train = [np.full(len(labels), key.name != without) for key, labels in pairs]
    if len(np.unique(np.concatenate(study.labels)[np.concatenate(train)])) < 2:
        raise InputError(
            str(without),
            "Its unknown trials need a model of other runs, and those have fewer than two classes.",
            "Add a labelled run. A model that has seen a run's scans cannot predict them fairly.",
        )
    fitted = refit.fit(Fold(0, train, [np.zeros_like(mask) for mask in train]), study.labels)
    state, voxels = state_of(fitted.decoder), study.mask.copy()
    if isinstance(fitted.projection, Subset):
        voxels[study.mask] = fitted.projection.kept
    else:
        weights = state["weights"].swapaxes(-1, -2)
        flat = fitted.projection.to_voxels("weights", weights.reshape(-1, weights.shape[-1]))
        voxels[study.mask] = used = flat.any(axis=0)
        state["weights"] = flat[:, used].reshape(*weights.shape[:-1], -1).swapaxes(-1, -2)
    decoder = restored(refit.method.build(), fitted.decoder.classes_, state)
    return Model(decoder, voxels, study.affine, training, brain_mask)


def describe(study: Study, known: dict[str, Any], images: Sequence[str]) -> Training:
    """`known` is what the plan can tell; `images` has the raw image of each of the study's runs."""
    used = [index for index, labels in enumerate(study.labels) if len(labels)]
    # Left open, the classes would take in any label that new data have.
    events = known["events"] | {"classes": known["events"]["classes"] or study.classes.tolist()}
    learnt = {
        "subjects": list(dict.fromkeys(study.keys[index].subject for index in used)),
        "runs": {study.keys[index].name: image_digest(images[index]) for index in used},
        "trs_s": sorted({round(study.runs[index].tr_s, 6) for index in used}),
        "median_duration_s": float(np.median(np.hstack([r.trials.durations for r in study.runs]))),
    }
    return Training.from_dict(known | learnt | {"events": events})


def refit_of(study: Study, settings: Any, kernel: Sequence[str]) -> Refit:
    return Refit(study, Method.from_settings(settings["method"]), kernel=next(iter(kernel), None))


def predict_unknown(refit: Refit, model: Model, runs: Sequence[RunFiles]) -> list[Row]:
    """The unknown trials of those `runs` that have any."""
    rows = []
    for files in runs:
        events = read_trials(files.events, model.training.events)
        if all(event.label for event in events):
            continue
        own = model
        # A model is fitted to the scans of its training runs, those of unknown trials included.
        if files.name in model.training.runs:
            own = fit_model(refit, model.training, model.brain_mask, without=files.name)
        rows += [row for row in predict_run(own, files, events) if not row.pop("true")]
    return rows


def list_models(models: Sequence[Row], unsaved: Sequence[str], table: str) -> None:
    write_csv(table, models)
    if unsaved:
        message = f"No model is saved for {', '.join(unsaved)}. These can be saved: {SAVABLE}."
        warnings.warn(message, DataWarning, stacklevel=2)
