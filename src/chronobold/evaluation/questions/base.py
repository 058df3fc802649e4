"""What a question is: what it computes on a fold, and how the folds become a score."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.options import Permutations, option
from chronobold.core.runs import Run
from chronobold.evaluation.confounding import CONFOUNDS
from chronobold.evaluation.crossed_null import Relabeller
from chronobold.evaluation.patterns import Patterns, Trials, TrialTable, Wanted
from chronobold.evaluation.relabelling import Relabelling
from chronobold.evaluation.study import Labels, Method, Study

if TYPE_CHECKING:
    from chronobold.evaluation.engine import PreparedFold


@dataclass(frozen=True)
class Score:
    """Higher is better, and `chance` is what noise gives. Over time both are arrays."""

    value: float | Array
    chance: float | Array

    def rows(self, study: Study, subject: str) -> Iterator[Row]:
        """Its rows in the question's table."""
        yield {"score": self.value, "chance": self.chance}

    def maps(self) -> dict[str, Array]:
        """By name, a value for each feature."""
        return {}


@dataclass(frozen=True, eq=False)
class HeldOut:
    """What the folds found for their test trials. Indexing selects trials.

    `values` has shape (trials, ...), and the other arrays (trials,). `true` holds the labels, and
    `baseline` each fold's `Target.baseline`. A trial of a class that never trains is not scored.
    """

    values: Array
    true: Array
    trials: Trials
    fold: Array
    baseline: Array
    is_scored: Array
    study: Study

    def __getitem__(self, which: Array) -> "HeldOut":
        if which.dtype == bool and which.all():
            return self
        arrays = self.values, self.true, self.trials, self.fold, self.baseline, self.is_scored
        values, true, trials, fold, baseline, is_scored = arrays
        return HeldOut(
            values[which], true[which], trials[which], fold[which], baseline[which],
            is_scored[which], self.study,
        )  # fmt: skip

    def by_subject(self) -> dict[str, "HeldOut"]:
        subjects = self.trials.subject
        return {name: self[subjects == name] for name in dict.fromkeys(subjects.tolist())}

    def with_values(self, values: Array) -> "HeldOut":
        return replace(self, values=values)

    @property
    def classes(self) -> Array:
        """The study's sorted labels."""
        return self.study.classes


class Question:
    #: The kinds of confound that can raise its score.
    biased_by: ClassVar[tuple[str, ...]] = tuple(CONFOUNDS)

    def own_confounds(self, study: Study, subject: str) -> list[str]:
        """The kinds that bias this question alone, with a warning of each."""
        return []

    def relabellings(self, study: Study, relabeller: Relabeller) -> list[Relabelling]:
        return relabeller.of(study)

    def in_detail(self) -> "Question":
        """The same, for scores whose `rows` and `maps` are read."""
        return self


class FoldQuestion(Question, ABC):
    """A question that is cross-validated."""

    #: Whether `on_fold` goes on with the fold's `untrained` trials, after its test trials.
    tests_untrained: ClassVar[bool] = False

    @abstractmethod
    def on_fold(self, fold: "PreparedFold") -> Array:
        """A value for each of the fold's test trials, shape (trials, ...)."""

    @abstractmethod
    def score(self, held_out: HeldOut) -> Score:
        """Of one subject's trials from all folds."""


class RunsQuestion(Question, ABC):
    """A question without folds, which keeps the runs apart by itself."""

    @abstractmethod
    def on_runs(
        self, runs: Sequence[Run], labellings: Sequence[Labels], method: Method
    ) -> list[Score]:
        """Of one subject's whole runs, under each labelling."""

    def relabellings(self, study: Study, relabeller: Relabeller) -> list[Relabelling]:
        """There is no training side, so all trials are relabelled."""
        return relabeller.of(replace(study, columns=()))


@dataclass(frozen=True, kw_only=True)
class ListedQuestion(Question):
    """One of the registry's. A subclass's `option` fields are its section of the config."""

    is_enabled_by_name: ClassVar[bool] = True
    #: The score's name in the report.
    statistic: ClassVar[str] = "score"
    #: What the score cannot go beyond.
    limits: ClassVar[tuple[float, float]] = (-np.inf, np.inf)
    #: The kinds of `Target` that it takes.
    targets: ClassVar[tuple[str, ...]] = ("classes",)
    #: What it needs of a method. "unlabelled estimates" are of all voxels, without `features`.
    reads: ClassVar[Literal["any", "estimates", "unlabelled estimates"]] = "estimates"
    #: Those of its scores' `rows`, and whether they have `maps`.
    columns: ClassVar[tuple[str, ...]] = ("score", "chance")
    has_maps: ClassVar[bool] = False

    enabled: bool = option(False, "Giving the section puts the question to every ROI.")
    methods: list[str] | None = option(
        None,
        "The entries of `methods` that it uses. Default: all that it can use, and the first of "
        "them for `similarity` and `encoding`.",
    )
    permutations: Permutations | None = option(
        None, "Relabellings for each subject's p-value in an ROI. Default: the top-level number."
    )

    @property
    def wanted(self) -> Wanted | None:
        """What it must be told of each trial, if its labels are not the analysis's."""
        return None

    def obstacle(self, table: TrialTable, runs: Array) -> str:
        """Why one subject's trials cannot answer it, if so. `runs` names each trial's run."""
        return ""

    def described(self, study: Study, table: TrialTable) -> Study:
        """The study under its own labels, given what it `wanted`."""
        return study


@dataclass(frozen=True, kw_only=True)
class PatternQuestion(ListedQuestion, FoldQuestion):
    """A question on the trial estimates of a fold's two sides."""

    @abstractmethod
    def on_patterns(self, training: Patterns, labels: Array, testing: Patterns) -> Array:
        """A value for each test trial, shape (trials, ...). `labels` are the training trials'."""

    def on_fold(self, fold: "PreparedFold") -> Array:
        training, testing = fold.patterns()
        return self.on_patterns(training, np.concatenate(fold.labels), testing)
