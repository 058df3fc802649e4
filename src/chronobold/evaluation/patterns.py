"""What each trial evoked, with a table of the trials. Neither holds a label."""

from dataclasses import dataclass, fields

from chronobold.core.arrays import Array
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
