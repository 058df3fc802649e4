"""Tables of regions: users' series, with a column for each, and our maps, with a row for each."""

import re
from collections import Counter

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import InputError
from chronobold.core.space import Regions
from chronobold.io.files import PathLike, read_text
from chronobold.io.limits import MAX_REGIONS, check_limit, read_limited_table
from chronobold.io.results import read_csv, unescape, write_csv

_LAYOUT = "Give a header of region names, and below it one row of numbers for each scan."
_DECIMAL = re.compile(r"[-+−]?\d*[.,]\d+([eE][-+]?\d+)?|n/a|nan", re.IGNORECASE)
_CLOCKS = {"time", "time_s", "scan", "volume", "frame", "index", "tr", "t", "unnamed: 0"}


def without_hash(name: str) -> str:
    """XCP-D's multiverse layout ends every column's name in the hash of its settings."""
    return re.sub(r"_hash-[A-Za-z0-9+]+$", "", name)


def geometry_without_hash(regions: Regions) -> Regions:
    """A model that an earlier release saved may have the hash in its regions' names."""
    return Regions(tuple(map(without_hash, regions.names)))


def checked_regions(path: PathLike, names: list[str]) -> Regions:
    check_limit(path, len(names), MAX_REGIONS, "regions")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(path, f"Several regions are named '{twice[0]}'.", "Rename all but one.")
    return Regions(tuple(names))


def read_series(path: PathLike) -> tuple[Array, Regions]:
    """A table's values (scans, regions), with NaN for `n/a`."""
    table = read_limited_table(path)
    names = list(table.names)
    if not names or not table.lines:
        raise InputError(path, "The table has no scans.", _LAYOUT)
    if all(map(_DECIMAL.fullmatch, names)):
        raise InputError(path, "Its first line holds values, not the regions' names.", _LAYOUT)
    if "" in names:
        problem = f"Column {names.index('') + 1} has no name."
        raise InputError(path, problem, "Name its region, or remove it if it numbers the rows.")
    regions = checked_regions(path, list(map(without_hash, names)))
    values = np.array([table.numbers(name) for name in names]).T
    for name, column in zip(names, values.T, strict=True):
        if name.casefold() in _CLOCKS and len(column) > 2 and (np.diff(column) > 0).all():
            raise InputError(path, f"Column '{name}' counts scans, and is no region.", "Remove it.")
    # pandas writes a censored scan as empty cells. To skip that line would move every later scan.
    lines = read_text(path).split("\n")
    header = next(number for number, line in enumerate(lines, 1) if line.strip(" \t;,"))
    for line, text in enumerate(lines[header : table.lines[-1]], header + 1):
        if not text.strip(' \t;,"') and (text.strip(" ") or len(names) == 1):
            raise InputError(
                path,
                f"Line {line} is empty, and may or may not stand for a scan.",
                "Write n/a in every cell of a censored scan, or remove the line.",
            )
    return values, regions


def read_given_map(path: PathLike) -> tuple[Array, Regions]:
    """A user's value for each region, shape (regions,), with NaN for `n/a`."""
    table = read_limited_table(path, ["region"])
    position = table.find("region")
    others = [name for index, name in enumerate(table.names) if name and index != position]
    if position is None or len(others) != 1:
        remedy = "Give a column `region`, and one column of numbers."
        raise InputError(path, "It is not a single map of regions.", remedy)
    names = [without_hash(unescape(cell.strip())) for cell in table.column(position)]
    return np.array(table.numbers(others[0]), np.float32), checked_regions(path, names)


def read_maps(path: PathLike) -> tuple[Array, Regions]:
    """Undo `write_maps`."""
    rows = read_csv(path)
    try:
        names = [row.pop("region") for row in rows]
        values = np.array([[float(cell or "nan") for cell in row.values()] for row in rows]).T
    except (KeyError, ValueError):
        remedy = "Give a column `region`, and a column of numbers."
        raise InputError(path, "It is not a map of regions.", remedy) from None
    is_whole = all(cell.isdigit() for row in rows for cell in row.values())
    return values.astype(np.int64 if is_whole else np.float32), checked_regions(path, names)


def write_maps(path: PathLike, values: Array, regions: Regions, names: list[str]) -> None:
    """`values` (maps, regions) become a column each, under their `names`."""
    columns = [f"{name} (map)" if name == "region" else name for name in names]
    rows = (
        {"region": region} | dict(zip(columns, own, strict=True))
        for region, own in zip(regions.names, values.T, strict=True)
    )
    write_csv(path, rows)
