"""Trials of a decoder on simulated runs, for those who write their own."""

import copy
from collections.abc import Iterator, Sequence

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.hrf import event_regressors
from chronobold.core.runs import Run
from chronobold.core.space import Space
from chronobold.methods.base import Decoder

_SHAPE, _N_RUNS, _N_TRIALS, _N_SCANS = (4, 4, 4), 3, 20, 90
_CLEAR_Z, _LEAST_ACCURACY = 4.0, 0.65


def _study(seed: int, signal: float) -> tuple[list[Run], list[Array]]:
    rng, runs, labels, size = np.random.default_rng(seed), [], [], int(np.prod(_SHAPE))
    space = Space(np.ones(_SHAPE, bool), np.eye(4), np.arange(size) * 2 // size, ("one", "two"))
    patterns = signal * rng.normal(size=(2, size))
    for _ in range(_N_RUNS):
        onsets, codes = np.cumsum(rng.uniform(6, 9, _N_TRIALS)), rng.permutation(_N_TRIALS) % 2
        courses = event_regressors(2.0 * np.arange(_N_SCANS), onsets, np.full(_N_TRIALS, 2.0))
        series = courses @ patterns[codes] + rng.normal(size=(_N_SCANS, size))
        runs.append(Run.from_arrays(series, 2.0, onsets, 2.0, space=space))
        labels.append(np.array(["a", "b"])[codes])
    return runs, labels


def _fresh(decoder: Decoder) -> Decoder:
    return type(decoder)(**copy.deepcopy(decoder.get_params()))


def _accuracy(decoder: Decoder, runs: Sequence[Run], labels: Sequence[Array]) -> float:
    """One decoder is fitted again for each fold, so whatever it remembers shows."""
    own, found = _fresh(decoder), []
    for left_out, run in enumerate(runs):
        others = [index for index in range(len(runs)) if index != left_out]
        own.fit([runs[index] for index in others], [labels[index] for index in others])
        found.append(own.score([run], [labels[left_out]]))
    return float(np.mean(found))


def _faults(decoder: Decoder, n_studies: int) -> Iterator[str]:
    runs, labels = _study(0, signal=3)
    before = [run.data.copy() for run in runs]
    first, second = (_fresh(decoder).fit(runs[:1], labels[:1]) for _ in range(2))
    scores = first.decision_function(runs[1])
    if scores.shape != (_N_TRIALS, 2):
        yield f"Its scores have the shape {scores.shape}, and not (trials, classes)."
        return
    second.decision_function(runs[2])
    if not np.allclose(second.decision_function(runs[1]), scores):
        yield "A run's scores vary from fit to fit, or depend on other test runs."
    if not all(np.array_equal(run.data, own) for run, own in zip(runs, before, strict=True)):
        yield "It changes the runs' series, which other folds and methods share."
    if (accuracy := _accuracy(decoder, *_study(1, signal=3))) < _LEAST_ACCURACY:
        yield f"It scores only {accuracy:.0%} on two classes with strong patterns."
    mean = np.mean([_accuracy(decoder, *_study(2 + seed, 0)) for seed in range(n_studies)])
    # Folds share their training runs, which doubles the variance of independent guesses.
    if abs(mean - 0.5) > _CLEAR_Z * np.sqrt(0.5 / (n_studies * _N_RUNS * _N_TRIALS)):
        yield f"It scores {mean:.0%} on pure noise, where chance is 50%, so labels leak."


def check_decoder(decoder: Decoder, *, n_studies: int = 20) -> None:
    """Try a decoder of classes for leaks, on noise and on a planted effect, all simulated.

    It raises ValueError with every fault that it finds.

    Parameters
    ----------
    decoder : Decoder
        It is not changed: copies with its parameters are fitted.
    n_studies : int, default=20
        The studies of pure noise. With 20, a score 8 points from chance is a fault.

    Examples
    --------
    >>> import chronobold as cb
    >>> cb.check_decoder(cb.LSS(), n_studies=3)
    """
    if decoder.target != "classes" or n_studies < 1:
        raise ValueError("check_decoder takes a decoder of classes, and at least one study.")
    if faults := list(_faults(decoder, n_studies)):
        raise ValueError(f"{type(decoder).__name__} fails its check. {' '.join(faults)}")
