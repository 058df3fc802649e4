"""The largest sizes that a user's file may set. docs/datasets.md lists them."""

import itertools
from collections.abc import Collection

from chronobold.core.errors import InputError
from chronobold.io.files import PathLike, read_text
from chronobold.io.tables import TextTable, read_table

#: Of an atlas, a table of region series, or a file of parcels.
MAX_REGIONS = 10_000
#: Of any table that belongs to a run or to an atlas.
MAX_COLUMNS = 10_000
MAX_ROWS = 100_000
#: Of one hemisphere, or the grayordinates of one CIFTI file.
MAX_VERTICES = 4_000_000

_RIGHT_FILE = "Check that it is the right file."
_TOP_LINES = 30


def check_limit(
    path: PathLike, count: int, limit: int, what: str, remedy: str = _RIGHT_FILE
) -> None:
    """`what` is a plural, such as "labels"."""
    if count > limit:
        raise InputError(path, f"It has {count:,} {what}, and the limit is {limit:,}.", remedy)


def read_limited_table(path: PathLike, expected: Collection[str] = ()) -> TextTable:
    """`read_table`, once the text shows that the table is within the limits."""
    text = read_text(path).rstrip()
    check_limit(path, text.count("\n"), MAX_ROWS, "rows")
    for line in itertools.islice(text.split("\n", _TOP_LINES), _TOP_LINES):
        n_separators = line.count("\t") or line.count(";") or line.count(",")
        check_limit(path, n_separators + 1, MAX_COLUMNS, "columns")
    table = read_table(path, expected)
    check_limit(path, len(table.names), MAX_COLUMNS, "columns")
    return table
