"""Reading users' tables (events, confounds), however a spreadsheet or a script saved them."""

import csv
import io
import math
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from chronobold.core.errors import InputError, suggestion
from chronobold.io.files import FETCH, PathLike, read_text

_SEPARATORS = ("\t", ";", ",", "|", " ")
_MAX_TITLE_LINES = 30
_SPARE_COLUMNS = 8
_SEARCHED_COLUMNS = 20_000  # of a line that may be the header
_MAX_BLANK_LINES = 2**20  # a spreadsheet may save all of its rows
_NO_NUMBER = frozenset({"", "n/a", "na", "nan", "#n/a"})
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[1-9],[0-9]{3}")


def _tidy(name: str) -> str:
    return name.strip().strip("\"'“”‘’\u200b").strip()


def _fold(name: str) -> str:
    return "_".join(unicodedata.normalize("NFC", _tidy(name)).casefold().split())


class _TabbedColumns:
    """Columns of regular lines, split from the right and only as far as is asked for.

    fMRIPrep's tables have hundreds of columns, and the usual ones are near the end.
    """

    def __init__(self, lines: list[str], width: int) -> None:
        self._lines, self._width = lines, width
        self._depth = 0
        self._tails: list[list[str]] = []

    def __call__(self, index: int) -> list[str]:
        depth = self._width - index
        if depth > self._depth:
            self._depth = 2 * self._width if self._depth else depth + _SPARE_COLUMNS
            self._tails = [line.rsplit("\t", self._depth) for line in self._lines]
        return [tail[-depth] for tail in self._tails]


@dataclass(frozen=True)
class TextTable:
    """`column(i)` gives cells as typed, and `lines` each row's line in the file, from 1.

    `aliases` gives the name to look for in place of one that no column has.
    """

    path: str
    names: tuple[str, ...]
    column: Callable[[int], list[str]]
    lines: list[int]
    aliases: Mapping[str, str] = field(default_factory=dict)

    def find(self, name: str) -> int | None:
        """A column's position. Letter case and spacing count only where they tell columns apart."""
        if self.names.count(name) == 1:
            return self.names.index(name)
        wanted = _fold(name)
        found = [i for i, each in enumerate(self.names) if _fold(each) == wanted]
        if len(found) > 1:
            raise InputError(
                self.path, f"{len(found)} columns are named '{name}'.", "Rename all but one."
            )
        if not found and name in self.aliases:
            return self.find(self.aliases[name])
        return found[0] if found else None

    def of_rows(self, rows: Sequence[int]) -> "TextTable":
        """With these rows alone, in this order."""

        def column(index: int) -> list[str]:
            return list(map(self.column(index).__getitem__, rows))

        return replace(self, column=column, lines=[self.lines[row] for row in rows])

    def texts(self, name: str) -> list[str]:
        index = self.find(name)
        if index is None:
            known = [name for name in self.names if name]
            raise InputError(self.path, f"There is no column '{name}'.", suggestion(name, known))
        return self.column(index)

    def numbers(self, name: str) -> list[float]:
        """A column as finite numbers, with NaN for `n/a`."""
        cells = self.texts(name)
        try:
            values = [math.nan if cell == "n/a" else float(cell) for cell in cells]
            # float() also takes "1_0" and "inf".
            if "_" not in "".join(cells) and not any(map(math.isinf, values)):
                return values
        except ValueError:
            pass
        cells = [_tidy(cell).replace("−", "-") for cell in cells]
        self._check_commas(name, cells)
        return [
            self._number(name, cell, line) for cell, line in zip(cells, self.lines, strict=True)
        ]

    def _check_commas(self, name: str, cells: list[str]) -> None:
        """Refuse commas that could as well group thousands as mark decimals."""
        commas = [cell for cell in cells if "," in cell]
        if not commas:
            return
        hundreds = any(cell.isdigit() and len(cell) == 3 for cell in cells)
        if any("." in cell for cell in cells) or (
            hundreds and all(map(_THOUSANDS.fullmatch, commas))
        ):
            raise InputError(
                self.path,
                f"Line {self.lines[cells.index(commas[0])]}: the comma in '{commas[0]}' (column "
                f"'{name}') could mark decimals or thousands.",
                "Write the column with decimal points, and without thousands separators.",
            )

    def _number(self, name: str, cell: str, line: int) -> float:
        if cell.casefold() in _NO_NUMBER:
            return math.nan
        pointed = cell.replace(",", ".")
        if _NUMBER.fullmatch(pointed) and math.isfinite(float(pointed)):
            return float(pointed)
        raise InputError(
            self.path,
            f"Line {line}: '{cell[:40]}' in column '{name}' is not a finite number.",
            "Write a plain number, or n/a where there is none.",
        )


def _find_header(lines: list[str], expected: Collection[str]) -> tuple[int, str]:
    """The header's line and separator: the line that names most expected columns, or the first."""
    wanted = {_fold(name) for name in expected}
    filled = [i for i, line in enumerate(lines[:1000]) if line.strip(" \t;,")][:_MAX_TITLE_LINES]
    first = filled[0] if filled else 0
    best = (0, first, next((each for each in _SEPARATORS[:3] if each in lines[first]), "\t"))
    for i in filled:
        for separator in _SEPARATORS:
            score = len(
                wanted.intersection(map(_fold, lines[i].split(separator, _SEARCHED_COLUMNS)))
            )
            if score > best[0]:
                best = (score, i, separator)
            if score > 1:
                return i, separator
    return best[1:]


def _records(path: PathLike, lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record with the index of its first line."""
    if not any('"' in line for line in lines):
        return enumerate(line.split(None if separator == " " else separator) for line in lines)
    text = io.StringIO("\n".join(lines))
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=True)
    records: list[tuple[int, list[str]]] = []
    start = 0
    try:
        for cells in reader:
            # Two stray quotes would otherwise swallow the rows between them.
            if any("\n" in cell and cell.count(separator) >= len(cells) - 1 for cell in cells):
                raise csv.Error
            records.append((start, cells))
            start = reader.line_num
    except csv.Error:
        if separator != "\t":
            problem = f"A quotation mark near '{lines[start][:40]}' is not closed."
            raise InputError(path, problem, "Save the table with tabs between cells.") from None
        # Many programs write tabs without quoting, so a quotation mark is part of the text.
        return enumerate([_unquote(cell) for cell in line.split("\t")] for line in lines)
    return iter(records)


def _unquote(cell: str) -> str:
    quoted = re.fullmatch(r'\s*"((?:[^"]|"")*)"\s*', cell)
    return quoted[1].replace('""', '"') if quoted else cell


def _is_regular(line: str, width: int) -> bool:
    return line.count("\t") == width - 1 and line != "" and not line.isspace()


@dataclass(frozen=True)
class TableLimits:
    """The largest table of one kind. `rows` says what its rows are, such as "events"."""

    rows: str
    n_rows: int
    n_columns: int
    size_mib: int
    remedy: str

    def check_text(self, path: PathLike, text: str) -> None:
        """Refuse what would take long to parse. Titles and blank lines are still in `text`."""
        if len(text) > self.size_mib * 2**20:
            problem = f"It holds more text than the limit of {self.size_mib} MiB."
            raise InputError(path, problem, self.remedy)
        if (n_lines := text.count("\n")) > self.n_rows + _MAX_BLANK_LINES:
            self.check_rows(path, n_lines - 1)

    def check_rows(self, path: PathLike, count: int) -> None:
        if count > self.n_rows:
            problem = f"It has {count:,} {self.rows}. The limit is {self.n_rows:,}."
            raise InputError(path, problem, self.remedy)

    def check_columns(self, path: PathLike, count: int) -> None:
        if count > self.n_columns:
            problem = f"It has {count:,} columns. The limit is {self.n_columns:,}."
            raise InputError(path, problem, self.remedy)


def read_table(
    path: PathLike, expected: Collection[str] = (), limits: TableLimits | None = None
) -> TextTable:
    """Read a table with a header. `expected` column names tell the header from a title above it."""
    text = read_text(path)
    if limits:
        limits.check_text(path, text)
    table = _parsed(path, text, expected, limits)
    if limits:
        limits.check_rows(path, len(table.lines))
    return table


def _parsed(
    path: PathLike, text: str, expected: Collection[str], limits: TableLimits | None
) -> TextTable:
    if not text or text.isspace():
        raise InputError(path, "The file is empty.", FETCH)
    lines = text.split("\n")
    top, separator = _find_header(lines, expected)
    records = _records(path, lines[top:], separator)
    header = next(records)[1]
    while header and not (header[-1] and _tidy(header[-1])):
        header.pop()
    if limits:
        limits.check_columns(path, len(header))
    names = [_tidy(name) for name in header]
    body = lines[top + 1 : None if lines[-1] else -1]
    if separator == "\t" and '"' not in text and all(_is_regular(row, len(names)) for row in body):
        numbers = list(range(top + 2, top + 2 + len(body)))
        return TextTable(os.fspath(path), tuple(names), _TabbedColumns(body, len(names)), numbers)
    rows: list[list[str]] = []
    numbers = []
    for index, cells in records:
        if not any(map(str.strip, cells)):
            continue
        if len(cells) < len(names) or any(map(str.strip, cells[len(names) :])):
            raise InputError(
                path,
                f"Line {top + index + 1} has {len(cells)} cells, but the header has {len(names)}.",
                "Give every row one cell per column, with tabs between them and n/a where a "
                "value is missing.",
            )
        rows.append(cells)
        numbers.append(top + index + 1)
    return TextTable(os.fspath(path), tuple(names), lambda i: [row[i] for row in rows], numbers)
