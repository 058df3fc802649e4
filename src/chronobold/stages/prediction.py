"""A model of images, and predicting runs that it has not seen from their files."""

import hashlib
import itertools
import statistics
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from chronobold.cleaning import run as cleaning
from chronobold.core.arrays import Row
from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.core.errors import InputError, raise_all, suggestion
from chronobold.core.runs import Events, Run, Space, estimated_run
from chronobold.core.space import KINDS, Geometry, Grid
from chronobold.datasets.bids.censoring import MIN_COVERAGE, coverage
from chronobold.datasets.bids.checks import check_clock
from chronobold.datasets.bids.derivatives import derivative_folders, nearby_derivatives
from chronobold.datasets.bids.discovery import Discovery, RunFiles, find_runs
from chronobold.datasets.bids.events import Event, read_events, tidy_label, unknown_labels
from chronobold.datasets.bids.header import check_complete, read_header
from chronobold.datasets.bids.series import read_geometry, read_scans
from chronobold.datasets.bids.spelling import respell
from chronobold.datasets.bids.timing import Timing, timing_of
from chronobold.datasets.bids.tree import BidsTree
from chronobold.datasets.first_level.discovery import find_betas
from chronobold.datasets.first_level.options import FirstLevelOptions
from chronobold.datasets.first_level.volumes import (
    geometry_of,
    is_bare,
    map_digest,
    read_betas,
    run_digest,
)
from chronobold.datasets.options import BetaFiles, DatasetOptions, EventOptions, SourceFiles
from chronobold.io.files import PathLike, warn
from chronobold.io.formats import kind_of
from chronobold.io.maps import read_space, write_image
from chronobold.io.models import load_model, read_description, reading, write_decoder
from chronobold.io.nifti import iter_volumes
from chronobold.methods.base import Decoder

VOXELS, BRAIN = "voxels", "brain_mask"


@dataclass(frozen=True, kw_only=True)
class TrainingRecord:
    """What a model was trained on, in the form that its description holds.

    `entities` chose among each run's images. `shape` and `affine` are those images' grid, before
    any downsampling. `runs` holds each run's `image_digest` by its name.
    """

    method: str
    roi: str
    subjects: list[str]
    runs: dict[str, str]
    simulated: bool
    from_derivative: bool
    entities: dict[str, str]
    shape: list[int]
    affine: list[list[float]]
    trs_s: list[float]
    median_duration_s: float
    features: dict[str, Any]
    events: EventOptions
    preprocess: PreprocessOptions
    #: The keys of `first_level`, if the model learnt from betas.
    first_level: dict[str, Any] | None = None

    @classmethod
    def from_dict(cls, given: dict[str, Any]) -> "TrainingRecord":
        events, cleaning = EventOptions(**given["events"]), PreprocessOptions(**given["preprocess"])
        return replace(cls(**given), events=events, preprocess=cleaning)

    @property
    def grid(self) -> Grid:
        return Grid(tuple(self.shape), np.array(self.affine))


@dataclass(frozen=True, eq=False)
class Model:
    """The decoder's features are those of `space`.

    `brain_mask` is the file that took the place of each run's own mask in the training, if any.
    `drops_dark` is as for `clean_run`, and false for the models of releases that kept such voxels.
    """

    decoder: Decoder
    space: Space
    training: TrainingRecord
    brain_mask: str | None = None
    drops_dark: bool = True

    @property
    def geometry(self) -> Geometry:
        """That of the training runs, before any downsampling."""
        return self.space.places or self.training.grid

    def save(self, folder: PathLike) -> None:
        geometry = self.space.geometry
        write_image(Path(folder, VOXELS + geometry.extension), self.space.inside, geometry)
        if self.brain_mask:
            from chronobold.datasets.masks import read_mask

            mask = read_mask(self.brain_mask, self.geometry)
            write_image(Path(folder, BRAIN + geometry.extension), mask, self.geometry)
        more = {
            "training": asdict(self.training),
            "has_brain_mask": bool(self.brain_mask),
            "drops_dark_voxels": self.drops_dark,
        }
        write_decoder(self.decoder, Path(folder), more)

    @classmethod
    def load(cls, folder: PathLike) -> "Model":
        description, decoder = read_description(folder), load_model(folder)
        if "training" not in description:
            raise InputError(
                folder,
                "The model was fitted on arrays, so it knows neither a grid nor a cleaning.",
                "Use it from Python, with `chronobold.load_model`.",
            )
        with reading(folder):
            paths = [Path(folder, VOXELS + kind.extension) for kind in KINDS.values()]
            path = next(filter(Path.exists, paths), paths[0])
            space = read_space(path)
            if np.count_nonzero(space.inside) != decoder.n_features_in_:
                raise ValueError(f"{path.name} does not have a voxel for each weight")
            brain = str(Path(folder, BRAIN + space.geometry.extension))
            mask = brain if description["has_brain_mask"] else None
            training = TrainingRecord.from_dict(description["training"])
        return cls(decoder, space, training, mask, description.get("drops_dark_voxels", False))


def image_digest(path: PathLike | BetaFiles) -> str:
    """Tells a run by its first scans, or by its betas, under any name and compression."""
    if isinstance(path, BetaFiles):
        maps = (values for _, _, values in read_betas([path]) if (np.abs(values) > 0).any())
        return run_digest([map_digest(values) for values in maps])
    digest = hashlib.sha256()
    if kind_of(path) == "volume":
        scans = iter_volumes(path)
    else:  # in any order of the regions
        scans = (np.sort(scan) for scan in read_scans(path)[0] if np.isfinite(scan).any())
    for volume in itertools.islice(scans, 5):
        digest.update(volume.astype("<f4").tobytes())
    return digest.hexdigest()[:16]


COLUMNS = (
    "subject", "session", "run", "onset", "duration", "roi", "method", "label", "true",
    "predicted", "reason",
)  # fmt: skip
# Brain masks differ at their edges from run to run. More than this is another head position.
_MAX_MISSING = 0.25


def read_trials(path: str, options: EventOptions, name: str = "") -> list[Event]:
    """A run's events, with those of unknown class as trials whose label is empty."""
    unknown = unknown_labels(options)
    return [
        replace(event, role="trial", label="")
        if event.role == "nuisance" and event.label in unknown
        else event
        for event in read_events(path, options, name=name)
    ]


def predict_run(model: Model, files: RunFiles, events: Sequence[Event]) -> list[Row]:
    """A row for each trial. One whose response was not scanned has a `reason` and no prediction."""
    trials = [event for event in events if event.role == "trial"]
    if files.betas:
        run, covered = _of_betas(model, files.betas, trials), [(1.0, "")] * len(trials)
    else:
        run, covered = _of_scans(model, files, events)
    usable = np.array([share >= MIN_COVERAGE for share, _ in covered])
    run = run.restrict(usable)
    where = {"subject": files.subject, "session": files.session, "run": files.run}
    where |= {"roi": model.training.roi, "method": model.training.method}
    rows: list[Row] = [
        where
        | {"onset": trial.onset, "duration": trial.duration, "label": trial.source_label}
        | {"true": trial.label, "predicted": "", "reason": "" if is_usable else reason}
        for trial, is_usable, (_, reason) in zip(trials, usable, covered, strict=True)
    ]
    if not model.training.events.target:
        spelt = respell({trial.label for trial in trials}, list(map(str, model.decoder.classes_)))
        for row in rows:
            row["true"] = spelt[row["true"]]
    for index, found in zip(
        np.flatnonzero(usable), model.decoder.prediction_rows(run), strict=True
    ):
        rows[index] |= {name: cell for name, cell in found.items() if not name.startswith("score_")}
    return rows


def _of_scans(
    model: Model, files: RunFiles, events: Sequence[Event]
) -> tuple[Run, list[tuple[float, str]]]:
    """The cleaned run, and each trial's `coverage`."""
    header = read_header(files.bold)
    check_complete(files.bold, header)
    timing = timing_of(files.bold, header, files.sidecars, files.raw_bold)
    check_clock(files.events, events, timing)
    trials = [event for event in events if event.role == "trial"]
    _check_grid(model, files.bold, read_geometry(files.bold))
    _check_confounds(model.training, files)
    _warn_of_differences(model, files, timing, trials)
    run = _clean(model, files, events)
    censored = ["" if kept else "censored" for kept in run.filter.kept]
    return run, [coverage(trial, timing, censored) for trial in trials]


def _of_betas(model: Model, files: BetaFiles, trials: Sequence[Event]) -> Run:
    geometry, voxels = geometry_of(files), model.space.inside
    if files.reference or not is_bare(files.paths[0]) or geometry.shape != voxels.shape:
        _check_grid(model, files.paths[0], geometry, by_name=False)
    betas = np.zeros((len(files.paths), voxels.sum()), np.float32)
    for _, row, values in read_betas([files]):
        betas[row] = values[voxels]
    timing = Events(np.array([t.onset for t in trials]), np.array([t.duration for t in trials]))
    run = estimated_run(np.nan_to_num(betas), np.array(files.onsets), timing, files.has_onsets)
    is_present = np.isfinite(betas[run.scans]).all(axis=0) & betas[run.scans].any(axis=0)
    _check_voxels(files.paths[0], int((~is_present).sum()), betas.shape[1])
    return run


def _check_grid(model: Model, image: str, grid: Geometry, by_name: bool = True) -> None:
    by_name &= grid.kind == model.geometry.kind == "regions"
    if not by_name and not grid.matches(model.geometry):
        theirs, ours = str(grid), str(model.geometry)
        raise InputError(
            image,
            f"Its grid is not the model's: it has {theirs}, and the model "
            f"{ours if ours != theirs else 'the same in another orientation'}.",
            "Preprocess it into the space and the resolution of the training runs.",
        )


def _check_confounds(training: TrainingRecord, files: RunFiles) -> None:
    if training.preprocess.confounds and not files.confounds:
        raise InputError(
            files.bold,
            f"The run has no confound table, and the model's training runs were cleaned of "
            f"{', '.join(training.preprocess.confounds)}.",
            "Use fMRIPrep's output for this run, or train with `preprocess.confounds: []`.",
        )


def _warn_of_differences(
    model: Model, files: RunFiles, timing: Timing, trials: Sequence[Event]
) -> None:
    training = model.training
    if training.subjects != [files.subject] and len(training.subjects) == 1:
        message = f"The model learnt from sub-{training.subjects[0]} alone. Its voxels may mean"
        warn(files.bold, f"{message} something else in this participant.")
    if not np.isclose(training.trs_s, timing.tr_s, rtol=0.01).any():
        warn(files.bold, f"Its TR is {timing.tr_s:g} s, and the model's {training.trs_s[0]:g} s.")
    duration_s, known_s = statistics.median(t.duration for t in trials), training.median_duration_s
    if abs(duration_s - known_s) > max(2, known_s / 2):
        warn(
            files.events,
            f"Its trials last {duration_s:g} s, and those that the model learnt {known_s:g} s.",
        )


def _clean(model: Model, files: RunFiles, events: Sequence[Event]) -> Run:
    """The run in the model's voxels, through the workflow's own cleaning."""
    mask = model.brain_mask or files.mask
    inputs = SourceFiles(files.bold, files.sidecars, mask, files.confounds, files.confounds_sidecar)
    options, places = model.training.preprocess, model.space.places
    cleaned = cleaning.clean_run(inputs, options, events, places, model.drops_dark)
    voxels = model.space.inside
    timing, present = cleaned.timing, cleaned.mask[voxels]
    outside = cleaned.outside_mask[voxels]
    _check_voxels(files.bold, int((~present & ~outside).sum()), len(present))
    if outside.mean() > _MAX_MISSING:
        warn(
            files.bold,
            f"{outside.sum()} of the model's {len(outside)} voxels lie outside the head as "
            "computed from this run. They are used. Check its alignment with the training runs.",
        )
    series = np.zeros((timing.n_scans, len(present)), np.float32)
    series[:, present] = cleaned.series[:, voxels[cleaned.mask]]
    series[:, outside] = cleaned.outside_series[:, voxels[cleaned.outside_mask]]

    def those(role: str) -> Events:
        own = [event for event in events if event.role == role]
        kinds = np.array([event.label for event in own], str) if role == "nuisance" else None
        return Events(np.array([e.onset for e in own]), np.array([e.duration for e in own]), kinds)

    return Run(
        series=series,
        frame_times=timing.start_time_s + timing.tr_s * np.arange(timing.n_scans),
        filter=cleaned.filter,
        scans=cleaned.filter.kept,
        trials=those("trial"),
        nuisance=those("nuisance"),
        rest=those("rest"),
        subject=files.subject,
        space=model.space,
    )


def _check_voxels(bold: str, n_missing: int, n_voxels: int) -> None:
    problem = f"{n_missing} of the model's {n_voxels} voxels are flat or outside its brain mask."
    if n_missing > _MAX_MISSING * n_voxels:
        raise InputError(bold, problem, "Check that it is aligned with the training runs.")
    if n_missing:
        warn(bold, f"{problem} They count as zero.")


def _as_in_training(dataset: DatasetOptions, training: TrainingRecord) -> DatasetOptions:
    """Whatever the user left open is as it was for the training runs."""
    root = str(dataset.bids_dir)
    if dataset.derivatives_dir is None and training.from_derivative:
        folders = derivative_folders(root) or nearby_derivatives(BidsTree(root))
        if len(folders) > 1:
            remedy = f"Choose one with --derivatives: {', '.join(folders)}."
            raise InputError(root, "It has several folders of preprocessed images.", remedy)
        dataset = replace(dataset, derivatives_dir=next(iter(folders), None))
    if dataset.participants is None and len(training.subjects) == 1:
        dataset = replace(dataset, participants=training.subjects)
    return replace(dataset, **training.entities)  # type: ignore[arg-type]


def predict_dataset(model: Model, dataset: DatasetOptions, unknown: Sequence[str]) -> list[Row]:
    """The trials of the model's classes and those with `unknown` labels, in runs new to it."""
    training = model.training
    dataset = _as_in_training(dataset, training)
    if not training.first_level:
        return _predict_runs(model, dataset, find_runs(dataset), unknown)
    references = [model.brain_mask] if model.brain_mask else []
    with tempfile.TemporaryDirectory() as folder:
        options = FirstLevelOptions(**training.first_level)
        found, _ = find_betas(options, dataset, lambda _: references, folder)
        return _predict_runs(model, dataset, found, unknown)


def _predict_runs(
    model: Model, dataset: DatasetOptions, found: Discovery, unknown: Sequence[str]
) -> list[Row]:
    training = model.training
    options = replace(training.events, unknown=[*training.events.unknown, *unknown])
    raise_all(found.errors)
    runs = [(files, read_trials(files.events, options, files.name)) for files in found.runs]
    labels = sorted({event.source_label for _, events in runs for event in events})
    for label in (label for label in map(tidy_label, unknown) if label not in labels):
        raise InputError(
            "--unknown", f"No event has the label '{label}'.", suggestion(label, labels)
        )
    rows, seen, empty = [], [], []
    for files, events in runs:
        if all(event.role != "trial" for event in events):
            empty.append(files.name)
        elif image_digest(files.betas or files.bold) in training.runs.values():
            seen.append(files.name)
        else:
            rows += predict_run(model, files, events)
    if not rows and empty:
        raise InputError(
            str(dataset.bids_dir),
            "No new run has a trial of the model's classes, or with a label marked as unknown.",
            f"Name the trials to predict with --unknown. The labels are: {', '.join(labels[:30])}.",
        )
    if not rows:
        raise InputError(
            str(dataset.bids_dir),
            "Every chosen run trained the model, so its predictions would say nothing.",
            "Give it new runs. predictions.csv has the cross-validated predictions of these.",
        )
    for names, why in ((seen, "they trained the model"), (empty, "they have no trial to predict")):
        if names:
            more = f" and {len(names) - 3} more" if names[3:] else ""
            warn(f"Left out because {why}", f"{', '.join(names[:3])}{more}.")
    return rows
