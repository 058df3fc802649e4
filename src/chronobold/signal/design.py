"""Regressors that went through the same filter and censoring as the run's series."""

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Events, Run
from chronobold.signal.hrf import CANONICAL_DELAY_S, event_regressors


def regressors(run: Run, events: Events, delay_s: float = CANONICAL_DELAY_S) -> Array:
    """One column per event, shape (scans, events); zero on the scans that may not be used."""
    responses = event_regressors(run.frame_times, events.onsets, events.durations, delay_s)
    return run.filter.apply(responses) * run.scans[:, None]


def indicators(labels: Array, classes: Array) -> Array:
    """One-hot coding, shape (labels, classes)."""
    return (np.asarray(labels)[:, None] == np.asarray(classes)[None, :]).astype(float)


def class_regressors(
    run: Run, labels: Array, classes: Array, delay_s: float = CANONICAL_DELAY_S
) -> Array:
    """Each class's time course, shape (scans, classes)."""
    return regressors(run, run.trials, delay_s) @ indicators(labels, classes)


def nuisance_regressors(run: Run, delay_s: float = CANONICAL_DELAY_S) -> Array:
    """One column per kind of nuisance event, in sorted order, shape (scans, kinds)."""
    kinds = np.zeros(len(run.nuisance)) if run.nuisance.kinds is None else run.nuisance.kinds
    return regressors(run, run.nuisance, delay_s) @ indicators(kinds, np.unique(kinds))


def within_reach(run: Run, events: Events) -> Events:
    """The events whose main response falls, at least in part, on scans that may be used.

    The others leave only a faint tail there. Giving that a free coefficient would spend degrees of
    freedom, which the few scans of a test stretch do not have.
    """
    times = run.frame_times[run.scans][:, None]
    return events[((times >= events.onsets + 2) & (times <= events.ends + 10)).any(axis=0)]
