"""How Snakemake's process and its jobs tell the console what a person should see.

They share one stream with Snakemake's log, so a notice is a line of JSON that starts with the
record separator (RFC 7464). None is written unless a console listens.
"""

import json
import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

#: The console sets this in the environment.
LISTENS = "CHRONOBOLD_CONSOLE"
_SEPARATOR = "\x1e"


@dataclass(frozen=True)
class Notice:
    """A `problem` is a user's mistake, and a `crash` any other failure."""

    kind: Literal["message", "started", "progress", "problem", "crash"]
    text: str = ""
    done: int = 0
    total: int = 0


def notify(notice: Notice) -> None:
    if os.environ.get(LISTENS):
        os.write(2, f"{_SEPARATOR}{json.dumps(vars(notice))}\n".encode())


def announce(text: str) -> None:
    """From a job, for a person who is waiting."""
    print(text, file=sys.stderr, flush=True)
    notify(Notice("message", text))


def split_line(line: str) -> tuple[str, Notice | None]:
    """A line of the shared stream, as its text and any notice."""
    text, _, record = line.partition(_SEPARATOR)
    try:
        return text, Notice(**json.loads(record))
    except (ValueError, TypeError):
        return line, None


def failure_in(log: str) -> Notice | None:
    """What ended a job, if its log says so. That holds on a cluster too."""
    with suppress(OSError):
        error = Path(log).read_text("utf-8", "replace").partition(" ERROR ")[2].rstrip()
        if "\nTraceback " in error:
            unindented = [line for line in error.splitlines() if line[:1].strip()]
            return Notice("crash", unindented[-1])
        if error:
            return Notice("problem", error)
    return None
