"""What each trial evoked, with a table of the trials. Neither holds the analysis's labels."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

from chronobold.core.arrays import Array
from chronobold.core.selectors import Selector
from chronobold.core.space import Space


@dataclass(frozen=True, eq=False)
class Trials:
    """Some of a study's trials. Each array has shape (trials,), and indexing selects trials.

    `run` indexes the study's runs, and `number` that run's trials. `columns` holds a dict for each
    trial, with its task and the columns of `events.keep`.
    """

    subject: Array
    run: Array
    number: Array
    onset: Array
    columns: Array

    def __len__(self) -> int:
        return len(self.run)

    def __getitem__(self, which: Array) -> "Trials":
        return Trials(*(getattr(self, option_field.name)[which] for option_field in fields(self)))


@dataclass(frozen=True, eq=False)
class Patterns:
    """`values` has shape (trials, features), and the `space` says where the features lie."""

    values: Array
    trials: Trials
    space: Space


MOST_FEATURES = 10_000


@dataclass(frozen=True)
class Wanted:
    """What a question must be told of each trial, by selectors and by columns of the events.

    Among the `labels`, None stands for the trial's own label.
    """

    selectors: Sequence[Selector] = ()
    labels: Sequence[str | None] = ()
    features: Sequence[str] = ()
    feature_file: str | None = None


@dataclass(frozen=True, eq=False)
class TrialTable:
    """What was `Wanted`. Each array has a row for each trial, and indexing selects trials.

    `chosen` says which selectors hold. `labels` holds text, which is empty for n/a, and `features`
    numbers, which are NaN for it.
    """

    chosen: Array
    labels: Array
    features: Array

    def __getitem__(self, which: Array) -> "TrialTable":
        return TrialTable(self.chosen[which], self.labels[which], self.features[which])
