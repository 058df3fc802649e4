"""A record of the files that a job wrote, by which a later run finds those that are damaged.

Snakemake does not miss a deleted file while whatever was made from it exists, and takes an emptied
one for a new result.
"""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from chronobold.io.files import write_text
from chronobold.io.formats import both_hemispheres

_CHUNK_BYTES = 2**22


class _Written(NamedTuple):
    """`changed_ns` is the time of the file's latest change, which no program can set."""

    size: int
    changed_ns: int
    checksum: int


#: Between the output folder and the name of a job's own, which holds its manifest.
JOBS = "/.chronobold/jobs/"


def _checksum(path: str) -> int:
    from isal.isal_zlib import crc32

    value = 0
    with open(path, "rb") as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            value = crc32(chunk, value)
    return value


def _files(outputs: Iterable[str]) -> Iterator[str]:
    for output in outputs:
        yield from filter(os.path.isfile, both_hemispheres(output))
        for folder, _, names in os.walk(output):
            yield from (os.path.join(folder, name) for name in names if not name.startswith("."))


def write_manifest(manifest: str, root: str, outputs: Iterable[str]) -> None:
    """`outputs` are files and folders below `root`, which may later be moved."""
    written = {}
    for path in _files(outputs):
        status = os.stat(path)
        record = _Written(status.st_size, status.st_ctime_ns, _checksum(path))
        written[os.path.relpath(path, root)] = record
    write_text(manifest, json.dumps(written))


def damaged_files(manifest: str, root: str) -> list[str]:
    """Those of the manifest's files that are gone or hold something else, as paths from `root`.

    A file is read only if it was touched or copied since the last look at it.
    """
    try:
        with open(manifest, encoding="utf-8") as stream:
            written = {name: _Written(*record) for name, record in json.load(stream).items()}
    except (OSError, ValueError):  # the job has not finished
        return []
    damaged, touched = [], {}
    for name, record in written.items():
        path = os.path.join(root, name)
        try:
            status = os.stat(path)
            if status.st_size != record.size:
                damaged.append(name)
            elif status.st_ctime_ns != record.changed_ns:
                touched[name] = record._replace(changed_ns=status.st_ctime_ns)
                if _checksum(path) != record.checksum:
                    damaged.append(name)
        except OSError:
            damaged.append(name)
    if touched and not damaged:
        with suppress(OSError):  # the folder may be read-only
            write_text(manifest, json.dumps(written | touched))
    return damaged
