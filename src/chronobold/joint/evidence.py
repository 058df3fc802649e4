"""What predicted courses say about the trials: a model of them, fitted to left-out predictions.

The whitened courses Z (scans, contrasts) of a run are H (S + T) + N + E. H holds the events'
responses, S their classes' signatures, T each event's own deviation, N the mean response to each
kind of nuisance event, and E noise. E's rows have covariance Σ, and T's a multiple of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Events, Run
from chronobold.signal.design import indicators, regressors, within_reach

# The variance that a typical trial's own deviation adds to its estimate, relative to the noise's.
_VARIABILITIES = np.r_[0, np.geomspace(0.03, 30, 13)]
_LEAST_EVIDENCE = 0.1  # in standard errors: signatures never vanish, nor point the wrong way


class Design:
    """A run's whitened responses, with its nuisance kinds projected out.

    `responses` (usable scans, events) has the trials first, and then the context.
    """

    def __init__(self, run: Run, whitener: Array, delay_s: float) -> None:
        nuisance = within_reach(run, run.nuisance)
        events = run.trials + _context(run)
        every = whitener @ regressors(run, events + nuisance, delay_s)
        kinds = np.zeros(len(nuisance)) if nuisance.kinds is None else nuisance.kinds
        means = every[:, len(events) :] @ indicators(kinds, np.unique(kinds))
        self._nuisance = _range(means)[0]
        every = self.clean(every)
        self.events, self.responses = events, every[:, : len(events)]
        self._axes, self.energies = _range(every)
        rank = min(len(whitener), run.filter.degrees_of_freedom)
        self.degrees_of_freedom = rank - self._nuisance.shape[1]

    def clean(self, columns: Array) -> Array:
        return columns - self._nuisance @ (self._nuisance.T @ columns)

    def products(self, columns: Array, variabilities: Array) -> Array:
        """Cleaned `columns`' products under (I + v H Hᵀ)⁻¹, for each v; (vs, columns, columns)."""
        loadings = self._axes.T @ columns
        lost = 1 - 1 / (1 + np.outer(variabilities, self.energies))
        return columns.T @ columns - (loadings.T * lost[:, None]) @ loadings


def _context(run: Run) -> Events:
    """The context trials whose response, undershoot included, reaches the usable scans."""
    times = run.frame_times[run.scans]
    return run.context[(run.context.onsets < times[-1]) & (run.context.ends + 25 > times[0])]


def _range(columns: Array) -> tuple[Array, Array]:
    """An orthonormal basis of the columns, and their energy along each of its axes."""
    axes, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    kept = sizes > 1e-6 * sizes.max(initial=0)
    return axes[:, kept], sizes[kept] ** 2


@dataclass(frozen=True, eq=False)
class CourseModel:
    """`sphering` (contrasts, dimensions) makes Σ the identity; `signatures` (classes, dimensions)
    are in those units. `variability` is the multiple of Σ that a trial's own deviation has.
    """

    sphering: Array
    signatures: Array
    variability: float

    def likelihood(self, design: Design, courses: Array) -> tuple[Array, Array]:
        """The `overlap` and `field` of `log_marginals`, from whitened `courses`."""
        n_events = len(design.events)
        columns = np.hstack([design.responses, design.clean(courses @ self.sphering)])
        (products,) = design.products(columns, np.array([self.variability]))
        return products[:n_events, :n_events], products[:n_events, n_events:]


def fit_course_model(
    designs: Sequence[Design], courses: Sequence[Array], codes: Sequence[Array], contrasts: Array
) -> CourseModel:
    """`contrasts` (classes, contrasts) holds the codes that the `courses` were meant to predict."""
    size = contrasts.shape[1]
    whole = np.vstack([design.clean(each) for design, each in zip(designs, courses, strict=True)])
    # Few voxels give courses of less than full rank.
    values, vectors = np.linalg.eigh(whole.T @ whole)
    basis = vectors[:, values > 1e-8 * max(values[-1], 1e-100)]
    if not basis.size:
        return CourseModel(np.zeros((size, 1)), np.zeros((len(contrasts), 1)), 0.0)
    energy = np.concatenate([(design.responses**2).sum(axis=0) for design in designs]).mean()
    variabilities = _VARIABILITIES / (energy or 1.0)
    n_columns, rank = size + 1, basis.shape[1]
    products = np.zeros((len(variabilities), n_columns + rank, n_columns + rank))
    volume = np.zeros(len(variabilities))
    for design, each, own in zip(designs, courses, codes, strict=True):
        classes = design.responses[:, : len(own)] @ contrasts[own]
        columns = [classes, design.responses.sum(axis=1), design.clean(each @ basis)]
        products += design.products(np.column_stack(columns), variabilities)
        volume += np.log1p(np.outer(variabilities, design.energies)).sum(axis=1)
    gram, moments = products[:, :n_columns, :n_columns], products[:, :n_columns, n_columns:]
    slopes = np.linalg.pinv(gram, 1e-10, hermitian=True) @ moments
    total = products[:, n_columns:, n_columns:]
    freedom = max(sum(design.degrees_of_freedom for design in designs) - n_columns, 1)
    # One scan's worth of spherical noise keeps Σ regular when the scans are very few.
    noise = total - moments.swapaxes(1, 2) @ slopes + np.eye(rank) * values.mean() / len(whole)
    best = (freedom * np.linalg.slogdet(noise)[1] + rank * volume).argmin()
    root = np.linalg.cholesky(noise[best] / freedom)
    sphering = np.linalg.inv(root).T
    free = slopes[best] @ sphering
    mixing = _shrunk(free[:size], basis @ root, gram[best, :size, :size])
    return CourseModel(
        basis @ sphering, contrasts @ mixing + free[size], float(variabilities[best])
    )


def _shrunk(free: Array, expected: Array, gram: Array) -> Array:
    """Draw the slopes `free` towards a multiple of `expected`, by James and Stein's rule.

    A linear discriminant's outputs have signatures in proportion to their noise covariance. That
    form has one parameter in place of a square of them, which few trials estimate far better.
    """

    def product(left: Array, right: Array) -> float:
        return float((left * (gram @ right)).sum())

    direction = expected / max(product(expected, expected), 1e-100) ** 0.5
    length = product(direction, free)
    if length < _LEAST_EVIDENCE:
        return _LEAST_EVIDENCE * direction
    rest = free - length * direction
    kept = max(0.0, 1 - (free.size + 1) / max(product(rest, rest), 1e-100))
    return length * direction + kept * rest
