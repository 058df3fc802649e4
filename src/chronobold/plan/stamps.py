"""Files in the output folder whose age is that of a stage's settings.

Snakemake reruns a job when its params change, but remembers them in the working directory. Run
from elsewhere, or on a copy of the results, it would call stale files up to date. So each job also
reads a stamp, an empty file named by a digest of its settings. No rule can make the stamps, since
Snakemake does not make a missing input of a job whose outputs exist.
"""

import os
from pathlib import Path

from chronobold.plan.settings import settings
from chronobold.plan.study_plan import Plan, digest


class Stamps:
    def __init__(self, plan: Plan, is_dry_run: bool) -> None:
        self._plan = plan
        self._nothing_to_guard = is_dry_run and not os.path.isdir(plan.layout.root)
        self._current: dict[tuple[str, str], str] = {}

    def of(self, stage: str, name: str = "all") -> list[str]:
        """The stage's stamp, as a job's input. `name` is as for `settings`."""
        if self._nothing_to_guard:
            return []
        if (stage, name) not in self._current:
            version = digest(settings(self._plan, stage, name))
            path = self._plan.layout.top(f".chronobold/stamps/{stage}-{name}/{version}")
            if not os.path.exists(path):
                os.makedirs(os.path.dirname(path), exist_ok=True)
                Path(path).touch()
            self._current[stage, name] = path
        return [self._current[stage, name]]

    def drop_others(self) -> None:
        """Before any job runs, so that going back to earlier settings also counts as a change."""
        for stamp in map(Path, self._current.values()):
            for other in set(stamp.parent.iterdir()) - {stamp}:
                other.unlink(missing_ok=True)
