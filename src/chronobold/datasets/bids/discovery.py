"""Finding the files of every chosen run, from names alone: images may be empty or absent links."""

import os
import re
from collections import Counter
from dataclasses import dataclass

from chronobold.core.errors import InputError, raise_all
from chronobold.datasets.bids import selection, xcpd
from chronobold.datasets.bids import timing as provenance
from chronobold.datasets.bids.derivatives import derivative_folders, nearby_derivatives
from chronobold.datasets.bids.tree import (
    BidsFile,
    BidsTree,
    Entities,
    acquisition,
    natural,
    output_name,
    parse_entities,
)
from chronobold.datasets.options import DatasetOptions, RunFiles
from chronobold.io.files import read_text, warn

Exclusion = dict[str, str]


@dataclass(frozen=True)
class Discovery:
    """`errors` are about the runs that are missing from `runs`. The caller must raise them."""

    runs: tuple[RunFiles, ...]
    excluded: tuple[Exclusion, ...]
    errors: tuple[InputError, ...]


def exclusion(subject: str, session: str, run: str, reason: str) -> Exclusion:
    return {"subject": subject, "session": session, "run": run, "reason": reason}


def no_images(layout: BidsTree) -> InputError:
    folders = derivative_folders(layout.root) or nearby_derivatives(layout)
    return InputError(
        layout.root,
        "It holds no image named sub-*/[ses-*/]func/*_bold.nii[.gz], and no surfaces, "
        "grayordinates or tables of region series.",
        f"Set derivatives_dir to {' or '.join(folders)}."
        if folders
        else "Give the folder that holds the sub-* folders.",
    )


def _order(entities: Entities) -> tuple[object, ...]:
    entities = {"run": "1", **entities}
    return tuple(
        natural(entities.get(key, "")) for key in ("sub", "ses", "task", "run", "acq", "ce", "dir")
    )


def _run_labels(acquisitions: list[Entities]) -> dict[tuple[str, ...], str]:
    """Each acquisition's run number, with the entities that tell equal numbers apart."""
    sessions: dict[tuple[str, ...], list[Entities]] = {}
    for entities in acquisitions:
        sessions.setdefault(acquisition(entities)[:2], []).append(entities)
    labels = {}
    for runs in sessions.values():
        numbers = [entities.get("run", "1") for entities in runs]
        keys = ["task", "acq", "ce", "dir"]
        keys = [key for key in keys if len({run.get(key) for run in runs}) > 1]
        keys = keys if len(set(numbers)) < len(numbers) else []
        for number, entities in zip(numbers, runs, strict=True):
            extra = [f"{key}-{entities[key]}" for key in keys if key in entities]
            labels[acquisition(entities)] = "_".join([number, *extra])
    return labels


def _check_name(image: BidsFile) -> None:
    named = tuple(f"{key}-{image.entities[key]}" for key in ("sub", "ses") if key in image.entities)
    if named != image.folder[:-1]:
        problem = "The subject or session in its name is not that of its folder."
        raise InputError(image.path, problem, "Rename or move the file.")
    if not all(re.fullmatch(r"(sub|ses)-[A-Za-z0-9+]+", each) for each in named):
        problem = "Its subject or session label has characters that BIDS does not allow."
        raise InputError(image.path, problem, "Use letters and digits only.")


def _near_misses(image: BidsFile, raw: BidsTree) -> list[str]:
    """Files in the run's folder that look like its events, but are not named as such."""
    folder = os.path.join(raw.root, *image.folder)
    own = {"run": "1", **image.entities}
    found = []
    for name in sorted(os.listdir(folder)) if os.access(folder, os.R_OK) else ():
        stem, _, ending = name.rpartition("_")
        named = parse_entities(stem) or {}
        agrees = all(own.get(k, v).casefold() == v.casefold() for k, v in named.items())
        if agrees and "event" in ending.casefold() and not ending.endswith(".json"):
            found.append(name)
    return found


def _events_file(image: BidsFile, raw: BidsTree, source: BidsTree) -> str:
    paths = raw.events(image) or source.events(image)
    if not paths:
        remedy = "Add an _events.tsv with the run's entities, or list the run under `exclude`."
        if near := _near_misses(image, raw):
            remedy = f"If {near[0]} is meant, end its name in _events.tsv, with no entity that "
            remedy += "the image lacks. Otherwise add one, or list the run under `exclude`."
        raise InputError(image.path, f"No events file in {raw.root} applies to this run.", remedy)
    for other in paths[1:]:
        if read_text(other).split() != read_text(paths[0]).split():
            raise InputError(
                paths[0],
                f"It and {os.path.basename(other)} are events of the same scans, and they differ.",
                "Keep one, and take `echo`, `part` and `rec` out of its name.",
            )
    return paths[0]


def _run_files(image: BidsFile, run: str, raw: BidsTree, source: BidsTree) -> RunFiles:
    _check_name(image)
    events = _events_file(image, raw, source)
    sidecars = source.inherited(image, "sidecar")
    raw_bold = provenance.raw_image(raw.root, image)
    if xcpd.is_output(source.root, image):
        sidecars = xcpd.timing_records(source.root, image, sidecars, raw_bold) + sidecars
    if source is not raw:
        sidecars = raw.source_sidecars(image) + sidecars
    confounds = source.companion(image, "confounds")
    about = confounds and confounds.removesuffix(".tsv") + ".json"
    return RunFiles(
        name=output_name(image.entities),
        subject=image.entities["sub"],
        session=image.entities.get("ses", ""),
        run=run,
        space=image.entities.get("space", ""),
        bold=image.path,
        sidecars=provenance.records(source.root, image.folder[0]) + tuple(sidecars),
        raw_bold=raw_bold,
        events=events,
        confounds=confounds,
        confounds_sidecar=about if about and os.path.lexists(about) else None,
        mask=source.companion(image, "mask") if image.kind == "volume" else None,
    )


def _indistinct(runs: list[RunFiles]) -> list[InputError]:
    # Case-blind, as some file systems are.
    names = Counter(run.name.casefold() for run in runs)
    labels = Counter((run.subject, run.session, run.run) for run in runs)
    return [
        InputError(run.bold, "Its name hardly differs from another run's.", "Number the runs.")
        for run in runs
        if names[run.name.casefold()] > 1 or labels[run.subject, run.session, run.run] > 1
    ]


def _is_a_run(image: BidsFile, others: list[BidsFile], raw: BidsTree) -> bool:
    """Whether the raw dataset has an image for it, or its own events, which the `others` lack."""
    if provenance.raw_image(raw.root, image):
        return True
    try:
        events = raw.events(image)
        is_own = bool(events) and raw.is_own(events[0], image)
        return is_own and all(raw.events(other) not in (events, []) for other in others)
    except InputError:  # reported when the run is used
        return True


def _without_joined(raw: BidsTree, source: BidsTree) -> list[BidsFile]:
    """The source's images, but for those that join runs, whose scans would be counted twice."""
    joined = set()
    for image, parts in xcpd.joined_files(source.images):
        if _is_a_run(image, parts, raw):
            continue
        joined.add(image.path)
        has_first_run = any(part.entities.get("run") == "1" for part in parts)
        if not has_first_run and not xcpd.is_output(source.root, image):
            warn(
                image.path,
                "It is taken to join the runs beside it, and is left out. If it is a run, put "
                "`run` in its name.",
            )
    return [image for image in source.images if image.path not in joined]


def _open(options: DatasetOptions) -> tuple[BidsTree, BidsTree]:
    """The raw dataset, and the one that the images come from."""
    if options.bids_dir is None:
        raise InputError("bids_dir", "No dataset is given.", "Set bids_dir in the config.")
    raw = source = BidsTree(options.bids_dir)
    if options.derivatives_dir is not None:
        if os.path.realpath(options.derivatives_dir) != os.path.realpath(raw.root):
            source = BidsTree(options.derivatives_dir)
    elif raw.images and (folders := derivative_folders(raw.root) or nearby_derivatives(raw)):
        warn(
            "derivatives_dir", f"It is not set, so raw images are used, not those in {folders[0]}."
        )
    if not source.images:
        raise no_images(source)
    source.images = _without_joined(raw, source)
    return raw, source


def _subjects(raw: BidsTree, source: BidsTree, options: DatasetOptions) -> list[str]:
    subjects = sorted({*raw.subjects, *source.subjects}, key=natural)
    if options.participants is not None:
        asked = selection.resolve_labels(
            raw.root, "participants", "sub", options.participants, subjects
        )
        subjects = [subject for subject in subjects if subject in asked]
    raise_all(raw.unreadable(subjects) + source.unreadable(subjects))
    for file in raw.misnamed + (source.misnamed if source is not raw else []):
        if not file.folder or file.folder[0].removeprefix("sub-") in subjects:
            warn(file.path, "The file is ignored: its name or its folder does not follow BIDS.")
    return subjects


def _is_excluded(subject: str, images: list[BidsFile], unwanted: set[tuple[str, ...]]) -> bool:
    """Whether `exclude` lists all that the participant has."""
    own = {acquisition(image.entities) for image in images if image.folder[0] == f"sub-{subject}"}
    return bool(own) and own <= unwanted


def find_runs(options: DatasetOptions) -> Discovery:
    """The chosen runs in natural order, and those of the task that are left out."""
    raw, source = _open(options)
    subjects = _subjects(raw, source, options)
    everything = source.images + (raw.images if source is not raw else [])
    unwanted = selection.excluded_acquisitions(raw.root, everything, options.exclude)
    folders = {f"sub-{subject}" for subject in subjects}
    images = selection.choose_kind(source.root, source.images, options)
    images = [image for image in images if image.folder[0] in folders]
    if not images:
        problem = "None of the chosen participants has a BOLD image here."
        raise InputError(source.root, problem, "Check `participants`.")
    tasks = selection.choose_tasks(source.root, images, options.task)
    # Raw images count too, so that a run which preprocessing lost is reported.
    of_task = [image for image in everything if image.folder[0] in folders]
    of_task = selection.keep(of_task, "task", tasks)
    labels = _run_labels(list({acquisition(i.entities): i.entities for i in of_task}.values()))
    asked = selection.choose_runs(source.root, of_task, options)
    available = {image.path for image in images}
    usable = [i for i in asked if i.path in available and acquisition(i.entities) not in unwanted]
    versions = selection.choose_versions(source.root, usable, options) if usable else []
    chosen = {acquisition(image.entities): image for image in versions}

    runs, excluded, errors = [], [], []
    ordered = sorted(asked, key=lambda image: _order(image.entities))
    names = {acquisition(image.entities): output_name(image.entities) for image in ordered}
    for key in names:
        if key in chosen:
            try:
                runs.append(_run_files(chosen[key], labels[key], raw, source))
            except InputError as error:
                errors.append(error)
        elif key in unwanted:
            excluded.append(exclusion(key[0], key[1], labels[key], "listed under exclude"))
        else:
            reason = "it has no image of the chosen kind (preprocessed, space, echo, ...)"
            excluded.append(exclusion(key[0], key[1], labels[key], reason))
            warn(names[key], f"The run is left out: {reason}.")
    present = {image.folder[0] for image in asked}
    for subject in subjects:
        if f"sub-{subject}" not in present:
            reason = f"no chosen run of task {' or '.join(tasks)}"
            excluded.append(exclusion(subject, "", "", reason))
            if not _is_excluded(subject, everything, unwanted):
                warn(f"sub-{subject}", f"The participant is left out, with {reason}.")
    return Discovery(tuple(runs), tuple(excluded), tuple(errors + _indistinct(runs)))
