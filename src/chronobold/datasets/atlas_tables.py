"""The table that names an atlas's labels: where it lies, and the forms that authors give it."""

import csv
import itertools
import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path

from chronobold.core.errors import InputError
from chronobold.datasets.bids.tree import parse_entities
from chronobold.io.files import read_text
from chronobold.io.formats import stem_of
from chronobold.io.labels import is_background
from chronobold.io.limits import MAX_ROWS, check_limit, read_limited_table
from chronobold.io.tables import TextTable

_ENDINGS = (".tsv", ".csv", ".txt", ".lut", ".ctab")
_DEPTH = 4  # of sub-*/ses-*/anat, with the dataset's root
# Columns' names, the likeliest first.
_INDEX_COLUMNS = (
    "index", "id", "label", "value", "key", "no", "number", "code", "label_id", "label_index",
    "label_value", "roi_label", "roi_id", "roi_index", "region_id", "parcel_id", "roi", "region",
    "parcel",
)  # fmt: skip
_NAME_COLUMNS = (
    "name", "label", "label_name", "roi_name", "region_name", "parcel_name", "roi_label", "region",
    "roi", "parcel", "structure",
)  # fmt: skip
_WHOLE = re.compile(r"\s*([-+]?[0-9]+)(?:[.,]0*)?\s*")
_NUMBER = re.compile(r"[-+]?[0-9]*\.?[0-9]+")
_COLOUR = re.compile(r"colou?r|rgb", re.IGNORECASE)
_NO_NAME = {"", "n/a"}
_LAYOUT = "Give it the columns `index` and `name`, with each label's value in the atlas as `index`."


def find_table(image: str) -> str | None:
    """A table with the image's stem, or else the `_dseg.tsv` that it inherits by BIDS."""
    stem = os.path.join(os.path.dirname(image), stem_of(image))
    for path in (stem + ending for ending in _ENDINGS):
        if os.path.lexists(path) and path != image:
            return path
    return _inherited_table(image)


def _dseg_entities(stem: str) -> dict[str, str] | None:
    named, _, suffix = stem.rpartition("_")
    return parse_entities(named) if suffix == "dseg" else None


def _inherited_table(image: str) -> str | None:
    """TemplateFlow's and XCP-D's tables lack `res` or `space`, and fMRIPrep's lie at its root."""
    own = _dseg_entities(stem_of(image))
    if own is None:
        return None
    folders = list(Path(os.path.abspath(image)).parents)[:_DEPTH]
    is_root = [(folder / "dataset_description.json").exists() for folder in folders]
    depth = is_root.index(True) if any(is_root) else 0
    for folder in folders[: depth + 1]:
        n_entities = {}
        for path in sorted(folder.glob("*dseg.tsv")):
            entities = _dseg_entities(path.stem)
            if entities is not None and _describes(entities, own):
                n_entities[str(path)] = len(entities)
        if n_entities:
            return max(n_entities, key=n_entities.__getitem__)
    return None


def _describes(table: dict[str, str], image: dict[str, str]) -> bool:
    """A table of tissues, `dseg.tsv`, must not name the labels of every atlas beside it."""
    same_atlas = all(table.get(key) == image.get(key) for key in ("atlas", "seg", "desc"))
    return same_atlas and table.items() <= image.items()


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def _are_whole(cells: Iterable[str]) -> bool:
    return all(map(_WHOLE.fullmatch, cells))


def _column(table: TextTable, titles: Iterable[str], candidates: list[int]) -> int | None:
    """The position of the first of the `titles` that one of the `candidates` has."""
    for title, position in itertools.product(titles, candidates):
        if _letters(table.names[position]) == _letters(title):
            return position
    return None


def _rows_below_header(path: str) -> list[tuple[str, str]]:
    table = read_limited_table(path, {*_INDEX_COLUMNS, *_NAME_COLUMNS})
    positions = range(len(table.names))
    numbers = [position for position in positions if _are_whole(table.column(position))]
    texts = [position for position in positions if position not in numbers]
    texts = [position for position in texts if not _COLOUR.search(table.names[position])]
    index = _column(table, _INDEX_COLUMNS, numbers)
    name = _column(table, _NAME_COLUMNS, texts)
    if name is None and len(texts) == 1:
        name = texts[0]
    if index is None or name is None:
        problem = "It has no column of labels beside a column of names."
        raise InputError(path, problem, _LAYOUT)
    return list(zip(table.column(index), table.column(name), strict=True))


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells if cell.strip()]


def _n_last_numbers(cells: list[str]) -> int:
    return len(list(itertools.takewhile(_NUMBER.fullmatch, reversed(cells))))


def _rows_without_header(path: str) -> list[tuple[str, str]]:
    """A label and a name on each line, with colours before or after the name. [] if it is not."""
    lines = [line.strip() for line in read_text(path).split("\n")]
    lines = [line for line in lines if line.strip(",;") and not line.startswith("#")]
    check_limit(path, len(lines), MAX_ROWS, "rows")
    after_label = re.match(r'"?[-+0-9.]+"?( *[\t,;]| )', lines[0]) if lines else None
    if after_label is None:
        return []
    separator = after_label[1][-1]
    if separator == "\t" and not all("\t" in line for line in lines):
        separator = " "
    rows = [_cells(line, separator) for line in lines]
    if not all(row and _WHOLE.fullmatch(row[0]) for row in rows):
        return []
    n_colours = min(_n_last_numbers(row[1:]) for row in rows)
    pairs = []
    for label, *cells in rows:
        words = list(itertools.dropwhile(_NUMBER.fullmatch, cells[: len(cells) - n_colours]))
        # Between spaces, a name may be several cells.
        pairs.append((label, " ".join(words if separator == " " else words[:1])))
    return pairs if any(name for _, name in pairs) else []


def read_names(path: str) -> dict[int, str]:
    """The names by label. A table that is not understood raises `InputError`."""
    try:
        rows = _rows_below_header(path)
    except InputError:
        if not (rows := _rows_without_header(path)):
            raise
    names: dict[int, str] = {}
    for label, typed in rows:
        key, name = int(float(label.replace(",", "."))), " ".join(typed.split())
        if name not in _NO_NAME and names.setdefault(key, name) != name:
            problem = f"It calls the label {key} both '{names[key]}' and '{name}'."
            raise InputError(path, problem, "Give each label one row.")
    if not names:
        raise InputError(path, "It names no label.", _LAYOUT)
    return names


def check_numbering(
    path: str, listed: dict[int, str], keys: Collection[int], own: dict[int, str]
) -> None:
    """Refuse a table that would give regions each other's names.

    `keys` are the labels that the atlas holds, and `own` the names that its file gives them.
    """
    has_region_zero = 0 in listed and not is_background(0, listed[0])
    if has_region_zero and 0 not in keys and keys and max(keys) not in listed:
        raise InputError(
            path,
            f"It counts the regions from 0 ('{listed[0]}'), which is the atlas's background, and "
            f"lacks the atlas's last label, {max(keys)}.",
            _LAYOUT,
        )
    listed_names = set(listed.values())
    for key in keys:
        if own.get(key) in listed_names and listed.get(key) != own[key]:
            problem = f"It gives '{own[key]}' another number than the atlas does, which is {key}."
            raise InputError(path, problem, _LAYOUT)
