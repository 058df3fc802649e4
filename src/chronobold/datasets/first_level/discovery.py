"""From `first_level` to runs of betas, each with a table that reads as an events file."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from chronobold.core.errors import InputError, raise_all
from chronobold.core.space import Geometry, Grid
from chronobold.datasets.bids.discovery import Discovery, Exclusion, exclusion
from chronobold.datasets.bids.header import Header, check_complete, read_header
from chronobold.datasets.bids.selection import resolve_labels
from chronobold.datasets.bids.series import fingerprint
from chronobold.datasets.bids.spelling import NO_LABEL
from chronobold.datasets.bids.timing import Timing, beta_timing
from chronobold.datasets.bids.tree import natural, output_name, parse_entities, unpadded
from chronobold.datasets.first_level import trials, volumes
from chronobold.datasets.first_level.afni import read_afni
from chronobold.datasets.first_level.feat import read_feat
from chronobold.datasets.first_level.glmsingle import read_glmsingle
from chronobold.datasets.first_level.options import (
    N_EVENTS,
    PLACEHOLDERS,
    Beta,
    FirstLevelOptions,
)
from chronobold.datasets.first_level.paths import matching_paths, subject_folders
from chronobold.datasets.first_level.spm import read_spm
from chronobold.datasets.masks import read_mask
from chronobold.datasets.options import MAX_TRIALS, BetaFiles, DatasetOptions, RunFiles
from chronobold.io.files import warn, write_text
from chronobold.io.nifti import is_plain_nifti, read_grid


def _read_images(path: str) -> list[Beta]:
    return [Beta("", path, volume) for volume in range(volumes.outline(path)[1])]


READERS: dict[str, Callable[[str], list[Beta]]] = {
    "spm": lambda path: read_spm(os.path.join(path, "SPM.mat") if os.path.isdir(path) else path),
    "fsl": read_feat,
    "afni": read_afni,
    "glmsingle": read_glmsingle,
    "images": _read_images,
}
#: Gives the images of a subject's config that could lend bare arrays their grid.
References = Callable[[str], Sequence[str]]
_ONLY_SUBJECT = "01"
#: The options that choose among runs, by the label that each reads.
_FILTERS = {"subject": "participants", "session": "sessions", "task": "task", "run": "runs"}


@dataclass(frozen=True)
class BetaRun:
    """`labels` are its subject, its run, and any session and task. `model` is the tool's file."""

    labels: dict[str, str]
    model: str
    betas: list[Beta]
    rows: list[trials.Cells]

    @property
    def name(self) -> str:
        return output_name({PLACEHOLDERS[key]: label for key, label in self.labels.items()})


def _is_wanted(root: str, dataset: DatasetOptions, known: Sequence[dict[str, str]]) -> list[bool]:
    """Whether the config's filters let each set of labels pass. A label that it lacks passes."""
    wanted = [True] * len(known)
    for key, option in _FILTERS.items():
        typed, present = getattr(dataset, option), sorted({own[key] for own in known if key in own})
        if typed and present:
            typed = [typed] if isinstance(typed, str) else typed
            chosen = resolve_labels(root, option, PLACEHOLDERS[key], typed, present)
            pairs = zip(wanted, known, strict=True)
            wanted = [ok and own.get(key, chosen[0]) in chosen for ok, own in pairs]
    return wanted


def _names(entry: str, labels: dict[str, str]) -> bool:
    """Whether an entry of `exclude` names all that has these labels."""
    own = {PLACEHOLDERS[key]: unpadded(label) for key, label in labels.items()}
    asked = parse_entities(entry.strip()) or {}
    return bool(asked) and all(own.get(key) == unpadded(label) for key, label in asked.items())


def _runs_of(
    model: str, labels: dict[str, str], options: FirstLevelOptions, root: str
) -> list[BetaRun]:
    betas = READERS[options.tool](model)
    rows: list[trials.Cells] = [{}] * len(betas)
    if options.trials:
        source, rows = trials.rows_for(model, labels, matching_paths(root, options.trials))
        if len(rows) != len(betas):
            raise InputError(
                model,
                f"It has {len(betas)} betas of trials, and {source} has {len(rows)} rows for them.",
                "Give the table a row for each beta, in their order. Label unwanted ones n/a.",
            )
    has_sessions = len({beta.run for beta in betas}) > 1
    if has_sessions and "run" in labels:
        problem = "It models several runs, and its path names one."
        raise InputError(model, problem, "Write {session} or {task} in place of {run}.")
    runs: dict[tuple[str, str], BetaRun] = {}
    for beta, row in zip(betas, trials.described(model, betas, rows, options.names), strict=True):
        run = beta.run if has_sessions else labels.get("run", row.get("run", beta.run or "1"))
        if run == NO_LABEL:
            warn(model, f"A beta of '{row.get('trial_type')}' belongs to no run, and is left out.")
            continue
        own = labels | {"run": trials.run_label(run)}
        if "session" not in own and row.get("session", "").strip() not in ("", NO_LABEL):
            own["session"] = row["session"].strip().removeprefix("ses-")
        found = runs.setdefault((own.get("session", ""), own["run"]), BetaRun(own, model, [], []))
        found.betas.append(beta)
        found.rows.append(row)
    return list(runs.values())


def read_runs(
    options: FirstLevelOptions, dataset: DatasetOptions
) -> tuple[list[BetaRun], list[Exclusion]]:
    """The runs that the `dataset`'s filters choose, and what is left out of those."""
    root = dataset.bids_dir or os.curdir
    models = matching_paths(root, options.pattern)
    if not models:
        raise InputError(
            f"first_level.{options.tool}",
            f"No file matches {os.path.abspath(os.path.join(root, options.pattern))}.",
            "Correct the path. A placeholder stands for letters and digits.",
        )
    known = [{"subject": _ONLY_SUBJECT} | labels for labels in models.values()]
    excluded = []
    for subject in subject_folders(root, options.pattern) if not dataset.participants else ():
        if all(own["subject"] != subject for own in known):
            warn(f"sub-{subject}", f"Its folder has no {os.path.basename(options.pattern)}.")
            excluded.append(exclusion(subject, "", "", "no first-level model"))
    runs, errors, unused = [], [], set(dataset.exclude)

    def is_excluded(labels: dict[str, str]) -> bool:
        if entries := {entry for entry in dataset.exclude if _names(entry, labels)}:
            unused.difference_update(entries)
            where = labels["subject"], labels.get("session", ""), labels.get("run", "")
            excluded.append(exclusion(*where, "listed under `exclude`"))
        return bool(entries)

    for model, labels, is_wanted in zip(
        models, known, _is_wanted(root, dataset, known), strict=True
    ):
        try:
            if is_wanted and not is_excluded(labels):
                runs += _runs_of(model, labels, options, root)
        except InputError as error:
            errors.append(error)
    raise_all(errors)
    for key, option in _FILTERS.items():
        if getattr(dataset, option) and not any(key in run.labels for run in runs):
            raise InputError(option, f"No run of betas has a {key}.", f"Leave `{option}` out.")
    chosen = zip(runs, _is_wanted(root, dataset, [run.labels for run in runs]), strict=True)
    runs = [run for run, is_wanted in chosen if is_wanted and not is_excluded(run.labels)]
    if unused and not any(getattr(dataset, option) for option in _FILTERS.values()):
        remedy = "Name a run or a participant by its entities, as in sub-03_run-2 or sub-07."
        raise InputError(root, f"`exclude` lists '{min(unused)}', which is no run.", remedy)
    return sorted(runs, key=lambda run: natural(run.name)), excluded


def _reference(model: str, shape: tuple[int, ...], images: Sequence[str]) -> str | None:
    """The first of the `images` that fits a bare array: by its shape, or as its mask."""
    for image in filter(os.path.isfile, images):
        grid = read_grid(image)
        is_list = shape[1:] == (1, 1) and image == images[0]
        if grid.shape == shape or (is_list and read_mask(image, grid).sum() == shape[0]):
            return image
    if not images:
        return None
    raise InputError(
        model,
        f"Its betas have the shape {shape} and no grid, and {images[0]} does not fit that.",
        "Set `preprocess.brain_mask` to an image on the grid of GLMsingle's input.",
    )


def _geometries(
    runs: Sequence[BetaRun], references: References
) -> Iterator[tuple[Geometry, str | None]]:
    """Each run's, with its reference if it needs one. A subject's files must all have the same."""
    known: dict[str, tuple[Geometry, str | None]] = {}
    firsts: dict[str, str] = {}
    for run in runs:
        subject = run.labels["subject"]
        for path in dict.fromkeys(beta.file for beta in run.betas if beta.file not in known):
            geometry, reference = volumes.outline(path)[0], None
            if volumes.is_bare(path):
                reference = _reference(path, geometry.shape, references(subject))
                geometry = read_grid(reference) if reference else geometry
            elif isinstance(geometry, Grid) and is_plain_nifti(path):
                check_complete(path, read_header(path))
            known[path] = geometry, reference
            first = firsts.setdefault(subject, path)
            if not geometry.matches(known[first][0]):
                raise InputError(
                    path,
                    f"It is not on the grid of {first}: it has {geometry}, and that has "
                    f"{known[first][0]}.",
                    "Bring all of a subject's runs to one space before their model is estimated.",
                )
        yield known[run.betas[0].file]


def _write_table(path: str, run: BetaRun) -> tuple[list[int], list[float], bool]:
    order, onsets, has_onsets = trials.in_order(run.rows)
    named = (name for row in run.rows for name in row if name not in ("subject", "session", "run"))
    columns = list(dict.fromkeys(["onset", "duration", *named, "file", "volume"]))
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(columns)
    for index, onset in zip(order, onsets, strict=True):
        beta = run.betas[index]
        row = {"file": os.path.basename(beta.file), "volume": str(beta.volume)} | run.rows[index]
        row |= {"onset": repr(onset)} | ({} if has_onsets else {N_EVENTS: NO_LABEL})
        writer.writerow(row.get(name) or NO_LABEL for name in columns)
    try:
        with open(path, encoding="utf-8", newline="") as stream:
            is_written = stream.read() == text.getvalue()
    except (OSError, ValueError):
        is_written = False
    if not is_written:
        write_text(path, text.getvalue())
    return order, onsets, has_onsets


def find_betas(
    options: FirstLevelOptions, dataset: DatasetOptions, references: References, folder: str
) -> tuple[Discovery, dict[str, Geometry]]:
    """The runs, and each one's geometry by its name. Their tables are written into the `folder`."""
    runs, excluded = read_runs(options, dataset)
    has_tasks = len({run.labels.get("task") for run in runs}) > 1
    found, geometries = [], {}
    for run, (geometry, reference) in zip(runs, _geometries(runs, references), strict=True):
        if run.name in geometries or len(run.betas) > MAX_TRIALS:
            problem = f"It has more than {MAX_TRIALS:,} betas in a run, or repeats {run.name}."
            raise InputError(run.model, problem, "Give each run a label of its own.")
        table = os.path.join(folder, f"{run.name}_betas.tsv")
        order, onsets, has_onsets = _write_table(table, run)
        betas = [run.betas[index] for index in order]
        paths, numbers = zip(*((beta.file, beta.volume) for beta in betas), strict=True)
        label = run.name[run.name.find("task-") :] if has_tasks else run.labels["run"]
        files = RunFiles(
            name=run.name,
            subject=run.labels["subject"],
            session=run.labels.get("session", ""),
            run=label,
            space=next(iter(re.findall(r"_space-([A-Za-z0-9]+)", os.path.basename(paths[0]))), ""),
            bold=reference or paths[0],
            sidecars=(),
            events=table,
            confounds=None,
            confounds_sidecar=None,
            mask=None,
            betas=BetaFiles(paths, numbers, tuple(onsets), has_onsets, reference),
        )
        found.append(files)
        geometries[run.name] = geometry
    return Discovery(tuple(found), tuple(excluded), ()), geometries


def inspected(run: RunFiles, geometry: Geometry) -> tuple[Header, Timing, list[Warning | str]]:
    """What the survey would have read from a run's image."""
    assert run.betas is not None
    count, is_grid = len(run.betas.paths), isinstance(geometry, Grid)
    affine = tuple(map(tuple, geometry.affine.tolist())) if isinstance(geometry, Grid) else ()
    shape, places = (*(*geometry.shape, 1, 1)[:3], count), "" if is_grid else fingerprint(geometry)
    header = Header(shape, affine, 0.0, "", 0, kind=geometry.kind, places=places)
    return header, beta_timing(run.betas), []
