"""Where a question is put: in an ROI, or in each of its regions. Spheres are in `searchlight`.

A place yields its parts, each as a study of those features alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from chronobold.core.arrays import IN_MEMORY_VALUES, Array
from chronobold.core.runs import share_kernel
from chronobold.evaluation.engine import CrossValidation
from chronobold.evaluation.steps import Stored
from chronobold.evaluation.study import Method, Study

_REGIONS_AT_ONCE = 20


def region_name(roi: str, region: str) -> str:
    return f"{roi}.{region}"


@dataclass(frozen=True, eq=False)
class Part:
    """`name` is its name in the tables."""

    name: str
    study: Study


@dataclass(frozen=True)
class Place:
    """The ROI with this `name`: whole or, with `each`, region by region."""

    name: str
    each: bool = False

    def batches(self, study: Study) -> list[range]:
        """The indices of the parts that are in memory together, and share their folds' work."""
        count = len(study.space.region_names) if self.each else 1
        starts = range(0, count, _REGIONS_AT_ONCE)
        return [range(start, min(start + _REGIONS_AT_ONCE, count)) for start in starts]

    def features(self, study: Study) -> Iterator[tuple[str, Array | slice]]:
        """Each part's name and its features' indices, for work that the parts can share."""
        if not self.each:
            yield self.name, slice(None)
        for index, name in enumerate(study.space.region_names if self.each else ()):
            yield region_name(self.name, name), np.flatnonzero(study.space.regions == index)

    def parts(self, study: Study, batch: range) -> list[Part]:
        return list(self._regions(study, batch)) if self.each else [Part(self.name, study)]

    def _regions(self, study: Study, batch: range) -> Iterator[Part]:
        wanted = np.isin(np.asarray(study.space.regions), batch)
        space, read = study.space.select(wanted), np.flatnonzero(wanted)
        series = [
            run.series.select(read)[:] if hasattr(run.series, "select") else run.data[:, read]
            for run in study.runs
        ]
        for index in batch:
            name, kept = space.region_names[index], np.asarray(space.regions == index)
            regions = np.zeros(kept.sum(), int)
            own = replace(space.select(kept), regions=regions, region_names=(name,))
            pairs = zip(study.runs, series, strict=True)
            runs = [run.with_series(each.compress(kept, axis=1), own) for run, each in pairs]
            yield Part(region_name(self.name, name), replace(study, runs=runs))


def validations(
    parts: Sequence[Part], method: Method, stored: Stored | None = None, n_jobs: int = 1
) -> list[CrossValidation]:
    return [CrossValidation(part.study, method, stored, n_jobs) for part in parts]


def for_many_fits(part: Part) -> Part:
    """With its series in memory and a kernel for them, unless they are too large."""
    runs = part.study.runs
    if sum(np.prod(run.series.shape) for run in runs) > IN_MEMORY_VALUES:
        return part
    loaded = share_kernel([replace(run, series=np.array(run.data)) for run in runs])
    return Part(part.name, replace(part.study, runs=loaded))
