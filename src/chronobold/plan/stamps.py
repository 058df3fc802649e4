"""Files in the output folder whose age is that of a stage's settings, or of a subject's sources.

Snakemake reruns a job when its params or inputs change, but remembers them in the working
directory. Run from elsewhere, or on a copy of the results, it would call stale files up to date.
Nor does it notice a file that was replaced by an older one. So each job also reads a stamp, an
empty file named by a digest. No rule can make the stamps, since Snakemake does not make a missing
input of a job whose outputs exist.
"""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from chronobold.plan.settings import settings
from chronobold.plan.study_plan import Plan, digest

# An image starts with its header. If it is gzipped, it ends with a checksum of all of it.
_END_BYTES = 2**12
_WHOLE_BYTES = 2**20


def file_digest(path: str) -> str:
    """Of a file's content, or of a large image's size, start and end."""
    with open(path, "rb") as stream:
        size = os.fstat(stream.fileno()).st_size
        start = stream.read(_END_BYTES)
        if size > _WHOLE_BYTES and path.endswith((".nii", ".nii.gz")):
            stream.seek(size - _END_BYTES)
        return f"{size}-{hashlib.sha256(start + stream.read()).hexdigest()}"


class Stamps:
    """Each method returns a list of paths, for a rule's input."""

    def __init__(self, plan: Plan, is_dry_run: bool) -> None:
        self._plan = plan
        self._nothing_to_guard = is_dry_run and not os.path.isdir(plan.layout.root)
        self._current: dict[str, str] = {}
        self._digest = cache(file_digest)  # stages share files, and subjects an atlas

    def of(self, stage: str, name: str = "all") -> list[str]:
        """A stage's settings and code. `name` is as for `settings`."""
        return self._stamp(f"{stage}-{name}", lambda: settings(self._plan, stage, name))

    def of_runs(self, unit: str) -> list[str]:
        """Which runs the unit has."""
        return self._stamp(f"{unit}/runs", lambda: [run.name for run in self._plan.runs(unit)])

    def of_files(self, unit: str, name: str, paths: Any) -> list[str]:
        """What the user's files hold, and the place of each in the lists and dicts of `paths`."""
        return self._stamp(f"{unit}/{name}", lambda: self._contents(paths))

    def _contents(self, paths: Any) -> Any:
        if isinstance(paths, dict):
            return {key: self._contents(each) for key, each in paths.items()}
        if isinstance(paths, list | tuple):
            return [self._contents(each) for each in paths]
        if paths is None or (self._plan.makes_dataset and paths.startswith(self._plan.bids_dir)):
            return None  # files that jobs write need no stamp
        return self._digest(paths)

    def _stamp(self, key: str, content: Callable[[], Any]) -> list[str]:
        if self._nothing_to_guard:
            return []
        if key not in self._current:
            path = self._plan.layout.top(f".chronobold/stamps/{key}/{digest(content())}")
            if not os.path.exists(path):
                os.makedirs(os.path.dirname(path), exist_ok=True)
                Path(path).touch()
            self._current[key] = path
        return [self._current[key]]

    def drop_others(self) -> None:
        """Before any job runs, so that going back to earlier settings also counts as a change."""
        for stamp in map(Path, self._current.values()):
            for other in set(stamp.parent.iterdir()) - {stamp}:
                other.unlink(missing_ok=True)
