"""What is known of a trial without the brain: its timing, and columns of events and confounds."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.design import default_window
from chronobold.core.errors import InputError
from chronobold.datasets.bids.columns import EventColumns
from chronobold.datasets.bids.confounds import read_confound_table
from chronobold.datasets.bids.events import Event, read_event_table
from chronobold.datasets.bids.spelling import NO_LABEL
from chronobold.datasets.first_level.options import N_EVENTS
from chronobold.io.tables import TextTable


@dataclass(frozen=True, eq=False)
class RunMeasures:
    """Of the run `name`. Each method gives a value for each of its `events` that is a trial."""

    name: str
    events: Sequence[Event]
    events_file: str
    confounds_file: str | None
    frame_times: Array
    are_betas: bool = False

    @cached_property
    def trials(self) -> list[Event]:
        return [event for event in self.events if event.role == "trial"]

    @cached_property
    def _columns(self) -> EventColumns:
        return EventColumns(read_event_table(self.events_file), self.name)

    @cached_property
    def _confounds(self) -> TextTable | None:
        path = self.confounds_file
        return read_confound_table(path, len(self.frame_times)) if path else None

    @cached_property
    def has_timing(self) -> bool:
        """Not if a trial stands for several events, or is a beta without an onset."""
        if self.are_betas and set(self._columns.texts(N_EVENTS)) != {"1"}:
            return False
        return all(len(trial.members) <= 1 for trial in self.trials)

    def timing(self) -> dict[str, list[float]]:
        """In seconds. A pause reaches to the next event of any kind but rest, or the last one."""
        shown = sorted((e.onset, e.onset + e.duration) for e in self.events if e.role != "rest")
        onsets = [*(onset for onset, _ in shown), math.nan]
        ends = [math.nan, *accumulate((end for _, end in shown), max)]
        before = [e.onset - ends[bisect_left(onsets, e.onset, hi=len(shown))] for e in self.trials]
        after = [
            onsets[bisect_right(onsets, e.onset, hi=len(shown))] - e.onset - e.duration
            for e in self.trials
        ]
        return {
            "duration": [trial.duration for trial in self.trials],
            "pause_before": before,
            "pause_after": after,
            "time_in_run": [trial.onset for trial in self.trials],
        }

    def previous_labels(self) -> list[str]:
        return [NO_LABEL, *(trial.label for trial in self.trials)][: len(self.trials)]

    def has(self, column: str) -> bool:
        if self._columns.has(column):
            return True
        return self._confounds is not None and self._confounds.find(column) is not None

    def known_columns(self) -> list[str]:
        return [*self._columns.table.names, *(self._confounds.names if self._confounds else ())]

    def numbers(self, column: str) -> list[float]:
        """A block gets its events' mean. A confound is averaged from the onset over the response.

        Raises InputError for a column of text.
        """
        if self._columns.table.find(column) is not None:
            values = np.array(self._columns.table.numbers(column))
            return [_mean(values[list(trial.rows)]) for trial in self.trials]
        if self._columns.has(column):
            raise InputError(self.events_file, f"'{column}' is a name.", "Use it as text.")
        if self._confounds is None or not self.has(column):
            return [math.nan] * len(self.trials)
        values, times = np.array(self._confounds.numbers(column)), self.frame_times
        found = []
        for trial in self.trials:
            spans = (
                (e.onset, e.onset + default_window(e.duration)[1]) for e in trial.members or [trial]
            )
            found.append(_mean(np.hstack([values[slice(*times.searchsorted(s))] for s in spans])))
        return found

    def texts(self, column: str) -> list[str]:
        cells = self._columns.of_events(column, [trial.rows for trial in self.trials])
        return [cell or "mixed" for cell in cells]


def _mean(values: Array) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else math.nan


def column_values(runs: Sequence[RunMeasures], column: str) -> Array:
    """For the trials of all `runs`: numbers, with NaN for n/a, or else text."""
    try:
        return np.array([value for run in runs for value in run.numbers(column)], float)
    except InputError as error:
        texts = [text for run in runs for text in run.texts(column)]
        known = [text for text in texts if text != NO_LABEL]
        are_numbers = [text.replace(".", "", 1).lstrip("-").isdecimal() for text in known]
        if not known or ("." in "".join(known) and np.mean(are_numbers) > 0.5):
            raise error from None  # a measure with a stray word is no set of categories
        return np.array(texts, str)
