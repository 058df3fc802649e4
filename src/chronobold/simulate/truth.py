"""What is planted in a subject: patterns, response delays and the graphs between regions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.arrays import Array
from chronobold.simulate.brain import Brain
from chronobold.simulate.design import Design
from chronobold.simulate.options import DELAY_RANGE_S, N_INFORMATIVE_REGIONS, SimulationOptions
from chronobold.simulate.streams import stream

PATTERN_FWHM_MM = 5.0
_REGIONAL_SHARE = 0.1  # of a pattern's variance: a whole region prefers some classes
_DELAY_FWHM_MM = 12.0
_DELAY_STEP_S = 0.25  # voxels that share a delay share their regressors


@dataclass(frozen=True, kw_only=True)
class Truth:
    """A subject's ground truth. Amplitudes are in percent of the baseline.

    `informative` (bool), `regions`, `activation` and `delays_s` have shape (voxels,). `patterns`
    has shape (labels, voxels): the `classes` in order, then the nuisance labels. `graphs`, with
    `information: coupling`, has shape (classes, regions, regions): `graphs[c, i, j]` is the weight
    of region i + 1 on region j + 1 one scan later.
    """

    classes: tuple[str, ...]
    labels: tuple[str, ...]
    informative: Array
    regions: Array
    activation: Array
    patterns: Array
    delay_s: float
    delays_s: Array
    graphs: Array | None


def make_truth(
    options: SimulationOptions,
    seed: int,
    subject_index: int,
    brain: Brain,
    designs: Sequence[Design],
) -> Truth:
    """Plant a pattern for every label in `designs`. `subject_index` counts from 0."""
    classes = tuple(dict.fromkeys(name for design in designs for name in design.classes))
    others = {str(label) for design in designs for label in design.labels} - set(classes)
    labels = (*classes, *sorted(others))

    def partly_shared(*keys: str) -> Array:
        common = _pattern(brain, stream(seed, "common", *keys))
        own = _pattern(brain, stream(seed, "own", *keys, subject_index))
        share = options.shared_pattern_share
        return share**0.5 * common + (1 - share) ** 0.5 * own

    coupled = options.information == "coupling"
    patterns = np.zeros((len(labels), brain.n_voxels), np.float32)
    if not coupled:
        for pattern, label in zip(patterns, labels, strict=True):
            pattern[:] = options.signal * partly_shared("pattern", label) * brain.informative
    activation = options.activation_percent * (1 + 0.3 * partly_shared("activation"))

    delay_s = _subject_delay(options, seed, subject_index)
    field = brain.random_fields(stream(seed, "voxel delay", subject_index), 1, _DELAY_FWHM_MM)[0]
    steps = np.round(options.voxel_delay_sd_s * field.astype(float) / _DELAY_STEP_S)
    return Truth(
        classes=classes,
        labels=labels,
        informative=brain.informative,
        regions=brain.regions,
        activation=(activation * brain.responsive).astype(np.float32),
        patterns=patterns,
        delay_s=delay_s,
        delays_s=np.clip(delay_s + _DELAY_STEP_S * steps, *DELAY_RANGE_S),
        graphs=options.coupling_strength * _graphs(seed, len(classes)) if coupled else None,
    )


def _pattern(brain: Brain, rng: np.random.Generator) -> Array:
    fine = brain.random_fields(rng, 1, PATTERN_FWHM_MM)[0]
    regional = rng.standard_normal(brain.regions.max() + 1)[brain.regions]
    return (1 - _REGIONAL_SHARE) ** 0.5 * fine + _REGIONAL_SHARE**0.5 * regional


def _subject_delay(options: SimulationOptions, seed: int, subject_index: int) -> float:
    if options.subject_delays_s is not None:
        return float(options.subject_delays_s[subject_index])
    # A normal's far tails would give responses that no healthy subject has.
    score = np.clip(stream(seed, "subject delay", subject_index).standard_normal(), -2.5, 2.5)
    return float(np.clip(options.delay_s + options.subject_delay_sd_s * score, *DELAY_RANGE_S))


def _graphs(seed: int, n_classes: int) -> Array:
    """One permutation matrix for each class, with no self-links and no link in common.

    A permutation passes every region's variance on unchanged, so the classes agree in their
    variances and in their correlations at lag 0.
    """
    if n_classes >= N_INFORMATIVE_REGIONS:
        raise ValueError(f"coupling allows at most {N_INFORMATIVE_REGIONS - 1} classes")
    order = stream(seed, "graphs").permutation(N_INFORMATIVE_REGIONS)
    graphs = np.zeros((n_classes, N_INFORMATIVE_REGIONS, N_INFORMATIVE_REGIONS))
    for index, graph in enumerate(graphs):
        graph[order, np.roll(order, -index - 1)] = 1
    return graphs
