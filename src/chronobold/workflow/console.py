"""What a person sees of a run: what was found, how far it is, each warning once, and the outcome.

Snakemake's own log goes to a file. `python -m chronobold.workflow.console OUTPUT_DIR ...` runs
Snakemake in this way, with the arguments that follow the folder.
"""

import os
import re
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from chronobold.core.notices import LISTENS, Notice, split_line
from chronobold.io.results import read_csv

_PLAIN_EVERY_S = 10.0
_MOST_ROWS, _MOST_WARNINGS, _LAST_LINES = 20, 10, 12
#: Each kind of target's score, as its column and its name.
_SCORES = {"balanced_accuracy": "Balanced accuracy", "r": "r", "fidelity": "Fidelity"}


class Console:
    """Writes the workflow's notices to `stream`."""

    def __init__(self, stream: TextIO, clock: Callable[[], float] = time.monotonic) -> None:
        self._stream, self._clock = stream, clock
        self._started = self._reported = clock()
        self._bar = ""
        self._said: set[str] = set()
        self._has_jobs = False
        self._problems: dict[str, None] = {}
        self._crash = ""
        self._last: list[str] = []

    def show(self, notice: Notice) -> None:
        if notice.kind == "message":
            self._once(notice.text)
        elif notice.kind == "started":
            self._has_jobs = True
            self._started = self._reported = self._clock()
        elif notice.kind == "progress":
            self._progress(notice.done, notice.total)
        elif notice.kind == "problem":
            self._problems[notice.text] = None
        else:
            self._crash = self._crash or notice.text

    def remember(self, line: str) -> None:
        """The log's last lines stand in for the cause of a failure that no notice gives."""
        if line.strip():
            self._last = [*self._last[1 - _LAST_LINES :], line.rstrip()]

    def finish(self) -> None:
        self._end_bar()
        if not self._has_jobs:
            self._say("Nothing to be done: all results are up to date.")

    def _say(self, text: str) -> None:
        clear = "\r\033[K" if self._bar else ""
        print(f"{clear}{text}\n{self._bar}", end="", file=self._stream, flush=True)

    def _once(self, line: str) -> None:
        # The same caveat about many participants differs only in its start.
        gist = re.sub(r"^Warning: (sub-[^:]+: |group: )?", "", line)
        if gist not in self._said:
            self._say(line)
        self._said |= {gist, line}

    def _progress(self, done: int, total: int) -> None:
        now = self._clock()
        left_s = (now - self._started) * (total - done) / done
        left = f", about {_duration(left_s)} left" if done < total and done > 2 else ""
        text = f"{done} of {total} jobs done{left}"
        if self._stream.isatty():
            width = max(min(30, shutil.get_terminal_size().columns - len(text) - 4), 0)
            self._bar = f"[{'#' * (width * done // total):{width}}] {text}"
            print(f"\r\033[K{self._bar}", end="", file=self._stream, flush=True)
        elif done == total or now - self._reported >= _PLAIN_EVERY_S:
            self._reported = now
            self._say(text)

    def _end_bar(self) -> None:
        if self._bar:
            self._bar = ""
            print(file=self._stream)

    def succeed(self, folder: Path) -> None:
        """The study's other warnings, its scores, and where its report is."""
        listed = folder / "warnings.csv"
        messages = [row["message"] for row in read_csv(listed)] if listed.exists() else []
        new = [each for each in dict.fromkeys(messages) if not any(each in s for s in self._said)]
        for message in new[:_MOST_WARNINGS]:
            self._say(f"Warning: {message}")
        if len(new) > _MOST_WARNINGS:
            self._say(f"{len(new) - _MOST_WARNINGS} more warnings are in {listed}")
        if (folder / "summary.csv").exists():
            regions = read_csv(folder / "regions.csv") if (folder / "regions.csv").exists() else []
            self._say("\n" + score_table(read_csv(folder / "summary.csv"), regions))
        report = folder / "report.html"
        self._say(
            f"\nThe report is {report}" if report.exists() else f"The results are in {folder}"
        )

    def fail(self, log: Path) -> None:
        """The last lines are the cause and the remedy."""
        self._end_bar()
        self._say(f"\nThe run did not finish. Finished work is kept, and the full log is {log}\n")
        if self._crash or not self._problems:
            cause = self._crash or "\n    ".join(self._last)
            remedy = "See the log. If the inputs are sound, please report it with that file."
            self._say(f"  Problem: {cause}\n  Remedy:  {remedy}")
        if self._problems:
            self._say("\n\n".join(self._problems))


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(5 * round(seconds / 5), 5)} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _atlas_lines(regions: Sequence[dict[str, str]]) -> Iterator[str]:
    atlases: dict[str, list[dict[str, str]]] = {}
    for row in regions:
        name = ", ".join(filter(None, map(row.get, ("analysis", "atlas", "method"))))
        atlases.setdefault(_printable(name), []).append(row)
    for name, rows in atlases.items():
        line = f"{name}: {len(rows)} regions are scored in regions.csv"
        if all(row.get("p_fwe") and row.get("supports_claim") != "0" for row in rows):
            count = sum(float(row["p_fwe"]) <= 0.05 for row in rows)
            line += f"; above chance after correction: {count}"
        yield line


def _printable(name: str) -> str:
    return "".join(each for each in name if each.isprintable())


def score_table(summary: Sequence[dict[str, str]], regions: Sequence[dict[str, str]] = ()) -> str:
    """Each method's mean score over the subjects, from the rows of summary.csv.

    The rows of regions.csv get one line for each atlas and method, in place of their own.
    """
    scored = {(row.get("analysis"), row["roi"]) for row in summary}
    regions = [row for row in regions if (row.get("analysis"), row["roi"]) in scored]
    parcels = {(row.get("analysis"), row["roi"]) for row in regions}
    keys = [key for key in ("analysis", "roi") if len({row.get(key) for row in summary}) > 1]
    keys.append("method")
    groups: dict[tuple[str, ...], list[dict[str, str]]] = {}
    for row in summary:
        if (row.get("analysis"), row["roi"]) not in parcels:
            groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    table = [[*({"roi": "ROI"}.get(key, key.title()) for key in keys), "Score", "Mean", "Chance"]]
    for names, rows in list(groups.items())[:_MOST_ROWS]:
        column = next((name for name in _SCORES if any(row.get(name) for row in rows)), None)
        rows = [row for row in rows if column and row[column]]
        cells = ["none", "", ""]
        if column:
            mean = statistics.fmean(float(row[column]) for row in rows)
            chance = statistics.fmean(
                float(row.get("balanced_chance") or row.get("chance") or 0) for row in rows
            )
            doubt = any(row.get("supports_claim") == "0" for row in rows)
            cells = [_SCORES[column], f"{mean:.3f}", f"{chance:.3f}" + "  (see warnings)" * doubt]
        table.append([*map(_printable, names), *cells])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    more = len(groups) - _MOST_ROWS
    lines += [f"and {more} more in group.csv"] * (more > 0)
    return "\n".join([*(lines if groups else []), *_atlas_lines(regions)])


def run_quietly(command: Sequence[str], output_dir: str, shows_scores: bool = True) -> int:
    """Run Snakemake's `command`, and return its exit status."""
    folder, console = Path(output_dir).absolute(), Console(sys.stdout)
    log = folder / "logs" / f"snakemake_{time.strftime('%Y%m%d-%H%M%S')}.log"
    log.parent.mkdir(parents=True, exist_ok=True)
    with (
        open(log, "a", encoding="utf-8", buffering=1) as kept,
        subprocess.Popen(
            [*command, "--logger", "chronobold"],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
            env=os.environ | {LISTENS: "1"},
        ) as process,
    ):
        assert process.stdout is not None
        try:
            for line in process.stdout:
                text, notice = split_line(line)
                console.remember(text)
                if notice:
                    console.show(notice)
                with suppress(OSError):  # a full disk is for the jobs to report
                    kept.write(text)
        except KeyboardInterrupt:  # Snakemake got it too, and must be heard out while it tidies up
            kept.write(process.communicate()[0])
            raise
    if process.returncode:
        console.fail(log)
        return process.returncode
    console.finish()
    if shows_scores:
        console.succeed(folder)
    return 0


if __name__ == "__main__":
    sys.exit(run_quietly([sys.executable, "-m", "snakemake", *sys.argv[2:]], sys.argv[1]))
