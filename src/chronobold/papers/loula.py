"""The simulation of Loula et al. (2017, section 4.2 and annex B): Y = X β + ε."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Run, share_kernel
from chronobold.decode.method import Method
from chronobold.io.results import Row
from chronobold.papers.options import LoulaOptions
from chronobold.signal.design import indicators
from chronobold.signal.hrf import event_regressors

logger = logging.getLogger(__name__)

TR_S = 2.0
_MAP_MEAN, _MAP_SD, _NOISE_SD = 3.0, 0.5, 1.6
_TAIL_S = 12.0  # after the last trial, so that its window is whole


@dataclass(frozen=True, eq=False)
class Session:
    """`signal` and `noise` are (scans, voxels); in `signal`, a trial's regressor peaks at 1."""

    onsets: Array
    labels: Array
    signal: Array
    noise: Array

    def run(self, peak: float) -> Run:
        series = peak * self.signal + self.noise
        return Run.from_arrays(
            series, TR_S, self.onsets, detrend=False, high_pass_s=None, zscore=False
        )


def draw_maps(rng: np.random.Generator, correlation: float, n_voxels: int) -> Array:
    """The two classes' activations, shape (2, voxels)."""
    covariance = _MAP_SD**2 * np.array([[1, correlation], [correlation, 1]])
    return rng.multivariate_normal([_MAP_MEAN] * 2, covariance, n_voxels).T


def draw_session(
    rng: np.random.Generator, maps: Array, interval_s: float, n_trials: int
) -> Session:
    from scipy.ndimage import gaussian_filter

    onsets, labels = interval_s * np.arange(n_trials), rng.integers(2, size=n_trials)
    frame_times = np.arange(0, n_trials * interval_s + _TAIL_S, TR_S)
    height = event_regressors(np.arange(0, 12, 0.01), np.zeros(1), np.zeros(1)).max()
    regressors = event_regressors(frame_times, onsets, np.zeros(n_trials)) / height
    signal = (regressors @ indicators(labels, np.arange(2)) @ maps).astype(np.float32)
    noise = gaussian_filter(_NOISE_SD * rng.standard_normal(signal.shape, np.float32), 1)
    return Session(onsets, labels, signal, noise)


def simulate(
    options: LoulaOptions,
    methods: Sequence[Method],
    interval_s: float,
    correlation: float,
    seed: int,
) -> Iterator[Row]:
    """A row for each repetition, peak and method. They all see a repetition's same noise."""
    for repetition in range(options.n_repetitions):
        logger.info("Repetition %d of %d", repetition + 1, options.n_repetitions)
        cell = [round(1000 * interval_s), round(1000 * correlation)]
        rng = np.random.default_rng([seed, repetition, *cell])
        maps = draw_maps(rng, correlation, options.n_voxels)
        train, test = (draw_session(rng, maps, interval_s, options.n_trials) for _ in range(2))
        for peak in options.peaks:
            runs = share_kernel([train.run(peak), test.run(peak)])
            for method in methods:
                predicted = method.build().fit(runs[:1], [train.labels]).predict(runs[1])
                yield {
                    "interval_s": interval_s,
                    "correlation": correlation,
                    "peak": peak,
                    "repetition": repetition,
                    "method": method.name,
                    "accuracy": np.mean(predicted == test.labels),
                    "noise_sd": test.noise.std(),
                    "simulated": True,
                }
