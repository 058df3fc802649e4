"""Trial-by-trial pattern similarity: is a trial more like its own item than like the others?

Trials of one run are never compared. Overlap and drift make them alike (Mumford et al. 2014).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from annotated_types import Len

from chronobold.core.arrays import Array, Row
from chronobold.core.errors import warn_of_data
from chronobold.core.options import option
from chronobold.core.runs import Run
from chronobold.core.selectors import Selector, check_selector
from chronobold.evaluation.crossed_null import Relabeller, StratifiedRelabelling
from chronobold.evaluation.estimates import trial_estimates
from chronobold.evaluation.patterns import TrialTable, Wanted
from chronobold.evaluation.predictability import standard_score
from chronobold.evaluation.questions.base import ListedQuestion, RunsQuestion, Score
from chronobold.evaluation.relabelling import Relabelling
from chronobold.evaluation.study import Labels, Method, Study

#: This question's label of a trial: its item, what its foils must share, and the sides it is on.
LABEL = np.dtype([("item", int), ("within", int), ("is_first", bool), ("is_second", bool)])
LEAST_FEATURES = 3
LARGEST_R = 1 - 2e-6
_CLEAR_Z, _CLEAR_EXCESS = 4.0, 0.1
_SAME_TIME = (
    "For `similarity`, matching trials come at like times of their runs. Whatever repeats from run "
    "to run then counts as a match, and no test here can tell the two apart."
)
_OTHER_RUNS = (
    "For `similarity`, a trial's matches lie in other runs than most of its mismatches, so runs "
    "that are alike count as a match. Add a column to `similarity.within` that puts both in the "
    "same runs, such as `run`, or use `permutations`."
)


@dataclass(frozen=True, eq=False)
class Pairs:
    """Which trials are compared. `first` and `second` index the trials of the two sides.

    `match` and `mismatch` have shape (second, first). Their rows sum to 1, or to 0 for a trial that
    lacks either kind of partner.
    """

    first: Array
    second: Array
    match: Array
    mismatch: Array

    @classmethod
    def of(cls, labels: Labels) -> "Pairs":
        """`labels` holds an array of `LABEL` for each of one subject's runs."""
        pooled = np.concatenate(labels)
        first, second = np.flatnonzero(pooled["is_first"]), np.flatnonzero(pooled["is_second"])

        def are_equal(values: Array) -> Array:
            return np.asarray(values[second, None] == values[first])

        is_apart, is_same = ~are_equal(run_numbers(labels)), are_equal(pooled["item"])
        kinds = is_apart & is_same, is_apart & ~is_same & are_equal(pooled["within"])
        has_both = kinds[0].any(axis=1, keepdims=True) & kinds[1].any(axis=1, keepdims=True)
        shares = (has_both * kind / np.maximum(kind.sum(axis=1), 1)[:, None] for kind in kinds)
        return cls(first, second, *shares)

    @property
    def is_scored(self) -> Array:
        """Shape (second,)."""
        return np.asarray(self.match.any(axis=1))

    @property
    def contrast(self) -> Array:
        """The weights (second, first) that turn the pairs' similarities into the score."""
        return np.asarray((self.match - self.mismatch) / max(self.is_scored.sum(), 1))


def run_numbers(labels: Labels) -> Array:
    return np.repeat(np.arange(len(labels)), list(map(len, labels)))


def _standardised(patterns: Array) -> Array:
    centred = patterns - patterns.mean(axis=1, keepdims=True, dtype=float)
    return np.asarray(centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-30))


@dataclass(frozen=True)
class TrialSimilarities(Score):
    """`match` and `mismatch` are those of the subject's `trials`, which index them."""

    trials: Array
    match: Array
    mismatch: Array

    def rows(self, study: Study, subject: str) -> Iterator[Row]:
        own = np.flatnonzero(study.trials.subject == subject)[self.trials]
        for index, match, mismatch in zip(own, self.match, self.mismatch, strict=True):
            found = {"match": match, "mismatch": mismatch}
            kept = study.trials.columns[index].items()
            named = {"event_" * (name in found) + name: cell for name, cell in kept}
            yield study.trial_row(index) | found | named


@dataclass(frozen=True, kw_only=True)
class Similarity(ListedQuestion, RunsQuestion):
    """Trial-by-trial pattern similarity, such as reinstatement or the stability of a pattern."""

    statistic = "match minus mismatch"
    reads = "unlabelled estimates"
    targets = ("classes", "number", "angle")
    columns = ("session", "task", "run", "onset", "trial", "match", "mismatch")
    biased_by = ()  # it reads no class

    between: Annotated[list[Selector], Len(2, 2)] = option(
        [{}, {}],
        "Two selectors. Each trial of the second is compared with those of the first in other "
        "runs. Default: all trials with all.",
    )
    match: str | None = option(
        None, "The column that matching trials share, such as `stimulus`. Default: the label."
    )
    within: list[str] = option([], "Columns that a mismatch must share, such as `category`.")

    def __post_init__(self) -> None:
        for selector in self.between:
            check_selector(selector, "between")
        if self.match in self.within:
            raise ValueError("trials that share `within` would all match, so it cannot be `match`")

    @property
    def wanted(self) -> Wanted:
        return Wanted(selectors=self.between, labels=[self.match, *self.within])

    def obstacle(self, table: TrialTable, runs: Array) -> str:
        labels = _labels(table)
        if Pairs.of([labels[runs == run] for run in np.unique(runs)]).is_scored.any():
            return ""
        return (
            "No trial of the second selector has both a match and a mismatch among the trials of "
            "the first in other runs."
        )

    def described(self, study: Study, table: TrialTable) -> Study:
        pooled = np.concatenate(study.labels).tolist()
        rows = [
            {"true": label} | row for label, row in zip(pooled, study.trials.columns, strict=True)
        ]
        columns = [own.tolist() for own in study.by_run(np.array(rows, object))]
        return replace(study, labels=study.by_run(_labels(table)), columns=columns)

    def relabellings(self, study: Study, relabeller: Relabeller) -> list[Relabelling]:
        """Items trade places within a run, a side and what mismatches must share."""
        strata = np.concatenate(study.labels)[["within", "is_first", "is_second"]]
        return [StratifiedRelabelling.of(study, "item", strata, relabeller)]

    def on_runs(
        self, runs: Sequence[Run], labellings: Sequence[Labels], method: Method
    ) -> list[Score]:
        patterns = _standardised(np.vstack(trial_estimates(method, runs)))
        sides = Pairs.of(labellings[0])
        similarities = np.arctanh(LARGEST_R**2 * patterns[sides.second] @ patterns[sides.first].T)
        if patterns.shape[1] < LEAST_FEATURES:
            similarities[:] = np.nan
        return [_scored(Pairs.of(labels), similarities) for labels in labellings]

    def own_confounds(self, study: Study, subject: str) -> list[str]:
        runs, labels = study.of_subject(subject)
        pairs = Pairs.of(labels)
        if not pairs.is_scored.any():
            return []
        has_onsets = all(run.has_onsets for run in runs)
        kinds = {
            "order": _SAME_TIME if has_onsets and _match_in_time(pairs, runs) else "",
            "run": _OTHER_RUNS if _match_by_run(pairs, run_numbers(labels)) else "",
        }
        for message in filter(None, kinds.values()):
            warn_of_data(message)
        return [kind for kind, message in kinds.items() if message]


def _labels(table: TrialTable) -> Array:
    """A trial without an item is on neither side."""
    labels = np.zeros(len(table.labels), LABEL)
    labels["item"] = np.unique(table.labels[:, 0], return_inverse=True)[1]
    shared = ["\t".join(row) for row in table.labels[:, 1:].tolist()]
    labels["within"] = np.unique(shared, return_inverse=True)[1]
    labels["is_first"], labels["is_second"] = table.chosen.T & (table.labels[:, 0] != "")
    return labels


def _scored(pairs: Pairs, similarities: Array) -> TrialSimilarities:
    match, mismatch = (
        np.where(pairs.is_scored, (weights * similarities).sum(axis=1), np.nan)
        for weights in (pairs.match, pairs.mismatch)
    )
    excess = (match - mismatch)[pairs.is_scored]
    mean = excess.mean() if len(excess) else np.nan
    return TrialSimilarities(mean, 0.0, pairs.second, match, mismatch)


def _match_in_time(pairs: Pairs, runs: Sequence[Run]) -> bool:
    """Whether matches lie nearer in their runs' time than mismatches do, beyond doubt."""
    onsets = np.concatenate([run.trials.onsets for run in runs])
    places = np.concatenate([run.trials.onsets.argsort().argsort() for run in runs])
    apart_s, apart = (
        abs(each[pairs.second, None] - each[pairs.first]) for each in (onsets, places)
    )
    # A pair counts twice where the two sides are the same trials.
    repeats = 1 + np.isin(pairs.second, pairs.first).mean()
    for nearness in (apart == 0, apart_s < 2, 1 - apart_s / max(apart_s.max(), 1)):
        usual = (pairs.mismatch * nearness).sum(axis=1, keepdims=True)
        spread = np.sqrt(repeats * (pairs.match**2).sum()) * np.std(nearness - usual)
        excess = (pairs.contrast * nearness).sum()
        if excess > _CLEAR_EXCESS and excess * pairs.is_scored.sum() > _CLEAR_Z * spread:
            return True
    return False


def _match_by_run(pairs: Pairs, runs: Array) -> bool:
    """Whether matches and mismatches are spread unlike over the pairs of runs, beyond doubt."""
    members = 1.0 * (runs[:, None] == np.unique(runs))
    found, expected = (
        members[pairs.second].T @ weights @ members[pairs.first]
        for weights in (pairs.match, pairs.mismatch)
    )
    if abs(found - expected).sum() / 2 <= _CLEAR_EXCESS * found.sum():
        return False
    either = (found + expected)[found + expected > 0] / 2
    squares = ((found - expected)[found + expected > 0] ** 2 / either).sum()
    df = max(len(either) - int(found.any(axis=1).sum()), 1)
    return standard_score(squares, df) > _CLEAR_Z
