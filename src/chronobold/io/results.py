"""The CSV files that the workflow writes, and reading them back.

Text that a spreadsheet would run as a formula gets a leading apostrophe, and so does text that
already starts with one; `read_csv` takes it off again. Numbers are never escaped.
"""

import csv
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from chronobold.core.errors import InputError
from chronobold.io.files import PathLike, atomic

_NEEDS_ESCAPE = re.compile(r"'|[\t\r\n]|\s*[=+\-@]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def escape(text: str) -> str:
    return "'" + text if _NEEDS_ESCAPE.match(text) and not _NUMBER.fullmatch(text) else text


def unescape(text: str) -> str:
    return text.removeprefix("'")


@lru_cache(maxsize=4096)  # names recur in every row
def _escaped(text: str) -> str:
    return escape(text)


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return _escaped(value)
    if not isinstance(value, float) and hasattr(value, "item"):
        value = value.item()
    if value is None:
        return ""
    if isinstance(value, float):
        text = f"{float(value):.10g}"
        if "." in text and "e" not in text:  # as `repr` would write it, which is slow
            return text
        return "" if math.isnan(value) else repr(float(text) + 0.0)
    return str(int(value))


def as_text(row: Mapping[str, Any]) -> dict[str, str]:
    """The `row` as `read_csv` would give it back."""
    return {name: each if isinstance(each, str) else _cell(each) for name, each in row.items()}


def write_csv(
    path: PathLike, rows: Iterable[Mapping[str, Any]], columns: Sequence[str] = ()
) -> None:
    """Write `columns`, then any others that the rows have. Missing values are left empty."""
    rows = list(rows)
    names = list(dict.fromkeys([*columns, *(name for row in rows for name in row)]))
    with atomic(path) as scratch, open(scratch, "w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(escape, names))
        writer.writerows([_cell(row.get(name)) for name in names] for row in rows)


def read_csv(path: PathLike) -> list[dict[str, str]]:
    """Read a result table with every cell as text, so that labels such as `01` and `NA` survive."""
    with open(path, encoding="utf-8", newline="") as stream:
        reader = csv.reader(stream)
        try:
            names = [unescape(name) for name in next(reader)]
            return [dict(zip(names, map(unescape, row), strict=True)) for row in reader]
        except (StopIteration, ValueError):
            raise _damaged(path) from None


def read_columns(path: PathLike) -> list[str]:
    with open(path, encoding="utf-8", newline="") as stream:
        header = next(csv.reader(stream), None)
    if header is None:
        raise _damaged(path)
    return [unescape(name) for name in header]


def _damaged(path: PathLike) -> InputError:
    """Even a table without rows has a line, so an empty file must not pass for one."""
    remedy = "Delete it, and run the same command again."
    return InputError(path, "This result is empty or cut off.", remedy)


def join_csv(paths: Sequence[PathLike], joined: PathLike) -> None:
    """Put result tables that have the same columns one below the other."""
    write_csv(joined, (row for path in paths for row in read_csv(path)), read_columns(paths[0]))


def stack_csv(paths: Sequence[PathLike], stacked: PathLike, columns: Sequence[str] = ()) -> None:
    """Put any result tables one below the other, a row at a time. `stacked` may be one of them."""
    headers = [read_columns(path) for path in paths]
    names = list(dict.fromkeys([*columns, *(name for header in headers for name in header)]))
    with atomic(stacked) as scratch, open(scratch, "w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(escape, names))
        for path, header in zip(paths, headers, strict=True):
            places = [header.index(name) if name in header else None for name in names]
            with open(path, encoding="utf-8", newline="") as part:
                rows = csv.reader(part)
                next(rows, None)
                writer.writerows(["" if at is None else row[at] for at in places] for row in rows)
