"""The stretch after an onset from which a trial is read."""

from collections.abc import Sequence

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Run

Window = tuple[float, float]
WINDOW_DOC = "Seconds after the onset. Default: from 2 to the later of 8 and the duration plus 4."


def default_window(duration_s: float) -> Window:
    """From 2 s to the later of 8 s and 4 s past the trial's end."""
    return 2.0, max(8.0, duration_s + 4.0)


def typical_duration(runs: Sequence[Run]) -> float:
    return float(np.median(np.concatenate([run.trials.durations for run in runs])))


def window_lags(runs: Sequence[Run], window_s: Window | None = None) -> Array:
    """Lags one TR apart that span the window, in seconds after the onset."""
    start, stop = window_s or default_window(typical_duration(runs))
    step = min(run.tr_s for run in runs)
    return start + step * np.arange(int((stop - start) / step + 1e-6) + 1)


def check_window(window_s: Window | None, name: str = "window_s") -> None:
    if window_s is not None and window_s[1] < window_s[0]:
        raise ValueError(f"{name} is [start, end] in seconds, and must not end before it starts")
