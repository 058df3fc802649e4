"""The part of the series that the task evokes, in percent of the baseline."""

from functools import lru_cache

import numpy as np

from chronobold.arrays import Array
from chronobold.simulate.brain import Brain
from chronobold.simulate.design import Design
from chronobold.simulate.options import N_INFORMATIVE_REGIONS, SimulationOptions
from chronobold.simulate.truth import PATTERN_FWHM_MM, Truth

_STEP_S = 0.05
_LENGTH_S = 50.0
_RECOVERY_S = 3.0


@lru_cache(maxsize=256)
def _tabulated(delay_s: float, width: float, undershoot: float) -> tuple[Array, Array]:
    """The response of unit area at every `_STEP_S`, and its running integral."""
    times = np.maximum(np.arange(0, _LENGTH_S, _STEP_S), 1e-12)
    scale = width**2  # with the peak held in place, a gamma's width goes with the scale's root

    def lobe(peak_s: float) -> Array:
        density = np.exp((peak_s * np.log(times / peak_s) + peak_s - times) / scale)
        return density / density.sum()

    response = lobe(delay_s - 1) - undershoot * lobe(delay_s + 9)
    integral = np.concatenate([[0], np.cumsum(response[1:] + response[:-1]) * _STEP_S / 2])
    return response / integral[-1], integral / integral[-1]


def _look_up(table: Array, lags: Array) -> Array:
    """Linear interpolation on the regular grid, which needs no search. The ends are held."""
    position = np.clip(lags / _STEP_S, 0, len(table) - 1)
    below = position.astype(int)
    return table[below] + (position - below) * np.diff(table, append=table[-1])[below]


def responses(options: SimulationOptions, lags: Array, durations: Array, delay_s: float) -> Array:
    """The response at `lags` (scans, events) seconds after onsets; a long block plateaus at 1.

    It is computed apart from `signal.hrf`, so that the decoders' model can be wrong.
    """
    response, integral = _tabulated(float(delay_s), options.response_width, options.undershoot)
    durations = np.broadcast_to(durations, lags.shape)
    live = (lags > 0) & (lags < durations + _LENGTH_S)
    lag, duration = lags[live], durations[live]
    values = _look_up(integral, lag) - _look_up(integral, lag - duration)
    values[duration == 0] = _look_up(response, lag[duration == 0])
    result = np.zeros(lags.shape, np.float32)
    result[live] = values
    return result


def evoked(
    options: SimulationOptions,
    brain: Brain,
    truth: Truth,
    design: Design,
    rng: np.random.Generator,
) -> Array:
    """The task's effect on the responsive voxels, shape (scans, responsive voxels)."""
    voxels = brain.responsive
    n_events = len(design.onsets)
    gains = (1 + options.trial_gain_sd * rng.standard_normal(n_events)) * _adapted(options, design)
    scatter = brain.random_fields(rng, n_events, PATTERN_FWHM_MM)[:, voxels]
    common = gains[:, None] * (truth.activation[voxels] + options.trial_pattern_percent * scatter)
    rows = np.array([truth.labels.index(label) for label in design.labels], int)
    specific = gains[:, None] * truth.patterns[:, voxels][rows]

    lags = np.subtract.outer(design.frame_times, design.onsets)
    if options.information == "window":
        series = _windows(options, lags, design.durations, truth.delay_s) @ specific
        amplitudes = common
    else:
        series = np.zeros((design.n_scans, common.shape[1]))
        amplitudes = common + specific
    delays_s = truth.delays_s[voxels]
    for delay_s in np.unique(delays_s):
        alike = delays_s == delay_s
        series[:, alike] += (
            responses(options, lags, design.durations, delay_s) @ amplitudes[:, alike]
        )

    if options.saturation_percent is not None:
        series = options.saturation_percent * np.tanh(series / options.saturation_percent)
    if truth.graphs is not None:
        states = _coupled_states(truth, truth.graphs, design, rng)
        members = truth.informative[voxels]
        series[:, members] += options.signal * states[:, truth.regions[truth.informative] - 1]
    return series


def _adapted(options: SimulationOptions, design: Design) -> Array:
    """The share of each event's response that is left after the event before it."""
    order = np.argsort(design.onsets, kind="stable")
    ends = np.maximum.accumulate((design.onsets + design.durations)[order])
    gaps = np.full(len(order), np.inf)
    gaps[order[1:]] = np.maximum(design.onsets[order[1:]] - ends[:-1], 0)
    return 1 - options.adaptation * np.exp(-gaps / _RECOVERY_S)


def _windows(options: SimulationOptions, lags: Array, durations: Array, delay_s: float) -> Array:
    """A half sine over `window_s`, as high as the event's ordinary response, and 0 elsewhere."""
    start, end = options.window_s
    times = np.add.outer(np.arange(0, _LENGTH_S, 0.25), np.zeros(len(durations)))
    heights = responses(options, times, durations, delay_s).max(axis=0)
    phase = (lags - start) / (end - start)
    return np.where((phase > 0) & (phase < 1), np.sin(np.pi * phase), 0) * heights


def _coupled_states(truth: Truth, graphs: Array, design: Design, rng: np.random.Generator) -> Array:
    """A switching autoregression with unit variance throughout, shape (scans, regions).

    A class's graph holds during its blocks, shifted to the response's peak. At rest the regions
    are independent.
    """
    times = design.frame_times - (truth.delay_s - 1)
    active = np.full(design.n_scans, -1)
    for onset, duration, label in zip(design.onsets, design.durations, design.labels, strict=True):
        if label in truth.classes:
            active[(times >= onset) & (times < onset + duration)] = truth.classes.index(label)
    states = rng.standard_normal((design.n_scans, N_INFORMATIVE_REGIONS))
    unexplained = np.sqrt(1 - (graphs**2).sum(axis=1))
    for scan in np.flatnonzero(active[1:] >= 0) + 1:
        index = active[scan]
        states[scan] = states[scan - 1] @ graphs[index] + unexplained[index] * states[scan]
    return states
