"""How long each event holds the stage, and which scans are rest. No label is read."""

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Events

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
