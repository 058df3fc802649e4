"""What predicted courses say about the trials: a model of them, fitted to left-out predictions.

A run's courses Z (scans, contrasts) are H (S + T) + X M + E. H holds the events' responses, S their
classes' signatures and T each event's own deviation. X holds the responses that no label changes,
and M their size. E is stationary noise. Its autocorrelation is that of the left-out residuals, so
it knows of any earlier filter, and of the model's own misfit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.design import REST_GAP_S
from chronobold.core.runs import Events, Run
from chronobold.methods.delay import DELAYS_S
from chronobold.methods.joint.propagation import log_marginals
from chronobold.methods.joint.timing import (
    decoded_events,
    filtered_covariance,
    mixtures,
    nuisance_kinds,
    orthonormal,
    responses,
    shared_responses,
)
from chronobold.methods.joint.training import WhitenedRun

_MEMORY_S = 24.0  # the noise's autocorrelation is tapered to zero over this time
_WHITE_FLOOR = 0.03  # no frequency is trusted as if it had no noise
# The variance that a typical trial's own deviation adds to its estimate, relative to the noise's.
_VARIABILITIES = np.r_[0, np.geomspace(0.03, 30, 13)]
# The prior's spread for the weight of the response at another delay, and the times over which its
# variance fades before and after the best delay. Responses linger more often than they come early.
_SHAPE_SD, _EARLIER_S, _LATER_S = 0.2, 2.0, 4.0
_TRAINING_MEAN_TRIALS = 4  # in a new run, the training runs' M counts as much as so many trials
_UNKNOWN_KIND = 1e4  # the variance of M for a kind of event that training never saw, in those units
_PRIOR_VALUES = 20  # a few scans cannot show that a run is noisier than the others
# The squared standard errors that noise alone gives the best of the candidate filters, roughly.
_CHANCE_EVIDENCE = 3.0
# The same for each free slope. Left-out filters share their errors, so it is far above one.
_CHANCE_MISFIT = 8.0
_LEAST_EVIDENCE = 0.1  # in standard errors: signatures never vanish, nor point the wrong way


def _whiten(root: Array, columns: Array) -> Array:
    from scipy.linalg import solve_triangular

    return np.asarray(solve_triangular(root, columns, lower=True, check_finite=False))


@dataclass(frozen=True, eq=False)
class CourseNoise:
    """E's `autocorrelation` at `lags_s`, and T's variance."""

    lags_s: Array
    autocorrelation: Array
    variability: float = 0.0

    def root(self, run: Run, design: Array | None = None, more: Array | None = None) -> Array:
        """The Cholesky factor of the usable scans' covariance.

        The `design` (usable scans, events) adds T, and each column of `more` a random effect.
        """
        lags_s = run.tr_s * np.arange(len(run.scans))
        covariance = filtered_covariance(run, np.interp(lags_s, self.lags_s, self.autocorrelation))
        covariance.flat[:: len(covariance) + 1] += _WHITE_FLOOR
        if design is not None:
            covariance += self.variability * design @ design.T
        return np.linalg.cholesky(covariance if more is None else covariance + more @ more.T)

    @classmethod
    def of(cls, runs: Sequence[Run], residuals: Sequence[Array]) -> "CourseNoise":
        """From each run's `residuals` (usable scans, dimensions). A noisy run counts no more."""
        step_s = min(run.tr_s for run in runs)
        lags_s = np.arange(0, _MEMORY_S + step_s, step_s)
        total = np.zeros(len(lags_s))
        for run, own in zip(runs, residuals, strict=True):
            full = np.zeros((len(run.scans), own.shape[1]))
            full[run.scans] = own / (np.sqrt((own**2).mean()) or 1)
            steps = np.arange(min(len(lags_s), len(full)))
            sums = [np.vdot(full[step:], full[: len(full) - step]) for step in steps]
            total += np.interp(lags_s, steps * run.tr_s, sums, right=0)
        # Bohman's taper keeps the spectrum positive, and leaks little into a filter's stop band.
        position = lags_s / lags_s[-1]
        taper = (1 - position) * np.cos(np.pi * position) + np.sin(np.pi * position) / np.pi
        return cls(lags_s, total / (total[0] or 1) * taper)


@dataclass(frozen=True, eq=False)
class CourseModel:
    """`sphering` (courses, dimensions) gives the noise unit covariance between dimensions.

    `signatures` (classes, dimensions) and `means` (M) are in those units. The response is a
    `mixture` (DELAYS_S,) of the canonical one at several delays. `trial_variance` is that of a
    typical trial's estimate. X is made of `common_delays_s` and of the `kinds` of nuisance event.
    """

    sphering: Array
    signatures: Array
    mixture: Array
    noise: CourseNoise
    trial_variance: float
    shares: Array
    persistence: float = 0.0
    common_delays_s: Array = field(default_factory=lambda: np.empty(0))
    kinds: Array = field(default_factory=lambda: np.empty(0, str))
    means: Array | None = None

    def infer(self, run: Run, courses: Array) -> Array:
        """Log-probabilities (trials, classes) from `courses` (usable scans, courses).

        Without `means`, the run's filter must have removed X.
        """
        events, seen, more = decoded_events(run), courses @ self.sphering, None
        design = responses(run, events, self.mixture[None])[:, :, 0]
        if self.means is not None:
            # M is neither fixed nor free: runs differ, but a short stretch cannot tell it from S.
            kinds = np.r_[self.kinds, np.setdiff1d(nuisance_kinds(run), self.kinds)]
            shared = shared_responses(run, self.common_delays_s, kinds)
            seen = seen - shared[:, : len(self.means)] @ self.means
            variances = np.where(np.arange(shared.shape[1]) < len(self.means), 1, _UNKNOWN_KIND)
            more = shared * np.sqrt(variances * self.trial_variance / _TRAINING_MEAN_TRIALS)
        root = self.noise.root(run, design, more)
        n_free = min(len(root), run.filter.degrees_of_freedom)
        arguments = self.signatures, self.shares, self.persistence, n_free, self.shares
        scores = log_posterior(events, _whiten(root, design), _whiten(root, seen), *arguments)
        return scores[: len(run.trials)]


def log_posterior(
    events: Events,
    design: Array,
    courses: Array,
    signatures: Array,
    shares: Array,
    persistence: float,
    n_free_scans: int,
    expected_shares: Array,
) -> Array:
    """Shape (events, classes), from a `design` and `courses` whose noise is white.

    The neighbours are expected in their training `shares`; a trial's own share is divided out.
    """
    order, close = in_sequence(events)
    design, kept = design[:, order], persistence * close
    overlap, centred = design.T @ design, signatures - expected_shares @ signatures

    # A run can be noisier than the training runs, and filters fitted to all of those give larger
    # courses than the ones fitted to a part. Neither is evidence, so any excess is scaled away. It
    # is measured by the Mahalanobis distance with the signatures integrated out.
    variances, axes = np.linalg.eigh(centred.T @ (expected_shares[:, None] * centred))
    rest = (courses - np.outer(design.sum(axis=1), expected_shares @ signatures)) @ axes
    distance, alike = (rest**2).sum(), _likeness(kept)
    coupling = overlap @ alike
    for variance, pull in zip(variances, rest.T @ design, strict=True):
        solved = np.linalg.solve(np.eye(len(order)) + variance * coupling, pull)
        distance -= variance * pull @ alike @ solved
    excess = max((distance + _PRIOR_VALUES) / (n_free_scans * len(axes) + _PRIOR_VALUES), 1) ** 0.5

    scores = np.empty((len(order), len(shares)))
    scores[order] = log_marginals(overlap, design.T @ courses / excess, signatures, shares, kept)
    return scores - np.log(shares)


def fit_course_model(
    parts: Sequence[WhitenedRun],
    courses: Sequence[Array],
    codes: Sequence[Array],
    delay_s: float,
    learns_shape: bool = True,
) -> CourseModel:
    """From each run's left-out `courses` (usable scans, contrasts) of the `contrast_codes`."""
    shares = np.bincount(np.concatenate(codes)) / sum(map(len, codes))
    contrasts, runs = contrast_codes(shares), [part.timing for part in parts]
    (mixture,), whole = mixtures([delay_s]), np.vstack(courses)
    # Few voxels give courses of less than full rank.
    values, vectors = np.linalg.eigh(whole.T @ whole / len(whole))
    basis = vectors[:, values > 1e-8 * max(values[-1], 1e-100)]
    if not basis.size:
        nothing = np.zeros((len(shares), 1))
        white = CourseNoise(np.array([0, runs[0].tr_s]), np.array([1.0, 0.0]))
        return CourseModel(nothing[1:], nothing, mixture, white, 1.0, shares)
    freedom = max(sum(run.filter.degrees_of_freedom for run in runs) - len(basis), 1)
    classes = [part.courses(contrasts[own]) for part, own in zip(parts, codes, strict=True)]

    def whitened(roots: Sequence[Array] | None, arrays: Sequence[Array]) -> Array:
        if roots is None:
            return np.concatenate(arrays)
        flat = [_whiten(r, a.reshape(len(a), -1)) for r, a in zip(roots, arrays, strict=True)]
        return np.vstack(flat).reshape(-1, *arrays[0].shape[1:])

    def signatures_under(roots: Sequence[Array] | None) -> tuple[Array, Array]:
        wanted = whitened(roots, [mixture @ name for name in classes])
        return _fit_signatures(wanted, whitened(roots, courses), basis, freedom)

    # The signatures, the response and the noise each need the others, so they take turns.
    roots = None
    for turn in range(2):
        sphering, mixing = signatures_under(roots)
        if turn and learns_shape:
            candidates = whitened(roots, [name @ mixing for name in classes])
            mixture = _fit_shape(candidates, whitened(roots, courses) @ sphering, delay_s)
        residuals = [
            z @ sphering - mixture @ x @ mixing for z, x in zip(courses, classes, strict=True)
        ]
        designs = [part.responses @ mixture for part in parts]
        noise, trial_variance = _fit_noise(runs, designs, residuals, freedom)
        roots = [noise.root(run, design) for run, design in zip(runs, designs, strict=True)]
    sphering, mixing = signatures_under(roots)
    return CourseModel(sphering, contrasts @ mixing, mixture, noise, trial_variance, shares)


def _fit_signatures(
    wanted: Array, courses: Array, basis: Array, freedom: int
) -> tuple[Array, Array]:
    """The sphering, and the sphered `courses`' slopes on the `wanted` ones; both were whitened.

    With a weak signal, a ridge's outputs have signatures in proportion to their noise covariance,
    which leaves one gain to fit. With a strong one that would mask a class that lies between two
    others, so the slopes are freed as far as the evidence goes, by James-Stein shrinkage.
    """
    courses, gram = courses @ basis, wanted.T @ wanted
    moments = wanted.T @ courses
    slopes = np.linalg.pinv(gram, 1e-10, hermitian=True) @ moments
    residuals = courses - wanted @ slopes
    # One scan's worth of spherical noise keeps the covariance regular when the scans are very few.
    noise = residuals.T @ residuals + np.eye(basis.shape[1]) * (courses**2).mean()
    root = np.linalg.cholesky(noise / freedom)
    sphering, form = np.linalg.inv(root).T, basis @ root
    form /= max((form * (gram @ form)).sum(), 1e-100) ** 0.5
    found = float((form * (moments @ sphering)).sum())
    gain = max(found - _CHANCE_EVIDENCE / max(found, _LEAST_EVIDENCE), _LEAST_EVIDENCE)
    rest = slopes @ sphering - found * form
    evidence, by_chance = (rest * (gram @ rest)).sum(), _CHANCE_MISFIT * (rest.size - 1)
    share = max(1 - by_chance / max(evidence, 1e-100), 0.0)
    return basis @ sphering, gain * form + share * rest


def _fit_shape(candidates: Array, courses: Array, delay_s: float) -> Array:
    """The mixture of `candidates` (rows, DELAYS_S, dimensions) that best gives white `courses`."""
    design, (plain,) = candidates.swapaxes(1, 2).reshape(-1, len(DELAYS_S)), mixtures([delay_s])
    later_s = DELAYS_S - delay_s
    prior = _SHAPE_SD**2 * np.exp(-np.maximum(later_s / _LATER_S, -later_s / _EARLIER_S))
    moments = design.T @ (courses.ravel() - design @ plain)
    return np.asarray(plain + np.linalg.solve(design.T @ design + np.diag(1 / prior), moments))


def _fit_noise(
    runs: Sequence[Run], designs: Sequence[Array], residuals: Sequence[Array], freedom: int
) -> tuple[CourseNoise, float]:
    """The noise with the most likely variability, and the variance of a trial's estimate."""
    noise, spectra, total = CourseNoise.of(runs, residuals), [], 0.0
    for run, design, own in zip(runs, designs, residuals, strict=True):
        root = noise.root(run)
        (axes, energies), white = orthonormal(_whiten(root, design)), _whiten(root, own)
        spectra.append([energies, ((axes.T @ white) ** 2).sum(axis=1)])
        total += (white**2).sum()
    energies, loadings = np.hstack(spectra)
    variance = sum(design.shape[1] for design in designs) / (energies.sum() or 1.0)
    inflations = 1 + np.outer(variance * _VARIABILITIES, energies)
    left = np.maximum(total - (1 - 1 / inflations) @ loadings, 1e-100)
    best = (freedom * np.log(left) + np.log(inflations).sum(axis=1)).argmin()
    variability = float(variance * _VARIABILITIES[best])
    return replace(noise, variability=variability), variance + variability


_LEAST_PERSISTENCE = 0.5
_LEAST_STANDARD_ERRORS = 4.0
_TEMPERATURES = np.geomspace(1 / 4, 64, 97)
_LOG_TEMPERATURE_SD = 0.5


def contrast_codes(shares: Array) -> Array:
    """Codes (classes, classes - 1) of zero mean and unit covariance for classes this frequent."""
    root = np.sqrt(shares)
    return np.linalg.svd(root[:, None])[0][:, 1:] / root[:, None]


def in_sequence(events: Events) -> tuple[Array, Array]:
    """The events' order in time, and whether each but the last has no rest before the next."""
    order = np.argsort(events.onsets, kind="stable")
    return order, events.onsets[order[1:]] - events.ends[order[:-1]] <= REST_GAP_S


def persistence(runs: Sequence[Run], codes: Sequence[Array], shares: Array) -> float:
    """How often a trial keeps its forerunner's class beyond chance, if trials come in blocks.

    Otherwise it is 0. It treats all classes alike, so it can pool evidence and never supply any.
    """
    repeats = []
    for run, own in zip(runs, codes, strict=True):
        order, close = in_sequence(run.trials + run.context)
        labels = np.r_[own, np.full(len(run.context), -1)][order]
        known = close & (labels[1:] >= 0) & (labels[:-1] >= 0)
        repeats += list((labels[1:] == labels[:-1])[known])
    chance, count = shares @ shares, len(repeats) + 1  # one more change keeps it below certainty
    excess = (sum(repeats) / count - chance) / (1 - chance)
    error = np.sqrt(chance / (1 - chance) / count)
    return (
        float(excess) if excess >= max(_LEAST_PERSISTENCE, _LEAST_STANDARD_ERRORS * error) else 0.0
    )


def _likeness(kept: Array) -> Array:
    """The correlations (trials, trials) of a chain with the persistences in `kept`."""
    distances = np.r_[0, np.cumsum(-np.log(np.maximum(kept, 1e-30)))]
    return np.asarray(np.exp(-np.minimum(np.abs(distances[:, None] - distances), 60)))


def fit_temperature(scores: Array, codes: Array) -> float:
    """What to divide `scores` (trials, classes) by, for the least log loss with equal classes.

    A prior around 1 keeps it finite when every trial is right.
    """
    counts = np.bincount(codes)
    weights = len(codes) / np.count_nonzero(counts) / counts[codes]
    scaled = (scores - scores.max(axis=1, keepdims=True)) / _TEMPERATURES[:, None, None]
    losses = np.log(np.exp(scaled).sum(axis=2)) - scaled[:, np.arange(len(codes)), codes]
    prior = (np.log(_TEMPERATURES) / _LOG_TEMPERATURE_SD) ** 2 / 2
    return float(_TEMPERATURES[(losses @ weights + prior).argmin()])
