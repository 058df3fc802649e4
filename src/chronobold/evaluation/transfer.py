"""How far a cross-decoding score depends on which training trials were drawn.

A decoder that has learnt nothing still points somewhere. Where the test trials' classes differ, it
then errs alike in every test run, which the spread between those runs cannot show. That error is
estimated with a stand-in for any method: the class means of LSS estimates.
"""

from weakref import WeakKeyDictionary

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.estimators import lss_operator
from chronobold.evaluation.study import Study

_MOST_FEATURES, _LEAST_FEATURES, _MOST_VALUES = 2000, 100, 2**24
_NEAR_S = 30.0
_KNOWN: WeakKeyDictionary[Study, dict[str, float]] = WeakKeyDictionary()


def training_sd(study: Study) -> dict[str, float]:
    """By subject: the standard deviation of the evidence's mean, in units of a trial's noise."""
    if study not in _KNOWN:
        _KNOWN[study] = _by_subject(study)
    return _KNOWN[study]


def _by_subject(study: Study) -> dict[str, float]:
    found = dict.fromkeys(study.runs_by_subject, 0.0)
    sides = np.array([row.get("cv_side", "") for row in study.trials.columns])
    if not ((sides == "train").any() and (sides == "test").any()):
        return found
    trains = np.any([np.concatenate(fold.train) for fold in study.folds], axis=0)
    tests = np.any([np.concatenate(fold.test) for fold in study.folds], axis=0)
    patterns = _patterns(study)
    for subject in found:
        own = study.trials.subject == subject
        teaches = trains & ~own if len(found) > 1 else trains
        ways = [
            (teaches & (sides != side), tests & own & (sides == side)) for side in ("test", "train")
        ]
        variances = [_variance(study, patterns, a, b) for a, b in ways if a.any() and b.any()]
        found[subject] = float(np.sqrt(sum(variances)) / max(len(variances), 1))
    return found


def _patterns(study: Study) -> Array:
    """Of evenly spaced features, since signal and noise both grow with their number."""
    n_features = study.runs[0].n_features
    count = int(np.clip(_MOST_VALUES // len(study.trials), _LEAST_FEATURES, _MOST_FEATURES))
    step = -(-n_features // count)
    runs = [run for run in study.runs if len(run.trials)]
    return np.vstack([lss_operator(run).astype(np.float32) @ run.data[:, ::step] for run in runs])


def _centred(values: Array, runs: Array) -> Array:
    """Less their run's mean, unless a run has only one label."""
    centred = values - values.mean(axis=0)
    for run in np.unique(runs):
        centred[runs == run] -= centred[runs == run].mean(axis=0)
    return np.asarray(centred)


def _variance(study: Study, patterns: Array, trained: Array, tested: Array) -> float:
    trials, coded = study.trials, study.target.encode(np.concatenate(study.labels))
    taught, asked = (_centred(coded[side], trials.run[side]) for side in (trained, tested))
    training, testing = (_centred(patterns[side], trials.run[side]) for side in (trained, tested))
    products = (testing @ training.T).astype(float)
    is_tied = trials.run[tested, None] == trials.run[trained]
    if len(np.unique(trials.run[trained])) == 1:
        is_tied &= np.abs(trials.onset[tested, None] - trials.onset[trained]) < _NEAR_S
    evidence = np.where(is_tied, 0, products) @ taught
    evidence -= asked @ np.linalg.lstsq(asked, evidence, rcond=1e-8)[0]
    noise = len(asked) * ((asked * evidence).sum(axis=1) ** 2).sum()
    products -= products @ np.linalg.pinv(taught, 1e-8).T @ taught.T
    terms = np.where(is_tied, 0, products) * (asked @ taught.T)
    # What each training trial adds to the score, less the part that is the test trials' own noise.
    variance = (terms.sum(axis=0) ** 2).sum() - (terms**2).sum()
    return float(max(variance, 0) / noise) if noise > 0 else 0.0
