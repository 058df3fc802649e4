"""A run's design: its regressors, how long each event lasts, and the window of a trial."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.hrf import CANONICAL_DELAY_S, event_regressors
from chronobold.core.options import Seconds
from chronobold.core.runs import Events, Run, beta_rows


def regressors(run: Run, events: Events, delay_s: float = CANONICAL_DELAY_S) -> Array:
    """One column per event, shape (scans, events); zero on the scans that may not be used."""
    return run.filter.apply(responses(run, events, delay_s)) * run.scans[:, None]


def responses(run: Run, events: Events, delay_s: float = CANONICAL_DELAY_S) -> Array:
    """`regressors` before any filter. Where the rows are betas, an event has its own row alone."""
    if events.members is not None:
        single, owners = events.unpooled()
        return responses(run, single, delay_s) @ owners
    if run.is_estimated:
        return indicators(np.arange(len(run.scans)), beta_rows(run.frame_times, events))
    return event_regressors(run.frame_times, events.onsets, events.durations, delay_s)


def delayed(run: Run, delay_s: float) -> Run:
    """The run on a clock by which a response with this delay comes at the canonical time."""
    if delay_s == CANONICAL_DELAY_S:
        return run
    if run.is_estimated:
        raise ValueError("Betas have no response to delay.")
    return replace(run, frame_times=run.frame_times - (delay_s - CANONICAL_DELAY_S))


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
    if run.is_estimated or events.members is not None:  # no fold cuts through such a run
        return events
    times = run.frame_times[run.scans][:, None]
    return events[((times >= events.onsets + 2) & (times <= events.ends + 10)).any(axis=0)]


#: A pause longer than this between one event's end and the next onset is rest.
REST_GAP_S = 8.0


def span_ends(events: Events, rest: Events, tr_s: float, rest_gap_s: float = REST_GAP_S) -> Array:
    """When each event gives way to the next or to rest, in seconds; shape (events,).

    Before a long pause, or the run's end, an event lasts its duration, and at least one TR.
    """
    onsets = np.r_[np.unique(np.r_[events.onsets, rest.onsets]), np.inf]
    following = onsets[np.searchsorted(onsets, events.onsets, side="right")]
    alone = np.minimum(events.onsets + np.maximum(events.durations, tr_s), following)
    return np.where(following - events.ends > rest_gap_s, alone, following)


def rest_scans(frame_times: Array, events: Events, rest: Events, lag_s: float) -> Array:
    """Which scans show rest, given that the response comes `lag_s` late; shape (scans,)."""
    tr_s = float(frame_times[1] - frame_times[0])
    ends = np.maximum(span_ends(events, rest, tr_s), events.ends)
    times = frame_times[:, None] - lag_s
    return ~np.asarray(((times + tr_s > events.onsets) & (times < ends)).any(axis=1))


Window = tuple[Seconds, Seconds]
WINDOW_DOC = "Seconds after the onset. Default: from 2 to the later of 8 and the duration plus 4."


def default_window(duration_s: float) -> Window:
    """From 2 s to the later of 8 s and 4 s past the trial's end."""
    return 2.0, max(8.0, duration_s + 4.0)


def typical_duration(runs: Sequence[Run]) -> float:
    return float(np.median(np.concatenate([run.trials.durations for run in runs])))


def window_lags(
    runs: Sequence[Run], window_s: Window | None = None, delay_s: float = CANONICAL_DELAY_S
) -> Array:
    """Lags one TR apart that span the window, in seconds after the onset.

    The default window follows the response's delay.
    """
    moved = np.add(default_window(typical_duration(runs)), delay_s - CANONICAL_DELAY_S)
    start, stop = window_s or moved
    step = min(run.tr_s for run in runs)
    return start + step * np.arange(int((stop - start) / step + 1e-6) + 1)


def check_window(window_s: Window | None, name: str = "window_s") -> None:
    if window_s is not None and window_s[1] < window_s[0]:
        raise ValueError(f"{name} is [start, end] in seconds, and must not end before it starts")
