"""Regression from scans to time courses, in the primal or the dual form as the shape suits."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Run
from chronobold.learn.ridge import RidgePath

_STRETCHES = 5


def scan_groups(runs: Sequence[Run]) -> Array:
    """Which usable scans are left out together: subjects, else runs, else stretches of the run."""
    sizes = [int(run.scans.sum()) for run in runs]
    subjects = np.unique([run.subject for run in runs], return_inverse=True)[1]
    if subjects.max() > 0:
        return np.repeat(subjects, sizes)
    if len(runs) > 1:
        return np.repeat(np.arange(len(runs)), sizes)
    return np.arange(sizes[0]) * _STRETCHES // sizes[0]


def stack_scans(runs: Sequence[Run], courses: Sequence[Array]) -> Array:
    """The usable scans' rows of each run's (scans, columns) array, one below the other."""
    return np.vstack([each[run.scans] for run, each in zip(runs, courses, strict=True)])


def unstack_scans(runs: Sequence[Run], stacked: Array) -> list[Array]:
    """Undo `stack_scans`, with zeros on the other scans."""
    edges = np.cumsum([run.scans.sum() for run in runs])[:-1]
    courses = []
    for run, rows in zip(runs, np.split(stacked, edges), strict=True):
        courses.append(np.zeros((len(run.scans), stacked.shape[1])))
        courses[-1][run.scans] = rows
    return courses


def usable_kernel(runs: Sequence[Run]) -> Array:
    """The kernel of the runs' usable scans, in the order of `stack_scans`."""
    return np.block([[a.products(b)[np.ix_(a.scans, b.scans)] for b in runs] for a in runs])


@dataclass(eq=False)
class Readout:
    """A linear map from scans to courses.

    It is held as `explicit` weights (features, courses), or as `dual` coefficients (scans, courses)
    on each of the training `runs`.
    """

    explicit: Array | None = None
    runs: Sequence[Run] = field(default=(), repr=False)
    dual: Sequence[Array] = field(default=(), repr=False)

    @property
    def weights(self) -> Array:
        """Shape (features, courses)."""
        if self.explicit is not None:
            return self.explicit
        return scan_sums(self.runs, self.dual)

    def apply(self, run: Run) -> Array:
        """Predicted courses, shape (scans, courses); zero on scans that may not be used."""
        if self.explicit is None and all(run.shares_kernel(each) for each in self.runs):
            pairs = zip(self.runs, self.dual, strict=True)
            courses = sum(run.products(each) @ coefficients for each, coefficients in pairs)
        else:
            self.explicit = self.weights
            courses = run.data @ self.explicit.astype(np.float32)
        return np.asarray(courses, float) * run.scans[:, None]


def scan_sums(runs: Sequence[Run], coefficients: Sequence[Array]) -> Array:
    """Sums of scans weighted by each run's (scans, sums) array, shape (features, sums)."""
    total = np.zeros((coefficients[0].shape[1], runs[0].n_features))
    for run, each in zip(runs, coefficients, strict=True):
        total += each.T.astype(np.float32) @ run.data
    return total.T


def course_patterns(runs: Sequence[Run], courses: Sequence[Array]) -> Array:
    """Each feature's regression on each course (Haufe et al. 2014): (features, courses)."""
    stacked = stack_scans(runs, courses)
    stacked = stacked - stacked.mean(axis=0)
    energy = np.maximum((stacked**2).sum(axis=0), np.finfo(float).tiny)
    return scan_sums(runs, unstack_scans(runs, stacked / energy))


class ScanRidge:
    """Ridge regression on the runs' usable scans. Courses are one (scans, columns) array a run."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self.runs = runs
        kernel = runs[0].kernel
        if kernel is not None and all(runs[0].shares_kernel(run) for run in runs):
            key = ("ridge", *((run.kernel_index, run.scans.tobytes()) for run in runs))
            self.path = kernel.remember(key, self._decompose)
        else:
            self.path = self._decompose()

    def _decompose(self) -> RidgePath:
        groups = scan_groups(self.runs)
        if self.runs[0].n_features >= len(groups):
            return RidgePath(groups, kernel=usable_kernel(self.runs))
        return RidgePath(groups, features=np.vstack([run.series[run.scans] for run in self.runs]))

    def best_penalty(self, courses: Sequence[Array]) -> float:
        return self.path.best_penalty(stack_scans(self.runs, courses))

    def left_out(self, courses: Sequence[Array], penalty: float) -> list[Array]:
        predictions = self.path.left_out(stack_scans(self.runs, courses), penalty)
        return unstack_scans(self.runs, predictions)

    def fit(self, courses: Sequence[Array], penalty: float) -> Readout:
        solution = self.path.solve(stack_scans(self.runs, courses), penalty)
        if self.path.is_dual:
            return Readout(runs=self.runs, dual=unstack_scans(self.runs, solution))
        return Readout(solution)
