"""Where studies keep their preprocessed runs: in the raw dataset, beside it, or around it."""

import glob
import os
from collections.abc import Iterable, Iterator

from chronobold.datasets.bids.tree import BidsTree, current_name, kind_of_name, parse_entities
from chronobold.io.formats import FSAVERAGE5, kind_of

_INSIDE = (
    "derivatives/*",
    "derivatives/*/fmriprep*",
    "derivatives/fmriprep*/[!s]*",
    "derivatives",
    "fmriprep*",
)
_RAW_NAMES = ("rawdata", "sourcedata/raw", "sourcedata", "bids", "BIDS", "raw", "inputs/*")


def _functional(folder: str, pattern: str) -> Iterator[str]:
    for level in ("func", "ses-*/func"):
        yield from glob.iglob(os.path.join(glob.escape(folder), "sub-*", level, pattern))


def _has_images(folder: str, mark: str) -> bool:
    names = (current_name(os.path.basename(path)) for path in _functional(folder, "*_bold*.nii*"))
    return any(mark in name and "_bold.nii" in name for name in names)


def _has_others(folder: str) -> bool:
    """Surfaces, grayordinates and regions are always derived, whatever their `desc`."""
    names = map(os.path.basename, _functional(folder, "*"))
    return any(kind_of(name) != "volume" and kind_of_name(name)[0] == "bold" for name in names)


def _holding(folders: list[str], mark: str) -> list[str]:
    """Those with runs. Where the `mark` asks for fMRIPrep's volumes, others count only without."""
    volumes = [folder for folder in folders if _has_images(folder, mark)]
    if volumes and mark == "_desc-preproc_":
        return volumes
    return [folder for folder in folders if folder in volumes or _has_others(folder)]


def _below(root: str, patterns: Iterable[str]) -> list[str]:
    found = (sorted(glob.glob(os.path.join(glob.escape(root), pattern))) for pattern in patterns)
    return _distinct(folder for folders in found for folder in folders)


def _distinct(folders: Iterable[str]) -> list[str]:
    """A link to a folder is no second choice."""
    by_target: dict[str, str] = {}
    for folder in folders:
        by_target.setdefault(os.path.realpath(folder), folder)
    return list(by_target.values())


def derivative_folders(root: str, mark: str = "_desc-preproc_") -> list[str]:
    """Folders below `root` that hold runs with `mark` in their names."""
    return _holding(_below(root, _INSIDE), mark)


def _studies_around(folder: str) -> list[str]:
    """The folders that could hold both this one and its counterpart, the nearest first."""
    parent = os.path.dirname(os.path.abspath(folder))
    found = [parent]
    if os.path.basename(parent) in ("sourcedata", "inputs", "derivatives"):
        found.append(os.path.dirname(parent))
    elif os.path.basename(os.path.dirname(parent)) == "derivatives":
        found.append(os.path.dirname(os.path.dirname(parent)))
    return found


def _belongs(derived: str, raw: BidsTree) -> bool:
    """A neighbour may be another study's: it must hold a run that the dataset has events for."""
    if not os.access(derived, os.R_OK) or os.path.samefile(derived, raw.root):
        return False
    images = BidsTree(derived).images
    return any(
        image.entities.get("sub") in raw.subjects and raw.has_events(image) for image in images
    )


def nearby_derivatives(raw: BidsTree, mark: str = "_desc-preproc_") -> list[str]:
    """As `derivative_folders`, outside the dataset: `derivatives/` beside `rawdata/`, say."""
    studies = _studies_around(raw.root)
    folders = [each for study in studies for each in (*_below(study, _INSIDE), study)]
    return [each for each in _holding(_distinct(folders), mark) if _belongs(each, raw)]


def derivatives_of(raw: BidsTree, given: str | None) -> list[str]:
    """Every folder of derived runs that a new config could name."""
    if given is None:
        inside = derivative_folders(raw.root, "_desc-")
        return _distinct(inside + nearby_derivatives(raw, "_desc-"))
    if _holding([given], ""):
        return [given]
    below = _below(given, ("*", "*/fmriprep*", *_INSIDE))
    return _holding(below, "_desc-") or [given]


def _has_events(folder: str) -> bool:
    shared = glob.iglob(os.path.join(glob.escape(folder), "*_events.tsv"))
    return any(shared) or any(_functional(folder, "*_events.tsv"))


def raw_dataset(folder: str) -> tuple[str, str | None]:
    """The dataset that a study's top folder or a derivative stands for, and that derivative."""
    if _has_events(folder) or not os.path.isdir(folder):
        return folder, None
    candidates = _below(folder, _RAW_NAMES)
    if not _holding([folder], "_desc-"):
        is_top = not _below(folder, ["sub-*/"])
        return next(
            (candidate for candidate in candidates if is_top and _has_events(candidate)), folder
        ), None
    for study in _studies_around(folder):
        candidates += [study, *_below(study, _RAW_NAMES)]
    for each in candidates:
        if _has_events(each) and _belongs(folder, BidsTree(each)):
            return each, folder
    return folder, None


_MESH_DENSITIES = {"91k": "32k", "170k": "59k"}


def find_mesh(bold: str) -> str | None:
    """The surface of a run's vertices, as `read_meshes` takes it, if one is at hand."""
    run = parse_entities(kind_of_name(os.path.basename(bold))[1]) or {}
    space, density = run.get("space", "fsnative"), run.get("den")
    if space == FSAVERAGE5 or (space, density) == ("fsaverage", "10k"):
        return FSAVERAGE5
    above = os.path.dirname(os.path.dirname(bold))
    folders = [above, os.path.dirname(above)] if "ses" in run else [above]
    patterns = [f"{level}/*_hemi-L_*midthickness.surf.gii" for level in ("anat", "ses-*/anat")]
    for path in (path for folder in folders for path in _below(folder, patterns)):
        folder, name = os.path.split(path)
        own = parse_entities(name.rpartition("_")[0]) or {}
        fits = own.get("den") == _MESH_DENSITIES.get(density or "", density)
        right = os.path.join(folder, name.replace("_hemi-L", "_hemi-R"))
        if own.get("space", "fsnative") == space and fits and os.path.isfile(right):
            return os.path.join(folder, name.replace("_hemi-L", "_hemi-{hemi}"))
    return None
