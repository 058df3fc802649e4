"""One method's predictions for one subject and ROI: their scores, and how sure those are.

Two things make trials dependent. Those of one run share its noise, so the variance is taken over
runs. And each fold trains on the others' test trials, which enlarges that variance.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.target import CLASSES, Target, class_weights

_RELIABILITY_BINS = 10


class Placed(Protocol):
    """Each trial's fold, run and onset, and what it adds to the score's error."""

    @property
    def fold(self) -> Array: ...
    @property
    def run(self) -> Array: ...
    @property
    def onset(self) -> Array: ...
    @property
    def stimulus(self) -> Array | None: ...
    @property
    def influence(self) -> Array: ...
    @property
    def score(self) -> float: ...


def trial_places(rows: Sequence[dict[str, str]]) -> tuple[Array, Array, Array]:
    """The fold, the run's number and the onset of each row of a predictions file."""
    runs: dict[tuple[str, str], int] = {}
    return (
        np.array([int(row["fold"]) for row in rows]),
        np.array([runs.setdefault((row["session"], row["run"]), len(runs)) for row in rows]),
        np.array([float(row["onset"]) for row in rows]),
    )


def stimuli_of(groups: Sequence[str], true: Iterable[object]) -> Array | None:
    """Each trial's group by number, if groups recur and each has one label, as stimuli do."""
    names, codes = np.unique(groups, return_inverse=True)
    is_nested = len(set(zip(groups, true, strict=True))) == len(names)
    return codes if is_nested and 1 < len(names) < len(groups) else None


def tested_stimuli(rows: Sequence[dict[str, str]]) -> Array | None:
    return stimuli_of([row.get("cv_group", "") for row in rows], [row["true"] for row in rows])


@dataclass(frozen=True, eq=False)
class Scored:
    """Arrays with an entry for each trial. `true` and `predicted` index `classes`.

    `run` numbers the runs, and `stimulus` any that `cv.group_by` keeps apart. `probabilities` and
    the decoder's `evidence` have the shape (trials, classes).
    """

    classes: Sequence[str]
    true: Array
    predicted: Array
    fold: Array
    run: Array
    onset: Array
    probabilities: Array | None = None
    target: Target = CLASSES
    evidence: Array | None = None
    stimulus: Array | None = None
    #: Under cross-decoding, which may test fewer, how many classes the decoders choose from.
    n_trained: int = 0
    #: Under cross-decoding, see `chronobold.evaluation.transfer`.
    training_sd: float = 0.0

    @classmethod
    def from_rows(cls, rows: Sequence[dict[str, str]]) -> "Scored":
        """From rows of a predictions file."""
        with_probability = {name[2:] for name, p in rows[0].items() if name.startswith("p_") and p}
        classes = sorted({r[key] for r in rows for key in ("true", "predicted")} | with_probability)
        with_evidence = {name for r in rows for name in r if name.startswith("score_") and r[name]}
        code = {name: index for index, name in enumerate(classes)}
        return cls(
            classes,
            np.array([code[row["true"]] for row in rows]),
            np.array([code[row["predicted"]] for row in rows]),
            *trial_places(rows),
            np.array([[float(row[f"p_{name}"]) for name in classes] for row in rows])
            if with_probability
            else None,
            evidence=np.array(
                [[row.get(f"score_{c}") or "nan" for c in classes] for row in rows], float
            ),
            stimulus=tested_stimuli(rows),
            n_trained=len(with_evidence) if "cv_side" in rows[0] else 0,
            training_sd=float(rows[0].get("cv_training_sd") or 0),
        )

    @property
    def correct(self) -> Array:
        return (self.true == self.predicted).astype(float)

    @property
    def weights(self) -> Array:
        return class_weights(self.true)

    def metrics(self, trials: Array | slice = slice(None)) -> Row:
        """The target's scores on some of the trials."""
        return self.target.metrics(self.true[trials], self.predicted[trials], self.run[trials])

    @property
    def score(self) -> float:
        return float(self.metrics()[self.target.score_column])

    balanced_accuracy = score

    @property
    def influence(self) -> Array:
        """What each trial adds to the balanced accuracy's error."""
        means = np.bincount(self.true, self.correct) / np.maximum(np.bincount(self.true), 1)
        return np.asarray(self.weights * (self.correct - means[self.true]))

    def interval(self) -> tuple[float, float]:
        return accuracy_interval(self)

    def p_value(self) -> float:
        """One-sided, against chance. It is below 0.025 where `interval` lies above chance."""
        from scipy.special import stdtr

        effective, df = _effective_trials(self)
        error = np.sqrt(self.score_chance * (1 - self.score_chance) / effective)
        return (
            float(stdtr(df, (self.score_chance - self.score) / error)) if df and error else np.nan
        )

    def summary(self) -> Row:
        """Its columns of summary.csv."""
        row = self.metrics() | {"chance": self.chance, "balanced_chance": self.score_chance}
        row |= dict(zip(("ci_low", "ci_high"), self.interval(), strict=True))
        for figure in (log_loss, calibration_error):
            known = self.probabilities
            row[figure.__name__] = None if known is None else figure(known, self.true)
        return row | {
            "auc": None if self.evidence is None else auc(self.evidence, self.true, self.fold)
        }

    @property
    def chance(self) -> float:
        """The accuracy of always naming the commonest class: the most that guessing can reach."""
        return float(np.bincount(self.true).max() / len(self.true))

    @property
    def score_chance(self) -> float:
        """What guessing can reach in `score`."""
        return class_chance(self.true, self.n_trained)

    @property
    def confusion(self) -> Array:
        """Counts, shape (true, predicted)."""
        counts = np.zeros((len(self.classes),) * 2, int)
        np.add.at(counts, (self.true, self.predicted), 1)
        return counts


def class_chance(true: Array, n_trained: int = 0) -> float:
    """Of the balanced accuracy. Cross-decoding may test fewer classes than `n_trained`."""
    return 1 / n_trained if n_trained else CLASSES.chance(true, true)


def auc(evidence: Array, true: Array, fold: Array) -> float:
    """The area under the ROC curve, as the mean over pairs of classes (Hand and Till 2001).

    Trials are ranked within their fold, since each fold's decoder has an offset of its own that
    leans away from what the fold tests. Only where no fold tests two classes are the folds pooled.
    """
    areas = []
    for first, second in itertools.combinations(np.unique(true), 2):
        margin = evidence[:, first] - evidence[:, second]
        highs, lows = ((true == each) & np.isfinite(margin) for each in (first, second))
        shared = np.intersect1d(fold[highs], fold[lows])
        wins = n_pairs = 0.0
        for inside in [fold == each for each in shared] or [np.ones(len(fold), bool)]:
            high, low = margin[highs & inside], np.sort(margin[lows & inside])
            wins += (low.searchsorted(high, "left") + low.searchsorted(high, "right")).sum() / 2
            n_pairs += len(high) * len(low)
        areas += [wins / n_pairs] if n_pairs else []
    return float(np.mean(areas)) if areas else np.nan


def log_loss(probabilities: Array, true: Array) -> float:
    """In nats, with the classes weighed equally. Probabilities are stored to six decimals."""
    assigned = probabilities[np.arange(len(true)), true]
    return float(-class_weights(true) @ np.log(np.maximum(assigned, 5e-7)))


def reliability(probabilities: Array, true: Array) -> list[tuple[int, int, float, float, float]]:
    """By tenth of confidence: its number, its trials, their weight, confidence and accuracy."""
    confidence, weights = probabilities.max(axis=1), class_weights(true)
    correct = probabilities.argmax(axis=1) == true
    bins = np.minimum((confidence * _RELIABILITY_BINS).astype(int), _RELIABILITY_BINS - 1)
    return [
        (
            int(number),
            int(inside.sum()),
            float(weights[inside].sum()),
            float(np.average(confidence[inside], weights=weights[inside])),
            float(np.average(correct[inside], weights=weights[inside])),
        )
        for number in np.unique(bins)
        for inside in [bins == number]
    ]


def calibration_error(probabilities: Array, true: Array) -> float:
    """The expected gap between confidence and accuracy."""
    return sum(w * abs(c - a) for _, _, w, c, a in reliability(probabilities, true))


def by_subject(rows: Iterable[dict[str, str]]) -> dict[str, list[dict[str, str]]]:
    """A predictions file's rows by subject, in one order for every method."""
    grouped: dict[str, list[dict[str, str]]] = {}
    for row in rows:
        grouped.setdefault(row["subject"], []).append(row)
    return grouped


LEVEL = 0.95
_MIN_CLUSTERS = 8
# A linear classifier's decision is the sign of a sum with a term for each training trial, and this
# share of a sign's variance is linear in the sum. In cross-validation each pair of trials gives its
# term twice, once with either as the test trial, so that share of the variance counts twice.
_COUNTED_TWICE = 2 / np.pi


@dataclass(frozen=True)
class Estimate:
    """A 95% interval, and the two-sided p-value against zero that goes with it."""

    value: float
    low: float
    high: float
    p_value: float


def clusters(scored: Placed) -> Array:
    """Each trial's run or, where runs are too few to give a variance, its stretch of a run."""
    runs = np.unique(scored.run)
    pieces = -(-_MIN_CLUSTERS // len(runs))
    cluster = np.empty(len(scored.run), int)
    for number, run in enumerate(runs):
        inside = scored.run == run
        rank = np.argsort(np.argsort(scored.onset[inside]))
        cluster[inside] = number * pieces + rank * pieces // inside.sum()
    return np.unique(cluster, return_inverse=True)[1]


def clustered_variance(scored: Placed, influence: Array) -> tuple[float, int]:
    """Over clusters, of the sum of the trials' `influence`; and its degrees of freedom."""
    variance, df = _variance_over(clusters(scored), influence)
    if scored.stimulus is None or not df:
        return variance, df
    # A stimulus is as easy or as hard in every run, so trials are clustered in two ways.
    more, other_df = _variance_over(scored.stimulus, influence)
    return max(variance, more, variance + more - (influence**2).sum()), min(df, other_df)


def _variance_over(cluster: Array, influence: Array) -> tuple[float, int]:
    n_clusters = cluster.max() + 1
    if n_clusters < 2:
        return np.nan, 0
    sums = np.bincount(cluster, influence)
    return float(n_clusters / (n_clusters - 1) * (sums**2).sum()), int(n_clusters - 1)


def t_quantile(df: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(df, (1 + LEVEL) / 2))


def _effective_trials(scored: Scored) -> tuple[float, int]:
    """How many independent trials would give the accuracy's variance; its degrees of freedom."""
    variance, df = clustered_variance(scored, scored.influence)
    if df > 1 and len(np.unique(scored.fold)) > 1:
        # What makes the clusters' scores move together also makes their spread look smaller.
        variance *= (1 + _COUNTED_TWICE) / (1 - _COUNTED_TWICE / df)
    independent, spread = 1 / (scored.weights**2).sum(), scored.score * (1 - scored.score)
    return min(spread / variance, independent) if variance > 1e-12 else independent, df


def accuracy_interval(scored: Scored) -> tuple[float, float]:
    """Wilson's interval for the balanced accuracy, on as many trials as the variance implies."""
    from scipy.special import ndtr, ndtri

    effective, df = _effective_trials(scored)
    if not df:
        return np.nan, np.nan
    accuracy, term = scored.score, t_quantile(df) ** 2 / effective
    half = np.sqrt(term * accuracy * (1 - accuracy) + term**2 / 4)
    bounds = np.clip((accuracy + term / 2 + np.array([-half, half])) / (1 + term), 0, 1)
    if scored.training_sd:
        centre = np.clip(accuracy, 0.5 / effective, 1 - 0.5 / effective)
        bounds = ndtr(widened(ndtri(centre), ndtri(bounds), scored.training_sd, df))
    return float(bounds[0]), float(bounds[1])


def widened(centre: float, bounds: Array, training_sd: float, df: int) -> Array:
    """An interval in units of a trial's noise, with the training side's error added."""
    return np.asarray(centre + np.hypot(bounds - centre, t_quantile(df) * training_sd) * [-1, 1])


def t_estimate(mean: float, variance: float, df: int) -> Estimate:
    """With no variance to go by, there is no interval and no p-value."""
    from scipy.special import stdtr

    if df < 1 or not variance > 1e-20:
        return Estimate(mean, np.nan, np.nan, np.nan)
    error = variance**0.5
    half = t_quantile(df) * error
    return Estimate(mean, mean - half, mean + half, float(2 * stdtr(df, -abs(mean) / error)))


def paired_difference(first: Placed, second: Placed) -> Estimate:
    """The first's score minus the second's, on the same trials.

    The variance is enlarged by the ratio of test to training trials (Nadeau and Bengio 2003).
    """
    if not all(np.array_equal(getattr(first, k), getattr(second, k)) for k in ("run", "onset")):
        raise ValueError("The two methods did not predict the same trials.")
    variance, df = clustered_variance(first, first.influence - second.influence)
    n_folds = len(np.unique(first.fold))
    overlap = 1 + n_folds / (n_folds - 1) if n_folds > 1 else 1
    return t_estimate(round(first.score - second.score, 14), overlap * variance, df)
