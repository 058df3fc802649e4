"""The series at times after each onset, freed of the neighbouring trials' responses.

A response is free at every lag, one TR apart, and linear in between. First, all other trials share
one response, which is fitted to the run and taken away with that of the nuisance events. What is
left of a neighbour is its own deviation from that. It is only noise, unless the neighbour's label
goes with the trial's. So second, each trial's lags are unmixed as a finite impulse response model
of the training labels would unmix them. No label of the run itself is read.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.design import nuisance_regressors, typical_duration
from chronobold.core.errors import warn_of_data
from chronobold.core.estimators import sampling_operator
from chronobold.core.runs import Events, Run

#: A response is modelled for this long after its event's end.
_RESPONSE_S = 26.0
#: The shared response's ridge, in trials. It matters where equal intervals leave it undetermined.
_RIDGE = 1.0
#: Responses are smooth over this time, and weaker before the onset and long after the end.
_SMOOTH_S, _MAIN_S, _WEAKER = 2.0, 12.0, 0.3
_DAMPING = 1e-3
_MOST_LEFT = 0.2
_LEAST_STRETCHES = 4


def tents(run: Run, events: Events, knots_s: Array) -> Array:
    """Each event's regressor for each lag, before filtering: (knots, events, scans)."""
    lags = run.frame_times - events.onsets[:, None] - knots_s[:, None, None]
    return np.maximum(1 - np.abs(lags) / (knots_s[1] - knots_s[0]), 0)


def _filtered(run: Run, columns: Array) -> Array:
    return np.asarray(run.filter.apply(columns) * run.scans[:, None])


def _likely_responses(knots_s: Array, duration_s: float) -> Array:
    """A square root of the covariance of responses, shape (knots, knots)."""
    values, vectors = np.linalg.eigh(
        np.exp(-((knots_s[:, None] - knots_s) ** 2) / 2 / _SMOOTH_S**2)
    )
    sizes = np.where((knots_s >= 0) & (knots_s <= duration_s + _MAIN_S), 1, _WEAKER)
    return np.asarray(sizes[:, None] * vectors * np.sqrt(np.maximum(values, 0)))


def without_shared(run: Run, lags_s: Array, knots_s: Array) -> Array:
    """`sampling_operator`, less the other trials' shared response and the nuisance events'."""
    sampling, own = sampling_operator(run, lags_s), tents(run, run.trials, knots_s)
    shared = _filtered(run, (own.sum(axis=1) + tents(run, run.context, knots_s).sum(axis=1)).T)
    nuisance = nuisance_regressors(run)
    design = np.hstack([shared, nuisance / np.maximum(np.abs(nuisance).max(axis=0), 0.01)])
    fit = np.linalg.solve(design.T @ design + _RIDGE * np.eye(design.shape[1]), design.T)
    others = np.tensordot(sampling, design, 1)
    others[..., : len(knots_s)] -= (sampling.swapaxes(0, 1) @ own.transpose(1, 2, 0)).swapaxes(0, 1)
    return np.asarray(sampling - np.tensordot(others, fit, 1))


def _effects(
    run: Run, labels: Array, lags_s: Array, knots_s: Array, n_stretches: int
) -> tuple[Array, Array, Array]:
    """How much of the labels' effect at each knot reaches each sample, and how much should.

    For each stretch of the run: (lags + knots, knots), (lags, knots), and the labels' energy.
    """
    own, energies = tents(run, run.trials, knots_s), (labels**2).sum(axis=1)
    courses = np.array([_filtered(run, each.T @ labels) for each in own])
    samples = without_shared(run, np.r_[lags_s, knots_s], knots_s)
    lone = sampling_operator(run, lags_s) * energies[:, None]
    stretches = np.array_split(np.argsort(run.trials.onsets), n_stretches)
    actual = [np.einsum("los,kso->lk", labels[s].T @ samples[:, s], courses) for s in stretches]
    wanted = [np.tensordot(lone[:, s], own[:, s], ([1, 2], [1, 2])) for s in stretches]
    return np.array(actual), np.array(wanted), np.array([energies[s].sum() for s in stretches])


def _unmixing(seen: Array, error: Array, energy: float) -> Array:
    ridge = _DAMPING * energy**2 * np.eye(len(seen))
    return np.asarray(np.linalg.solve(seen @ seen.T + ridge, seen @ error.T).T)


@dataclass(frozen=True, eq=False)
class Deconvolution:
    """`unmixing` (lags, knots) is what each of a trial's own samples adds to each lag's."""

    lags_s: Array
    knots_s: Array
    unmixing: Array

    @classmethod
    def fit(cls, runs: Sequence[Run], coded: Sequence[Array], lags_s: Array) -> "Deconvolution":
        """`coded` holds each training run's labels, centred, with shape (trials, outputs).

        For any smooth response, the labels' effect at a lag becomes that of lone trials.
        """
        step, count = min(run.tr_s for run in runs), len(lags_s)
        first = np.floor(min(lags_s.min(), 0) / step)
        last = np.ceil(max(lags_s.max(), typical_duration(runs) + _RESPONSE_S) / step)
        knots_s = step * np.arange(first, last + 1)
        # Undoing jagged responses, which do not occur, would amplify the noise most.
        likely = _likely_responses(knots_s, typical_duration(runs))
        n_stretches = -(-_LEAST_STRETCHES // len(runs))
        pairs = zip(runs, coded, strict=True)
        effects = [_effects(*pair, lags_s, knots_s, n_stretches) for pair in pairs]
        actual, wanted, energy = (np.concatenate(each) for each in zip(*effects, strict=True))
        seen, error = actual[:, count:] @ likely, (wanted - actual[:, :count]) @ likely
        totals = seen.sum(axis=0), error.sum(axis=0), energy.sum()
        unmixing = _unmixing(*totals)
        left = np.linalg.norm(totals[1] - unmixing @ totals[0])
        if left > _MOST_LEFT * np.linalg.norm(wanted.sum(axis=0) @ likely):
            warn_of_data(
                "The trials follow each other so regularly that their responses cannot be told "
                "apart in time. The deconvolved time course still holds the neighbours'."
            )
        # Fitted to one order of trials, it undoes too little in another. The jackknife mends that.
        if (n := np.count_nonzero(energy)) > 1:
            parts = zip(seen[energy > 0], error[energy > 0], energy[energy > 0], strict=True)
            others = [_unmixing(*map(np.subtract, totals, part)) for part in parts]
            unmixing = n * unmixing - (n - 1) * np.mean(others, axis=0)
        return cls(lags_s, knots_s, unmixing)

    def operator(self, run: Run) -> Array:
        """Shape (lags, trials, scans)."""
        samples = without_shared(run, np.r_[self.lags_s, self.knots_s], self.knots_s)
        own, at_knots = np.split(samples, [len(self.lags_s)])
        return np.asarray(own + np.tensordot(self.unmixing, at_knots, 1))
