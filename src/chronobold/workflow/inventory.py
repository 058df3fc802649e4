"""A study's inventory: surveyed, or foreseen where jobs are yet to write the dataset."""

from collections.abc import Sequence

from chronobold.core.errors import InputError, suggestion
from chronobold.datasets import download as haxby_layout
from chronobold.datasets.bids.discovery import Discovery
from chronobold.datasets.inventory import Inventory
from chronobold.datasets.options import RunSource
from chronobold.datasets.simulate import layout as simulated
from chronobold.stages.config import Config
from chronobold.stages.dataset import find_first_level


def _by_subject(runs: Sequence[RunSource]) -> dict[str, list[RunSource]]:
    grouped: dict[str, list[RunSource]] = {}
    for run in runs:
        grouped.setdefault(run.subject, []).append(run)
    return grouped


def survey_dataset(config: Config, common: Inventory | None = None) -> Inventory:
    """One of several analyses takes over what the `common` survey found in the images."""
    from chronobold.datasets.bids.survey import survey

    known, betas = (common._inspected, common._found) if common else ({}, None)

    def find() -> Discovery:
        nonlocal betas
        betas = betas or find_first_level(config, known)
        return betas

    events, has_betas = None if config.analyses else config.events, config.first_level.tool
    found = survey(config, events, config.preprocess, known, find if has_betas else None)
    runs = _by_subject(found.runs)
    return Inventory(
        list(runs),
        list(found.confounds),
        found.simulated,
        list(found.warnings),
        [dict(each) for each in (*found.excluded, *found.dropped_events)],
        kind=found.runs[0].kind,
        classes=found.classes,
        _runs=runs,
        has_onsets=all(run.betas.has_onsets for run in found.runs if run.betas),
        _inspected=known,
        _found=betas,
    )


def _chosen(config: Config, subjects: Sequence[str], study: str) -> list[str]:
    """The config's participants, however they are padded."""
    known = {subject.lstrip("0"): subject for subject in subjects}
    wanted = [label.removeprefix("sub-").lstrip("0") for label in config.participants or subjects]
    if unknown := [label for label in wanted if label not in known]:
        problem = f"The {study} has no participant '{unknown[0]}'."
        raise InputError("participants", problem, suggestion(unknown[0], subjects))
    return [subject for label, subject in known.items() if label in wanted]


def foresee_download(config: Config, root: str) -> Inventory:
    """The runs that the download is going to write."""
    if config.preprocess.confounds or config.cv.scheme == "subject":
        raise InputError(
            "download.dataset",
            "The Haxby dataset comes without confound tables, and in each subject's own space.",
            "Leave out `preprocess.confounds`, and decode within subjects.",
        )
    subjects = _chosen(config, haxby_layout.SUBJECTS, "Haxby dataset")
    runs = {subject: haxby_layout.runs(root, subject) for subject in subjects}
    return Inventory(subjects, [], False, _runs=runs)


def foresee_simulation(config: Config, root: str) -> Inventory:
    """The runs that the simulator is going to write."""
    options = config.simulation
    runs = [
        RunSource(
            name=files.name,
            subject=subject,
            session=files.session,
            run=files.run,
            space=files.space,
            bold=files.bold,
            sidecars=(files.sidecar,),
            events=files.events,
            confounds=files.confounds,
            confounds_sidecar=files.confounds_sidecar,
            mask=files.mask,
            shape=simulated.run_shape(options),
            kind=options.format,
            affine=tuple(map(tuple, simulated.affine(options))),
            tr_s=options.tr_s,
            n_trials=options.n_trials - options.n_nuisance,
            classes=tuple(options.classes),
        )
        for subject in _chosen(config, simulated.subjects(options), "simulated study")
        for files in simulated.run_files(options, root, subject)
    ]
    confounds = ["motion"] if config.preprocess.confounds is None else config.preprocess.confounds
    return Inventory(
        list(_by_subject(runs)), confounds, True, kind=options.format, _runs=_by_subject(runs)
    )
