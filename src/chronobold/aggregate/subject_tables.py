"""Tables on each subject's predictions. Every function gives the rows of one CSV file."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from chronobold.aggregate.intervals import paired_difference
from chronobold.aggregate.scores import Scored, class_weights, reliability
from chronobold.aggregate.summary import Key
from chronobold.arrays import Array
from chronobold.io.results import Row

Results = Mapping[Key, Scored]

_MAX_EXACT_INTERVALS = 6
_INTERVAL_QUANTILES = 4
_RARE_SHARE = 0.05


def _about(key: Key) -> Row:
    return dict(zip(("subject", "roi", "method"), key, strict=True))


def confusion(results: Results) -> Iterator[Row]:
    for key, scored in results.items():
        for (true, predicted), count in np.ndenumerate(scored.confusion):
            names = {"true": scored.classes[true], "predicted": scored.classes[predicted]}
            yield _about(key) | names | {"n_trials": count}


def sensitivity(results: Results) -> Iterator[Row]:
    for key, scored in results.items():
        counts = scored.confusion
        for index in np.flatnonzero(counts.sum(axis=1)).tolist():
            total, named = counts[index].sum(), counts[:, index].sum()
            yield _about(key) | {
                "class": scored.classes[index],
                "n_trials": total,
                "sensitivity": counts[index, index] / total,
                "precision": counts[index, index] / named if named else None,
            }


def fold_scores(results: Results) -> Iterator[Row]:
    """`difference` is the accuracy minus the mean of all methods' on the same fold."""
    for keys in _same_trials(results):
        first = results[keys[0]]
        for fold in np.unique(first.fold):
            inside = first.fold == fold
            scores = [results[key].correct[inside].mean() for key in keys]
            for key, score in zip(keys, scores, strict=True):
                figures = {"accuracy": score, "difference": score - np.mean(scores)}
                yield _about(key) | {"fold": fold, "n_trials": inside.sum()} | figures


def differences(results: Results) -> Iterator[Row]:
    """Folds share training data, so the p-value only describes this subject's data."""
    for keys in _same_trials(results):
        for first, second in itertools.combinations(keys, 2):
            estimate = paired_difference(results[first], results[second])
            yield _about(first) | {
                "other": second[2],
                "difference": estimate.value,
                "ci_low": estimate.low,
                "ci_high": estimate.high,
                "p_descriptive": estimate.p_value,
            }


def calibration(results: Results) -> Iterator[Row]:
    names = ("bin", "n_trials", "weight", "confidence", "accuracy")
    for key, scored in results.items():
        if scored.probabilities is not None:
            for values in reliability(scored.probabilities, scored.true):
                yield _about(key) | dict(zip(names, values, strict=True))


def interval_bins(intervals: Array) -> Array:
    """Upper edges: the design's own intervals if it has a few, else quartiles.

    Rare longer ones, such as those after a rest, share a last bin if they are enough to score.
    """
    values, counts = np.unique(intervals.round(1), return_counts=True)
    n_common = int(np.cumprod(counts >= _RARE_SHARE * len(intervals)).sum())
    rest = counts[n_common:].sum() / len(intervals)
    if n_common <= _MAX_EXACT_INTERVALS and rest <= 1 / _INTERVAL_QUANTILES:
        return np.append(values[:n_common], values[-1:] if rest >= _RARE_SHARE else [])
    quantiles = np.arange(1, _INTERVAL_QUANTILES + 1) / _INTERVAL_QUANTILES
    return np.unique(np.quantile(intervals.round(1), quantiles, method="inverted_cdf"))


def accuracy_by_interval(
    results: Results, intervals: Mapping[str, Array], seed: int
) -> Iterator[Row]:
    """`intervals` holds, by subject, each trial's time since the previous onset, or NaN.

    As in Loula et al., each interval is scored on the same number of trials, drawn at random and
    the same for every method. `accuracy_all` uses them all.
    """
    everyone = np.concatenate(list(intervals.values()))
    everyone = everyone[np.isfinite(everyone)]
    if not len(everyone):
        return
    edges = interval_bins(everyone)
    typical = np.searchsorted(edges, everyone.round(1))
    centres = [np.median(everyone[typical == number]) for number in range(len(edges))]
    for key, scored in results.items():
        bins = np.searchsorted(edges, intervals[key[0]].round(1))  # NaN falls beyond the last
        members = {n: np.flatnonzero(bins == n) for n in range(len(edges)) if (bins == n).any()}
        size = min(map(len, members.values()), default=0)
        rng = np.random.default_rng(seed)
        for number, trials in members.items():
            drawn = rng.choice(trials, size, replace=False)
            yield _about(key) | {
                "interval_s": centres[number],
                "shortest_s": intervals[key[0]][trials].min(),
                "longest_s": intervals[key[0]][trials].max(),
                "n_trials": size,
                "accuracy": scored.correct[drawn].mean(),
                "balanced_accuracy": class_weights(scored.true[drawn]) @ scored.correct[drawn],
                "n_trials_all": len(trials),
                "accuracy_all": scored.correct[trials].mean(),
            }


def _same_trials(results: Results) -> list[list[Key]]:
    groups: dict[tuple[str, str], list[Key]] = {}
    for key in results:
        groups.setdefault(key[:2], []).append(key)
    return list(groups.values())
