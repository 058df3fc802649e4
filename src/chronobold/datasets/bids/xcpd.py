"""XCP-D's outputs: the scans that it censored or dropped, and the runs that it joined."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import InputError
from chronobold.datasets.bids.tree import (
    BidsFile,
    Entities,
    acquisition,
    kind_of_name,
    parse_entities,
)
from chronobold.io.files import PathLike, read_sidecar, read_start, read_text, warn
from chronobold.io.limits import read_limited_table
from chronobold.io.regions import without_hash
from chronobold.io.tables import TextTable

_DESCRIPTION, _SETTINGS = "dataset_description.json", "xcp_d.toml"
# `exact_<n>` columns thin the scans for correlation matrices alone, and censor no series.
_CENSORING_COLUMNS = ("framewise_displacement", "censor_between", "denoising")
_N_DUMMY_COLUMN = "num_dummy_volumes"
_N_DUMMY_SETTING = re.compile(r"(?m)^dummy_scans\s*=\s*\"?([0-9]+)")
# The entities in which the runs of a joined file may differ.
_JOINED_OVER = {"run", "dir", "acq", "ce"}


def _entities(path: str) -> Entities:
    return parse_entities(kind_of_name(os.path.basename(path))[1]) or {}


def is_postprocessed(path: PathLike) -> bool:
    """Whether the name is of a series that was made from a preprocessed run."""
    kind, stem = kind_of_name(os.path.basename(path))
    entities = parse_entities(stem) or {}
    return kind == "bold" and ("seg" in entities or entities.get("desc", "preproc") != "preproc")


def _beside(path: str, *endings: str) -> list[str]:
    """The same run's files in the same folder, those that share most entities with it first."""
    folder, own = os.path.dirname(path), _entities(path)
    n_shared = {}
    for name in sorted(os.listdir(folder or ".")) if os.path.isdir(folder or ".") else ():
        if not name.endswith(endings):
            continue
        other = parse_entities(name.rpartition("_")[0]) or {}
        shared = (own.keys() & other.keys()) - {"desc"}
        if acquisition(other) == acquisition(own) and all(own[k] == other[k] for k in shared):
            n_shared[os.path.join(folder, name)] = len(shared)
    return sorted(n_shared, key=n_shared.__getitem__, reverse=True)


def outliers_file(path: str) -> str | None:
    """XCP-D's list of the run's censored scans, if it lies beside the run."""
    if not is_postprocessed(path):
        return None
    return next(iter(_beside(path, "_outliers.tsv")), None)


def _read_table(path: PathLike, *expected: str) -> TextTable:
    table = read_limited_table(path, expected)
    return replace(table, names=tuple(map(without_hash, table.names)))


def outliers(path: PathLike, n_stored: int) -> Array:
    """Which scans XCP-D censored. It either leaves them out of the run, or interpolates them."""
    listed = outliers_file(os.fspath(path))
    if listed is None:
        return np.zeros(n_stored, bool)
    table = _read_table(listed, *_CENSORING_COLUMNS)
    columns = [name for name in _CENSORING_COLUMNS if table.find(name) is not None]
    values = np.array([table.numbers(name) for name in columns or _CENSORING_COLUMNS[:1]])
    if not np.isin(values, (0, 1)).all():
        problem = "It must mark each scan with 0 or 1, and has other values."
        raise InputError(listed, problem, "Restore the file that XCP-D wrote.")
    flags = np.asarray(values.any(axis=0))
    if n_stored not in (len(flags), np.count_nonzero(~flags)):
        raise InputError(
            path,
            f"It has {n_stored} scans, and {os.path.basename(listed)} lists {len(flags)}, of which "
            f"{flags.sum()} are censored. So the scans' times are not known.",
            "Give the two files of the same XCP-D run.",
        )
    return flags


def _description(root: str) -> dict[str, object]:
    with suppress(InputError):
        return read_sidecar(os.path.join(root, _DESCRIPTION))
    return {}


def _is_described(root: str) -> bool:
    makers = _description(root).get("GeneratedBy")
    for maker in makers if isinstance(makers, list) else [makers]:
        if isinstance(maker, dict) and re.match(r"xcp.?(abc)?d", str(maker.get("Name")), re.I):
            return True
    return False


def is_output(root: str, image: BidsFile) -> bool:
    """Whether XCP-D made this series of the derivative at `root`."""
    if not is_postprocessed(image.path):
        return False
    return _is_described(root) or outliers_file(image.path) is not None


def joined_files(images: Sequence[BidsFile]) -> Iterator[tuple[BidsFile, list[BidsFile]]]:
    """Each series that is named as `--combine-runs` names one, with the runs that it would join."""
    versions: dict[tuple[object, ...], list[BidsFile]] = {}
    for image in images:
        common = sorted(item for item in image.entities.items() if item[0] not in _JOINED_OVER)
        versions.setdefault((image.folder, image.kind, *common), []).append(image)
    for alike in versions.values():
        for image in alike:
            if "run" in image.entities or not is_postprocessed(image.path):
                continue
            if parts := [run for run in alike if image.entities.items() < run.entities.items()]:
                yield image, parts


def _has_content(path: str) -> bool:
    with suppress(InputError):
        return bool(read_start(path, 64))
    return False


def _listed_sources(sidecars: Sequence[str]) -> list[str]:
    sources: list[object] = []
    for path in sidecars:
        with suppress(InputError):  # reading the timing reports it
            listed = read_sidecar(path).get("Sources")
            sources += listed if isinstance(listed, list) else [listed]
    return [source for source in sources if isinstance(source, str)]


def _resolve(root: str, uri: str) -> str | None:
    """The path of a BIDS URI into another dataset, if that file's folder is at hand."""
    parts = re.fullmatch(r"bids:([^:]+):(.+)", uri)
    if parts is None:
        return None
    links = _description(root).get("DatasetLinks")
    link = str(links.get(parts[1], "")) if isinstance(links, dict) else ""
    linked = os.path.normpath(os.path.join(root, link.removeprefix("file://"), parts[2]))
    if link and os.path.isdir(os.path.dirname(linked)):
        return linked
    # The link is often a path inside the container that XCP-D ran in.
    parent = glob.escape(os.path.dirname(os.path.abspath(root)))
    neighbours = glob.glob(os.path.join(parent, "*", glob.escape(parts[2])))
    return neighbours[0] if len(neighbours) == 1 else None


def _sources_of_run(image: BidsFile, sidecars: Sequence[str]) -> list[str]:
    """A joined file's sidecar is inherited too, and lists the other runs."""
    run = acquisition(image.entities)
    return [uri for uri in _listed_sources(sidecars) if acquisition(_entities(uri)) == run]


def _preprocessed_image(root: str, sources: Sequence[str]) -> str | None:
    for uri in sources:
        is_series = kind_of_name(os.path.basename(uri))[0] == "bold"
        if is_series and not is_postprocessed(uri) and (path := _resolve(root, uri)):
            return path
    return None


def _dummy_scan_records(
    root: str, image: BidsFile, preprocessed: str | None, raw_bold: str | None
) -> Iterator[str]:
    """The files that tell how many first scans were dropped, the surest and smallest first."""
    for path in _beside(image.path, "_qc.tsv", "_qc.csv"):
        if _has_content(path) and _N_DUMMY_COLUMN in read_text(path):
            yield path
    if preprocessed:
        ends = ("_desc-confounds_timeseries.tsv", "_desc-confounds_regressors.tsv")
        yield from filter(_has_content, [*_beside(preprocessed, *ends), preprocessed])
    # Without the list of censored scans, those could be the missing ones.
    if raw_bold and outliers_file(image.path) and _has_content(raw_bold):
        yield raw_bold
    logs = os.path.join(glob.escape(os.path.join(root, image.folder[0])), "log", "*", _SETTINGS)
    for path in sorted(glob.glob(logs))[-1:]:  # the folders are named by date
        if _has_content(path) and _N_DUMMY_SETTING.search(read_text(path)):
            yield path


def timing_records(
    root: str, image: BidsFile, sidecars: Sequence[str], raw_bold: str | None
) -> list[str]:
    """The files that an output's timing depends on, beside its own `sidecars`.

    Only the denoised image's sidecar repeats the preprocessed run's `StartTime`, and none allows
    for the dummy scans. So these are the sidecars of what it was made from, and a record of those.
    """
    denoised = [p for p in _beside(image.path, "_desc-denoised_bold.json")[:1] if p not in sidecars]
    sources = _sources_of_run(image, [*denoised, *sidecars])
    if any(uri.endswith("_outliers.tsv") for uri in sources) and not outliers_file(image.path):
        raise InputError(
            image.path,
            "XCP-D censored scans of this run, and its _outliers.tsv, which says which, is gone.",
            "Put that file back beside the run.",
        )
    preprocessed = _preprocessed_image(root, sources)
    records = denoised
    if preprocessed:
        about = re.sub(r"_bold\.[a-z.]+$", "_bold.json", preprocessed)
        records = [*filter(_has_content, [about]), *denoised]
    if record := next(_dummy_scan_records(root, image, preprocessed, raw_bold), None):
        return [record, *records]
    if _is_described(root) and not (raw_bold and _has_content(raw_bold)):
        warn(
            image.path,
            "Nothing at hand tells whether XCP-D dropped first scans, and it is taken to have "
            "dropped none. Keep its logs or fMRIPrep's output, or give the first remaining scan's "
            "time as StartTime.",
        )
    return records


def count_dummy_scans(record: PathLike, n_scans: int) -> int:
    """By a record that is no image, how many were dropped from a run that has `n_scans` left."""
    if os.path.basename(record) == _SETTINGS:
        return int(_N_DUMMY_SETTING.findall(read_text(record))[0])
    table = _read_table(record, _N_DUMMY_COLUMN)
    if table.find(_N_DUMMY_COLUMN) is None:  # the confounds, with a row for each scan
        return len(table.lines) - n_scans
    counts = table.numbers(_N_DUMMY_COLUMN)
    if len(counts) != 1 or not counts[0].is_integer():
        problem = f"Its column {_N_DUMMY_COLUMN} does not hold one whole number."
        raise InputError(record, problem, "Restore the file that XCP-D wrote.")
    return int(counts[0])
