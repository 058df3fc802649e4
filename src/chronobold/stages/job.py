"""What surrounds every job: its log, its warnings, and errors without a traceback."""

import errno
import logging
import os
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from chronobold.core.errors import DataWarning, InputError
from chronobold.io.manifests import JOBS, write_manifest
from chronobold.io.results import read_csv, write_csv

logger = logging.getLogger("chronobold")


@contextmanager
def job(snakemake: Any) -> Iterator[None]:
    """Run a script's body. If the rule has an output `notes`, its data warnings are saved there."""
    logging.basicConfig(
        filename=snakemake.log[0],
        filemode="w",
        encoding="utf-8",
        format="%(asctime)s %(levelname)s %(message)s",
    )
    logger.setLevel(logging.INFO)
    started = time.monotonic()
    manifest = snakemake.params.manifest
    try:
        try:
            Path(manifest).unlink(missing_ok=True)
            with noting(snakemake.output.get("notes")):
                yield
            write_manifest(manifest, manifest.rpartition(JOBS)[0], snakemake.output)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS):
                raise
            raise InputError(
                os.path.dirname(snakemake.output[0]),
                f"A result could not be written: {error.strerror}.",
                "Make room, then run the same command again. Finished work is kept.",
            ) from None
    except InputError as error:
        print(f"\n{error}\n", file=sys.stderr)
        logger.error("%s", error)
        raise SystemExit(1) from None
    except Exception:
        logger.exception("The job failed.")
        raise
    seconds = time.monotonic() - started
    logger.info("Finished in %.2f s. Peak memory: %s MB.", seconds, peak_memory_mb() or "unknown")


@contextmanager
def noting(path: str | None) -> Iterator[None]:
    """Log the block's warnings, and save those about the data to `path`, each once."""
    notes: dict[str, None] = {}

    def record(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if not issubclass(category, DataWarning):
            logger.warning("%s: %s", category.__name__, message)
        elif str(message) not in notes:
            notes[str(message)] = None
            logger.warning("%s", message)

    with warnings.catch_warnings():
        warnings.showwarning = record
        warnings.simplefilter("always", DataWarning)
        yield
    if path:
        write_csv(path, ({"message": note} for note in notes), ["message"])


def peak_memory_mb() -> int | None:
    """Of this process or its largest worker, where Linux tells it.

    For this process `getrusage` would count Snakemake's from the fork.
    """
    with suppress(OSError, StopIteration), open("/proc/self/status", encoding="utf-8") as status:
        from resource import RUSAGE_CHILDREN, getrusage

        own = next(int(row.split()[1]) for row in status if "VmHWM" in row)
        return max(own, getrusage(RUSAGE_CHILDREN).ru_maxrss) // 1024
    return None


def repeat_notes(paths: Iterable[str]) -> None:
    """Make the warnings of earlier jobs this job's own."""
    for path in paths:
        for row in read_csv(path):
            warnings.warn(row["message"], DataWarning, stacklevel=2)
