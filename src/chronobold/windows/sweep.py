"""The windows of the window-length sweep (Loula et al. 2017, annex C)."""

import numpy as np

from chronobold.arrays import Array

_PEAK_S = 5.0  # of the canonical response


def sweep_lags(length_s: float, tr_s: float) -> Array:
    """A lag for each TR of the length, centred on the response's peak but not before the onset."""
    offsets = tr_s * np.arange(max(1, int(length_s / tr_s + 0.5)))
    return max(0.0, _PEAK_S - offsets[-1] / 2) + offsets
