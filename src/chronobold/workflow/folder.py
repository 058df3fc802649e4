"""Care of the output folder: one writer for each participant, and tables of earlier settings.

Snakemake's own lock is a file that outlives a killed run, and that guards the working directory
and not the output folder. These locks are the operating system's, and end with their process.
"""

import errno
import fcntl
import os
import zlib
from collections.abc import Iterable

from chronobold.core.errors import InputError
from chronobold.io.layout import OutputLayout
from chronobold.io.results import read_csv


def lock_units(layout: OutputLayout, units: Iterable[str]) -> bool:
    """Hold each unit until this process ends, as one byte of one file. False if none can be."""
    path = layout.top(".chronobold/lock")
    os.makedirs(os.path.dirname(path), exist_ok=True)
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
    for unit in units:
        try:
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, zlib.crc32(unit.encode()))
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EAGAIN):
                return False  # some cluster file systems have no locks
            raise InputError(
                layout.root,
                f"Another run is working on {unit} in this folder.",
                "Wait for it to end, or choose another `output_dir`.",
            ) from None
    return True


def leftover_tables(
    layout: OutputLayout, declared: Iterable[str], wanted: Iterable[str]
) -> list[str]:
    """Of the tables that a rule can make, those not `wanted` that are older than the summary."""
    summary = layout.top("summary.csv")
    return sorted(
        os.path.basename(path)
        for path in set(declared) - set(map(str, wanted))
        if path == layout.top(os.path.basename(path))
        and path.endswith(".csv")
        and os.path.exists(path)
        and os.path.exists(summary)
        and os.path.getmtime(path) < os.path.getmtime(summary)
    )


def study_warnings(layout: OutputLayout, since: float) -> list[str]:
    """The messages of warnings.csv, each once, if it was written `since` that time."""
    path = layout.top("warnings.csv")
    if not os.path.exists(path) or os.path.getmtime(path) < since:
        return []
    return list(dict.fromkeys(row["message"] for row in read_csv(path)))
