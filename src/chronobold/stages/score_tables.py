"""Tables on each subject's predictions, and statistics over subjects."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.target import Target
from chronobold.evaluation.inference import Inference
from chronobold.evaluation.over_subjects import mean_estimate, with_holm
from chronobold.evaluation.scores import (
    Scored,
    paired_difference,
    reliability,
)
from chronobold.evaluation.value_scores import AnyScored
from chronobold.stages.summary import Key, Result

Results = Mapping[Key, AnyScored]

_MAX_EXACT_INTERVALS = 6
_INTERVAL_QUANTILES = 4
_RARE_SHARE = 0.05


def _about(key: Key) -> Row:
    return dict(zip(("subject", "roi", "method"), key, strict=True))


def _of_classes(results: Results) -> Iterator[tuple[Key, Scored]]:
    return ((key, each) for key, each in results.items() if isinstance(each, Scored))


def _plain_score(scored: AnyScored, trials: Array) -> float:
    """The accuracy, r or fidelity of some trials. Fewer than three have no r."""
    column = scored.target.columns[0]
    return np.nan if column == "r" and len(trials) < 3 else float(scored.metrics(trials)[column])


def confusion(results: Results) -> Iterator[Row]:
    for key, scored in _of_classes(results):
        for (true, predicted), count in np.ndenumerate(scored.confusion):
            names = {"true": scored.classes[true], "predicted": scored.classes[predicted]}
            yield _about(key) | names | {"n_trials": count}


def sensitivity(results: Results) -> Iterator[Row]:
    for key, scored in _of_classes(results):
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
    """`difference` is the score minus the mean of all methods' on the same fold."""
    for keys in _same_trials(results):
        first = results[keys[0]]
        for fold in np.unique(first.fold):
            inside = np.flatnonzero(first.fold == fold)
            scores = [_plain_score(results[key], inside) for key in keys]
            for key, score in zip(keys, scores, strict=True):
                metrics = {first.target.columns[0]: score, "difference": score - np.mean(scores)}
                yield _about(key) | {"fold": fold, "n_trials": len(inside)} | metrics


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
    for key, scored in _of_classes(results):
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
    everyone = np.concatenate([[], *intervals.values()])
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
                **scored.metrics(drawn),
                "n_trials_all": len(trials),
                f"{scored.target.columns[0]}_all": _plain_score(scored, trials),
            }


def _same_trials(results: Results) -> list[list[Key]]:
    groups: dict[tuple[str, str], list[Key]] = {}
    for key in results:
        groups.setdefault(key[:2], []).append(key)
    return list(groups.values())


def _by_method(results: Results) -> dict[str, dict[str, list[Key]]]:
    """By ROI and method, the key of each subject."""
    found: dict[str, dict[str, list[Key]]] = {}
    for key in results:
        found.setdefault(key[1], {}).setdefault(key[2], []).append(key)
    return found


def _scores(results: Results, keys: Sequence[Key]) -> Array:
    return np.array([results[key].score for key in keys])


def score_columns(target: Target) -> tuple[tuple[str, str], tuple[float, float]]:
    """The names of a target's score and of its chance, and the range that the score has."""
    return (target.score_column, target.chance_column), (target.lowest_score, 1)


def group_summary(results: Sequence[Result], inference: Inference) -> list[Row]:
    """A row for each ROI and method."""
    by_roi: dict[str, dict[str, list[Result]]] = {}
    for result in results:
        _, roi, method = result.key
        by_roi.setdefault(roi, {}).setdefault(method, []).append(result)
    rows, claims = [], []
    for roi, methods in by_roi.items():
        for method, own in methods.items():
            target, scores = own[0].scored.target, [result.score for result in own]
            row = {"roi": roi, "method": method} | inference.of_methods(method).of_group(
                scores, *score_columns(target)
            )
            if target.is_continuous:
                row["mae"] = np.mean([result.scored.metrics()["mae"] for result in own])
            rows.append(row)
            claims.append(inference.claim(scores).columns)
    return [row | claim for row, claim in zip(with_holm(rows), claims, strict=True)]


def group_differences(
    results: Results, independent: bool, borrowing: Collection[str] = ()
) -> Iterator[Row]:
    """Paired t-tests over subjects, corrected for the number of pairs in the ROI."""
    for roi, methods in _by_method(results).items():
        rows = []
        for first, second in itertools.combinations(methods, 2):
            gains = _scores(results, methods[first]) - _scores(results, methods[second])
            estimate = mean_estimate(gains)
            rows.append(
                {
                    "roi": roi,
                    "method": first,
                    "other": second,
                    "n_subjects": len(gains),
                    "n_better": (gains > 1e-9).sum(),
                    "n_worse": (gains < -1e-9).sum(),
                    "difference": estimate.value,
                    "ci_low": estimate.low,
                    "ci_high": estimate.high,
                    "descriptive": not independent
                    or len(gains) < 2
                    or bool({first, second} & {*borrowing}),
                    "p_value": estimate.p_value,
                }
            )
        yield from with_holm(rows)
