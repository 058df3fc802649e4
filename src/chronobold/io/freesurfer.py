"""FreeSurfer's `.annot` and `.label` files.

nibabel's `read_annot` gives an unlisted code to the next region, ignores the vertices' numbers,
and misplaces the names of a colour table that has gaps. This reads the file as FreeSurfer does.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import InputError
from chronobold.io.files import PathLike, read_text, warn
from chronobold.io.labels import is_background
from chronobold.io.limits import MAX_ROWS, MAX_VERTICES, check_limit

_COLOUR_TABLE_TAG = 1
_INDEXED_TABLE = -2


@dataclass(frozen=True)
class _Entry:
    """A row of the colour table. Its vertices hold its `code`, which is its colour."""

    key: int
    name: str
    code: int


class _Stream:
    """Big-endian integers and counted strings. Reading past the end raises `ValueError`."""

    def __init__(self, content: bytes) -> None:
        self._content, self._at = content, 0

    @property
    def has_ended(self) -> bool:
        return self._at == len(self._content)

    def _take(self, n_bytes: int) -> bytes:
        if not 0 <= n_bytes <= len(self._content) - self._at:
            raise ValueError("it ends too early")
        self._at += n_bytes
        return self._content[self._at - n_bytes : self._at]

    def integers(self, count: int) -> Array:
        return np.frombuffer(self._take(4 * count), ">i4")

    def integer(self) -> int:
        return int(self.integers(1)[0])

    def text(self) -> str:
        stored = self._take(self.integer()).partition(b"\0")[0]
        try:
            return stored.decode()
        except UnicodeDecodeError:
            return stored.decode("latin-1")


def _vertex_codes(path: PathLike, stream: _Stream) -> Array:
    n_vertices = stream.integer()
    numbers, stored = stream.integers(2 * n_vertices).reshape(-1, 2).T
    check_limit(path, n_vertices, MAX_VERTICES, "vertices")
    if not np.array_equal(np.sort(numbers), np.arange(n_vertices)):
        problem = f"Its {n_vertices:,} vertices are not numbered from 0, each once."
        raise InputError(path, problem, "Write it again, with a code for every vertex of the mesh.")
    return stored[np.argsort(numbers)]


def _colour_table(path: PathLike, stream: _Stream) -> list[_Entry]:
    if stream.has_ended or stream.integer() != _COLOUR_TABLE_TAG:
        problem = "It has no colour table, so its regions have no names or numbers."
        raise InputError(path, problem, "Write it again with one, as `mris_label2annot` does.")
    n_entries = stream.integer()
    is_indexed = n_entries == _INDEXED_TABLE
    if is_indexed:
        stream.integer()  # the highest key, plus one
    elif n_entries <= 0:
        raise ValueError(f"its colour table has the unknown version {-n_entries}")
    stream.text()  # the file that the table came from
    if is_indexed:
        n_entries = stream.integer()
    check_limit(path, n_entries, MAX_ROWS, "entries in its colour table")
    entries = []
    for position in range(n_entries):
        key = stream.integer() if is_indexed else position
        name = stream.text()
        red, green, blue, _ = stream.integers(4).tolist()
        entries.append(_Entry(key, name, red + (green << 8) + (blue << 16)))
    return sorted(entries, key=lambda entry: entry.key)


def _keys_by_code(path: PathLike, entries: list[_Entry], used: set[int]) -> dict[int, int]:
    """Of entries that share a colour, the first takes the vertices."""
    owners: dict[int, _Entry] = {}
    for entry in entries:
        owner = owners.setdefault(entry.code, entry)
        if entry.code not in used or is_background(entry.key, entry.name):
            continue
        if entry.code == 0:
            warn(
                path,
                f"The region '{entry.name}' is black, as unlabelled vertices are, so it is left "
                "out. Give it another colour.",
            )
        elif owner is not entry:
            warn(
                path,
                f"The region '{entry.name}' has the colour of '{owner.name}', which takes the "
                "vertices of both. Give each region a colour of its own.",
            )
    return {code: entry.key for code, entry in owners.items() if code != 0}


def read_annotation(path: PathLike) -> tuple[Array, dict[int, str]]:
    """Each vertex's index in the colour table, or NaN if it has none, and the names by index."""
    stream = _Stream(Path(path).read_bytes())
    codes = _vertex_codes(path, stream)
    entries = _colour_table(path, stream)
    used, code_of_vertex = np.unique(codes, return_inverse=True)
    known = _keys_by_code(path, entries, set(used.tolist()))
    keys = np.array([known.get(code, np.nan) for code in used.tolist()], float)[code_of_vertex]
    if n_unlisted := np.count_nonzero(np.isnan(keys) & (codes > 0)):
        warn(path, f"{n_unlisted} vertices have a code that its colour table lacks, and no region.")
    return keys, {entry.key: entry.name for entry in entries}


def read_label(path: PathLike) -> Array:
    """The numbers of a label's vertices."""
    lines = read_text(path).split("\n")[1:]  # the first is a comment
    count, *vertices = [int(line.split()[0]) for line in lines if line.strip()]
    if count != len(vertices):
        problem = f"It announces {count:,} vertices, and lists {len(vertices):,}."
        raise InputError(path, problem, "Copy it again, or correct its second line.")
    if min(vertices, default=0) < 0:
        problem = "It lists points in a volume, not vertices."
        raise InputError(path, problem, "Map it to the surface with `mri_label2label --paint`.")
    check_limit(path, max(vertices, default=0) + 1, MAX_VERTICES, "vertices in its mesh")
    return np.array(vertices, int)
