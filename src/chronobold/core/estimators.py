"""Trial estimators. Each is a matrix that is applied to the series, and none reads a label.

Where regressors are nearly collinear, least squares needs a remedy. Each starts at a limit and
grows smoothly beyond it. Inside the limits, estimates are those of ordinary least squares.
"""

from dataclasses import replace

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.design import nuisance_regressors, regressors, responses, within_reach
from chronobold.core.hrf import CANONICAL_DELAY_S, RESPONSE_LENGTH_S, event_regressors
from chronobold.core.runs import Run

#: Beyond this factor on an estimate's variance, nuisance events count as collinear with the trials.
NUISANCE_LIMIT = 2.0
#: No single trial's LSS estimate has more than this many times the variance of a lone trial's.
TRIAL_LIMIT = 10.0
#: LSA damps the combinations of trials whose variance would be inflated by more than this.
COMBINATION_LIMIT = 100.0
# The noise that all trials of a run share may have this share of one trial's variance.
_SHARED_NOISE = 0.1
_ROUNDING = 1e-6
# A trial is damped if the usable scans hold less than this share of its response's energy.
_LEAST_SEEN = 0.1


def basis_of(columns: Array, sizes: Array | None = None) -> Array:
    """Orthonormal axes of `columns`, without what is rounding error beside their former `sizes`."""
    axes, singular, _ = np.linalg.svd(columns / _sizes(columns, sizes), full_matrices=False)
    return axes[:, singular > _ROUNDING]


def apart_from(values: Array, axes: Array) -> Array:
    """What is left of `values` without their part along the orthonormal `axes`."""
    return np.asarray(values - axes @ (axes.T @ values))


def _sizes(columns: Array, sizes: Array | None = None) -> Array:
    """The columns' norms; infinite for those that are empty, so that dividing clears them."""
    sizes = np.linalg.norm(columns, axis=0) if sizes is None else sizes
    return np.where(sizes > 1e-9, sizes, np.inf)


def inflation(columns: Array, others: Array) -> Array:
    """How many times as large each column's variance is once `others` are in the model."""
    axes = basis_of(others)
    left = (apart_from(columns, axes) ** 2).sum(axis=0)
    energy = (columns**2).sum(axis=0)
    return np.maximum(energy / np.maximum(left, _ROUNDING * energy + 1e-30), 1)


def mutual_inflation(columns: Array) -> Array:
    """Each column's variance inflation by all the others, up to a million."""
    unit = columns / _sizes(columns)
    return np.maximum(
        np.linalg.inv(unit.T @ unit + _ROUNDING * np.eye(unit.shape[1])).diagonal(), 1
    )


def nuisance_excess(trials: Array, nuisance: Array) -> float:
    """Above 1 if the mean response to `trials` cannot be told from that to the `nuisance` events.

    Its error is then large, and every trial of the run gets the same one, so it never averages out.
    """
    total = trials.sum(axis=1, keepdims=True)
    if not nuisance.size or not total.any():
        return 0.0
    added = float(inflation(total, nuisance)[0]) - 1
    shared = added * (trials**2).sum(axis=0).mean() / (total**2).sum()
    return float(min(added / (NUISANCE_LIMIT - 1), shared / _SHARED_NOISE))


def separable_nuisance(trials: Array, nuisance: Array) -> Array:
    """Orthonormal axes to model for `nuisance` (scans, kinds) beside `trials` (scans, trials).

    What the two cannot be told apart by is credited to the trials. All classes gain it alike.
    """
    excess, sizes = nuisance_excess(trials, nuisance), np.linalg.norm(nuisance, axis=0)
    if excess > 1:
        total = trials.sum(axis=1)
        nuisance = nuisance - (1 - excess**-2) * np.outer(total, total @ nuisance / (total @ total))
    return basis_of(nuisance, sizes)


def bounded_estimator(own: Array, others: Array) -> Array:
    """The estimator (scans,) of `own` that is freest of `others` within `TRIAL_LIMIT`.

    It is that of a ridge on the others alone, so the trial's own response keeps its size.
    """
    axes, singular, _ = np.linalg.svd(others / _sizes(others), full_matrices=False)
    penalties = np.geomspace(1e-6, 1e3, 200)[:, None]
    candidates = own - (singular**2 / (singular**2 + penalties) * (own @ axes)) @ axes.T
    candidates /= (candidates @ own)[:, None]
    return candidates[((candidates**2).sum(axis=1) * (own @ own) <= TRIAL_LIMIT).argmax()]


def joint_estimator(trials: Array, nuisance: Array, n_wanted: int) -> Array:
    """Of the first `n_wanted` trials, in one model with all the columns: (wanted, scans)."""
    sizes = _sizes(trials)
    axes, singular, combinations = np.linalg.svd(trials / sizes, full_matrices=False)
    gains = singular / np.maximum(singular**2, 1 / COMBINATION_LIMIT)
    operator = (combinations.T * gains / sizes[:, None])[:n_wanted] @ axes.T
    # Damping draws the trials towards their mean response, and not towards zero.
    total = trials.sum(axis=1)
    energy = max(total @ total, (trials**2).sum(axis=0).mean(), 1e-30)
    operator += np.outer(np.isfinite(sizes[:n_wanted]) - operator @ total, total / energy)
    axes, nuisance = axes[:, singular > _ROUNDING], basis_of(nuisance)
    left, apart, right = np.linalg.svd(apart_from(nuisance, axes), full_matrices=False)
    known = apart > _ROUNDING
    if not known.any():
        return operator
    # Modelling the nuisance subtracts this from the estimates. Its noise is new, as it is
    # orthogonal to the trials.
    correction = operator @ nuisance @ (right[known].T / apart[known])
    noise = np.maximum(np.linalg.norm(operator, axis=1, keepdims=True), 1e-30)
    shares, strengths, mixing = np.linalg.svd(correction / noise, full_matrices=False)
    added = (shares * strengths) ** 2
    excess = np.maximum(added.mean(axis=0) / (NUISANCE_LIMIT - 1), added.max(axis=0) / TRIAL_LIMIT)
    kept = noise * (shares * strengths / np.maximum(excess, 1) ** 2) @ mixing
    return operator - kept @ left[:, known].T


def _nuisance(run: Run, delay_s: float) -> Array:
    if run.is_part:
        run = replace(run, nuisance=within_reach(run, run.nuisance))
    return nuisance_regressors(run, delay_s)


def trial_design(run: Run, delay_s: float = CANONICAL_DELAY_S) -> tuple[Array, Array]:
    """The regressors of the trials and then their context, and those of the kinds of nuisance."""
    events = run.trials + within_reach(run, run.context)
    return regressors(run, events, delay_s), _nuisance(run, delay_s)


def _damping(run: Run, delay_s: float) -> Array:
    """Shape (trials, 1): below 1 for a trial whose response the usable scans all but miss.

    Least squares would scale up the noise of its few scans a hundredfold, and one such estimate
    outweighs all the others in a classifier.
    """
    trials, lengths = run.trials, np.unique(run.trials.durations, return_inverse=True)
    seen = responses(run, trials, delay_s)[run.scans]
    lags_s = np.arange(0, trials.durations.max(initial=0) + RESPONSE_LENGTH_S, run.tr_s)
    whole = (event_regressors(lags_s, 0 * lengths[0], lengths[0], delay_s) ** 2).sum(axis=0)
    shares = (seen**2).sum(axis=0) / np.maximum(whole[lengths[1]], 1e-30)
    return np.minimum(shares / _LEAST_SEEN, 1)[:, None]


def _own_betas(run: Run) -> Array:
    """Where the rows are betas, each trial is its own, and a pool is the mean of its members."""
    members = responses(run, run.trials).T
    return np.asarray(members / members.sum(axis=1, keepdims=True))


def lsa_operator(run: Run, delay_s: float = CANONICAL_DELAY_S) -> Array:
    """Least squares, all: one GLM with a regressor for each trial. Shape (trials, scans).

    What the design can hardly tell apart is damped, and not amplified.
    """
    if run.is_estimated:
        return _own_betas(run)
    return _damping(run, delay_s) * joint_estimator(*trial_design(run, delay_s), len(run.trials))


def lss_operator(run: Run, delay_s: float = CANONICAL_DELAY_S) -> Array:
    """Least squares, separate (Mumford et al. 2012). Shape (trials, scans).

    Each trial has a GLM of its own: this trial, the sum of all other trials, and the nuisance
    events. By the Frisch-Waugh theorem its estimate is the regression on what the other columns
    leave of the trial's regressor, so all the GLMs are solved at once. Nuisance events that go with
    every trial count as part of it, and a trial that the other columns nearly explain gets a ridge.
    """
    if run.is_estimated:
        return _own_betas(run)
    trials, nuisance = trial_design(run, delay_s)
    nuisance = separable_nuisance(trials, nuisance)
    energy = (trials**2).sum(axis=0)[: len(run.trials)]
    free = apart_from(trials, nuisance)
    own = free[:, : len(run.trials)]
    others = free.sum(axis=1, keepdims=True) - own
    unique = own - others * _ratio((own * others).sum(axis=0), (others**2).sum(axis=0), energy)
    left = (unique**2).sum(axis=0)
    operator = (unique * _ratio(np.ones(len(left)), left, energy)).T
    for index in np.flatnonzero((left * TRIAL_LIMIT < energy) & (energy > 1e-18)):
        rest = np.column_stack([trials.sum(axis=1) - trials[:, index], nuisance])
        operator[index] = bounded_estimator(trials[:, index], rest)
    return _damping(run, delay_s) * operator


def _ratio(top: Array, bottom: Array, scale: Array) -> Array:
    """`top / bottom`, and zero where `bottom` is rounding error beside `scale`."""
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 1e-12 * scale)


def sampling_operator(run: Run, lags_s: Array) -> Array:
    """The series at each lag after each onset, shape (lags, trials, scans).

    Onsets fall between scans, so values are interpolated between the usable scans on either side,
    across censored ones too. More than one TR beyond the first or last usable scan, the value is
    zero, which is the cleaned run's mean.
    """
    if run.is_estimated or run.trials.members is not None:
        raise ValueError("Betas and pooled trials have no scans after an onset. Use Pattern.")
    usable = np.flatnonzero(run.scans)
    times = run.frame_times[usable]
    wanted = np.add.outer(np.asarray(lags_s, float), run.trials.onsets)
    position = np.interp(wanted, times, np.arange(len(times)))
    before = np.floor(position).astype(int)
    after = np.minimum(before + 1, len(times) - 1)
    inside = (wanted >= times[0] - run.tr_s) & (wanted <= times[-1] + run.tr_s)
    operator = np.zeros((*wanted.shape, len(run.frame_times)))
    lag, trial = np.indices(wanted.shape)
    operator[lag, trial, usable[before]] = inside * (1 - (position - before))
    operator[lag, trial, usable[after]] += inside * (position - before)
    return operator
