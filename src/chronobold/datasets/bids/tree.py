"""BIDS file names and trees, and the files that belong to an image. No file is opened."""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise

from chronobold.core.errors import InputError
from chronobold.io.formats import kind_of

Entities = Mapping[str, str]

# What tells one acquisition from another, in the specification's order. Every other entity tells
# apart versions of the same scans, which must never be both trained and tested on.
ACQUISITION = ("sub", "ses", "task", "acq", "ce", "dir", "run")
# Entities whose value is a number, so that `run-01` is `run-1`.
INDICES = frozenset({"run", "echo", "flip", "inv", "split", "chunk"})
# What a derivative adds to say where its voxels are.
GRID = ("space", "cohort", "res", "den")


def _is_number(text: str) -> bool:
    return text.isascii() and text.isdigit()


def unpadded(label: str) -> str:
    return (label.lstrip("0") or "0") if _is_number(label) else label


def parse_entities(stem: str) -> dict[str, str] | None:
    """The entities of a name such as `sub-01_run-02`, or None if it is not of that form."""
    entities: dict[str, str] = {}
    for pair in stem.split("_") if stem else ():
        key, _, value = pair.partition("-")
        if not key.isalnum() or not value or key in entities:
            return None
        entities[key] = unpadded(value) if key in INDICES else value
    return entities


def acquisition(entities: Entities) -> tuple[str, ...]:
    return tuple(entities.get(key, "") for key in ACQUISITION)


def output_name(entities: Entities) -> str:
    """The stem of a run's outputs, which depends on no other run."""
    return "_".join(
        f"{key}-{re.sub(r'[^A-Za-z0-9+]', '+', entities[key])}"
        for key in ACQUISITION
        if key in entities
    )


def matching_labels(key: str, typed: str, known: Collection[str]) -> list[str]:
    """The `known` labels that a user may mean: `1`, `01` and `sub-01` all find `01`."""
    label = typed.strip().removeprefix(f"{key}-")
    if label in known:
        return [label]
    return sorted(each for each in known if unpadded(each) == unpadded(label))


def natural(text: str) -> tuple[list[str | int], str]:
    """A sort key under which 2 comes before 10."""
    parts = re.split(r"([0-9]+)", text)
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], text


_KINDS = {
    "bold.nii": "bold",
    "bold.nii.gz": "bold",
    "bold.func.gii": "bold",
    "bold.dtseries.nii": "bold",
    "bold.json": "sidecar",
    "bold.dtseries.json": "sidecar",
    "bold.func.json": "sidecar",
    "events.tsv": "events",
    "mask.nii": "mask",
    "mask.nii.gz": "mask",
    "timeseries.tsv": "confounds",
    "regressors.tsv": "confounds",
}
# The endings of region series, whose names have a `seg` or, from some XCP-Ds, an `atlas`.
_REGION_KINDS = {
    "timeseries.tsv": "bold",
    "timeseries.ptseries.nii": "bold",
    "bold.ptseries.nii": "bold",
    "timeseries.json": "sidecar",
    "timeseries.ptseries.json": "sidecar",
    "bold.ptseries.json": "sidecar",
}
_DESC = {"mask": "brain", "confounds": "confounds"}
# Before 1.2, fMRIPrep appended to the raw run's whole name.
_EARLY = re.compile(
    r"(?P<run>.+)_bold(?P<space>_space-[^_]+)?(_variant-(?P<variant>[^_]+))?"
    r"_(?P<what>preproc|brainmask|confounds)(?P<extension>\.nii|\.nii\.gz|\.tsv)"
)


@dataclass(frozen=True)
class BidsFile:
    """`folder` holds the names of the folders between the dataset's root and the file."""

    path: str
    folder: tuple[str, ...]
    entities: Entities

    @property
    def kind(self) -> str:
        """Of an image: that of its geometry."""
        return kind_of(self.path)


def current_name(name: str) -> str:
    """Today's name for a file of an early fMRIPrep. Other names stay as they are."""
    name = re.sub(r"(_hemi-[LR])\.func\.gii$", r"\1_bold.func.gii", name)
    early = _EARLY.fullmatch(name)
    if early is None:
        return name
    ending = {
        "preproc": f"{early['variant'] or 'preproc'}_bold",
        "brainmask": "brain_mask",
        "confounds": "confounds_timeseries",
    }[early["what"]]
    return f"{early['run']}{early['space'] or ''}_desc-{ending}{early['extension']}"


def kind_of_name(name: str) -> tuple[str, str]:
    """What a file is, such as "bold" or "events" ('' if it is of no use), and its entities."""
    stem, _, ending = current_name(name).rpartition("_")
    if ending in _REGION_KINDS and re.search("_(seg|atlas)-", stem):
        return _REGION_KINDS[ending], stem if "_seg-" in stem else stem.replace("_atlas-", "_seg-")
    return _KINDS.get(ending, ""), stem


def _format(file: BidsFile) -> str:
    """Such as `.dtseries`, which a file has between its suffix and its extension; or ''."""
    named = re.search(r"(\.[a-z]+)\.(json|nii|gii)$", file.path)
    return named[1] if named else ""


def _adds_to(general: BidsFile, specific: BidsFile) -> bool:
    """fMRIPrep 20 writes `_bold.dtseries.json` about the format, and `_bold.json` about the run."""
    if general.entities == specific.entities and _format(general) != _format(specific):
        return True
    return general.entities.keys() < specific.entities.keys()


def _ambiguous(files: list[BidsFile], what: str) -> InputError:
    others = ", ".join(os.path.basename(file.path) for file in files[1:])
    problem = f"It is not clear whether this or {others} is the run's {what}."
    return InputError(files[0].path, problem, "Keep one of them, or name each after its run.")


class BidsTree:
    """The functional files of one dataset, raw or derived."""

    def __init__(self, root: str) -> None:
        self.root = root
        self.subjects: list[str] = []
        self.images: list[BidsFile] = []
        self.misnamed: list[BidsFile] = []
        self._files: dict[tuple[tuple[str, ...], str], list[BidsFile]] = {}
        self._unreadable: dict[str, InputError] = {}
        if not os.path.isdir(root):
            raise InputError(root, "There is no such folder.", "Check the path.")
        self._list(())
        self.subjects.sort(key=natural)

    def _list(self, folder: tuple[str, ...]) -> None:
        directory = os.path.join(self.root, *folder)
        try:
            names = sorted(os.listdir(directory))
        except OSError as error:
            problem = f"The folder cannot be read: {error.strerror}."
            refusal = InputError(directory, problem, "Check its permissions, or where it links to.")
            if not folder:
                raise refusal from None
            self._unreadable[folder[0].removeprefix("sub-")] = refusal
            return
        below = ("sub-[^_.]+", "ses-[^_.]+|func", "func", "")[len(folder)]
        in_func = folder[-1:] == ("func",)
        for name in names:
            # The left hemisphere's file stands for both, even where it is the one that is missing.
            if name.endswith(".gii") and "_hemi-R" in name:
                name = name.replace("_hemi-R", "_hemi-L")
                if name in names:
                    continue
            kind, stem = kind_of_name(name)
            if name.startswith("."):
                continue
            if kind:
                self._add(kind, stem, os.path.join(directory, name), folder)
            elif not in_func and re.fullmatch(below, name):
                if os.path.isfile(os.path.join(directory, name)):
                    continue
                if not folder:
                    self.subjects.append(name.removeprefix("sub-"))
                self._list((*folder, name))

    def _add(self, kind: str, stem: str, path: str, folder: tuple[str, ...]) -> None:
        entities = parse_entities(stem)
        if entities is None:
            if kind in ("bold", "events", "sidecar"):
                self.misnamed.append(BidsFile(path, folder, {}))
        elif kind == "bold":
            listed = self.images if folder[-1:] == ("func",) else self.misnamed
            listed.append(BidsFile(path, folder, entities))
        elif kind not in _DESC or entities.pop("desc", "") == _DESC[kind]:
            self._files.setdefault((folder, kind), []).append(BidsFile(path, folder, entities))

    def unreadable(self, subjects: list[str]) -> list[InputError]:
        return [self._unreadable[subject] for subject in subjects if subject in self._unreadable]

    def _applicable(self, image: BidsFile, folder: tuple[str, ...], kind: str) -> list[BidsFile]:
        """The files in one folder that have no entity but the image's, the most general first."""
        entities = image.entities.items()
        files = self._files.get((folder, kind), ())
        found = [file for file in files if file.entities.items() <= entities]
        found = [file for file in found if _format(file) in ("", _format(image))]
        return sorted(found, key=lambda file: (len(file.entities), not _format(file)))

    def inherited(self, image: BidsFile, kind: str) -> list[str]:
        """The `sidecar` or `events` files that apply to an image, the most general first.

        BIDS allows one per folder. Several are accepted where each adds entities to the last.
        """
        paths = []
        for depth in range(len(image.folder) + 1):
            files = self._applicable(image, image.folder[:depth], kind)
            for general, specific in pairwise(files):
                if not _adds_to(general, specific):
                    raise _ambiguous([general, specific], f"{kind} file")
            paths += [file.path for file in files]
        return paths

    def _versions(self, image: BidsFile, kind: str, keys: Collection[str]) -> list[BidsFile]:
        """The image as each of its run's versions that has a file of its own, by `keys`."""
        found = {}
        for depth in range(len(image.folder) + 1):
            for file in self._files.get((image.folder[:depth], kind), ()):
                own = {key: label for key, label in file.entities.items() if key in keys}
                entities = {**image.entities, **own}
                if own and file.entities.items() <= entities.items():
                    found[tuple(sorted(own.items()))] = replace(image, entities=entities)
        return [found[key] for key in sorted(found)]

    def events(self, image: BidsFile) -> list[str]:
        """The run's events file or, if they are named after its echoes or parts, that of each."""
        nearest = self.inherited(image, "events")[-1:]
        if nearest and self.is_own(nearest[0], image):
            return nearest
        versions = self._versions(image, "events", ("echo", "part", "rec"))
        paths = dict.fromkeys(self.inherited(version, "events")[-1] for version in versions)
        return list(paths) or nearest

    def has_events(self, image: BidsFile) -> bool:
        try:
            return bool(self.events(image))
        except InputError:
            # Too many files apply, which is reported if the run is used.
            return True

    @staticmethod
    def is_own(path: str, image: BidsFile) -> bool:
        named = parse_entities(os.path.basename(path).rpartition("_")[0]) or {}
        return acquisition(named) == acquisition(image.entities)

    def source_sidecars(self, image: BidsFile) -> list[str]:
        """The sidecars of the raw run behind a derived image. Its echoes share one clock."""
        paths = self.inherited(image, "sidecar")
        if paths and self.is_own(paths[-1], image):
            return paths
        versions = self._versions(image, "sidecar", {"echo", "part"} - image.entities.keys())
        return self.inherited(versions[0], "sidecar") if versions else paths

    def companion(self, image: BidsFile, kind: str) -> str | None:
        """The `confounds` or `mask` made for this very run. A mask is on the image's grid too."""
        files = [
            file
            for file in self._applicable(image, image.folder, kind)
            if acquisition(file.entities) == acquisition(image.entities)
            and (kind != "mask" or all(file.entities.get(k) == image.entities.get(k) for k in GRID))
        ]
        best = [file for file in files if len(file.entities) == len(files[-1].entities)]
        if len(best) > 1:
            raise _ambiguous(best, f"{kind} file")
        return best[0].path if best else None
