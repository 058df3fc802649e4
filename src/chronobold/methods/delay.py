"""The response's delay, as an option that methods share: a number, or learnt inside the fold."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le

from chronobold.core.arrays import Array, Rows
from chronobold.core.bins import in_bins
from chronobold.core.design import delayed, regressors
from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.core.options import option
from chronobold.core.runs import Run
from chronobold.methods.base import Decoder
from chronobold.methods.learn.ridge import ScanRidge, stack_scans

#: Far wider than physiology, so that onsets on the wrong clock are still decoded.
DELAYS_S = np.arange(-2.0, 14.1)
#: Healthy responses peak 3 to 8 s after a brief event.
PLAUSIBLE_DELAYS_S = (4.0, 9.0)
Delay = Annotated[float, Ge(-2), Le(14)] | Literal["learnt"]
DELAY_DOC = (
    "The response's delay in seconds, or `learnt` from each fold's training side. The canonical "
    "response has 6 and peaks a second earlier; another value moves it in time."
)

_DELAY_SD_S = 1.5  # of the prior, which decides only where the data say little
_INDEPENDENT_S = 4.0  # series that are not whitened give about one new value in this time
_PENALTIES = (1.0, 0.1, 10.0)  # in units of the mean eigenvalue


def check_delay(delay_s: object) -> None:
    is_number = isinstance(delay_s, int | float | np.number)
    if delay_s != "learnt" and not (is_number and DELAYS_S[0] <= delay_s <= DELAYS_S[-1]):
        raise ValueError("delay_s must be from -2 to 14 seconds, or `learnt`")


def agreement(targets: Array, predictions: Array) -> Array:
    """For each delay, the correlation of two arrays (rows, delays, contrasts)."""
    predictions = np.broadcast_to(predictions, targets.shape)
    pairs = (targets, predictions), (targets, targets), (predictions, predictions)
    both, left, right = (np.einsum("ijk,ijk->j", *pair) for pair in pairs)
    return np.asarray(both / np.maximum(np.sqrt(left * right), np.finfo(float).tiny))


def merits(
    correlations: Array, n_values: float, delays_s: Array, usual_s: float = CANONICAL_DELAY_S
) -> Array:
    """Twice the log posterior of `correlations` (..., delays), each taken over `n_values`."""
    evidence = -n_values * np.log1p(-(np.clip(correlations, 0, 1 - 1e-9) ** 2))
    return np.asarray(evidence - ((delays_s - usual_s) / _DELAY_SD_S) ** 2)


def best_delay(
    correlations: Array, n_values: float, delays_s: Array, usual_s: float = CANONICAL_DELAY_S
) -> float:
    """The most probable delay, placed between the candidates by a parabola through three."""
    merit = merits(correlations, n_values, delays_s, usual_s)
    best = int(merit.argmax())
    if not 0 < best < len(merit) - 1:
        return float(delays_s[best])
    before, peak, after = merit[best - 1 : best + 2]
    offset = (after - before) / (2 * (2 * peak - before - after))
    return round(float(delays_s[best] + offset * (delays_s[1] - delays_s[0])), 1)


def learn_delay(runs: Sequence[Run], values: Sequence[Array]) -> float:
    """The delay at which a ridge best predicts the courses of left-out scans.

    `values` holds each run's (trials, columns), which scale the trials' responses.
    """
    runs, mean = in_bins(runs), np.vstack(values).mean(axis=0)
    courses = [
        np.hstack([regressors(delayed(run, each), run.trials) @ (own - mean) for each in DELAYS_S])
        for run, own in zip(runs, values, strict=True)
    ]
    ridge, shape = ScanRidge(runs), (-1, len(DELAYS_S), len(mean))
    wanted = stack_scans(runs, courses).reshape(shape)
    left_out = (ridge.left_out(courses, ridge.path.scale * each) for each in _PENALTIES)
    fits = np.array([agreement(wanted, stack_scans(runs, e).reshape(shape)) for e in left_out])
    n_values = len(wanted) * max(len(mean) - 1, 1) * min(runs[0].tr_s / _INDEPENDENT_S, 1)
    best = merits(fits, n_values, DELAYS_S).max(axis=1).argmax()
    return best_delay(fits[best], n_values, DELAYS_S)


@dataclass(kw_only=True, eq=False)
class DelayedDecoder(Decoder):
    """A decoder that takes `delay_s`. After `fit`, `delay_s_` is the number that it used."""

    delay_s: Delay = option(CANONICAL_DELAY_S, DELAY_DOC)

    def __post_init__(self) -> None:
        check_delay(self.delay_s)

    def _choose_delay(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        if isinstance(self.delay_s, str):
            self.delay_s_ = learn_delay(runs, self._coded(codes))
        else:
            self.delay_s_ = float(self.delay_s)

    def _delayed(self, run: Run) -> Run:
        return delayed(run, self.delay_s_)

    def _delay_table(self) -> dict[str, Rows]:
        return {"delay": [{"delay_s": self.delay_s_}]} if self.delay_s == "learnt" else {}
