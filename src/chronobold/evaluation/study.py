"""What is decoded, and with which method, as a job receives them."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.folds import Fold
from chronobold.core.options import documented_fields
from chronobold.core.runs import Run, RunKey
from chronobold.core.space import Space
from chronobold.core.target import CLASSES, Target
from chronobold.evaluation.patterns import Trials
from chronobold.methods.base import Decoder
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import decoder_class
from chronobold.methods.scans.search import ShiftOptions

#: An array for each run, with a label for each trial.
Labels = Sequence[Array]


@dataclass(frozen=True)
class Method:
    """A decoder with its steps. Its `params` have passed the config's checks.

    `decoder` is "module:Class", so that a job imports only its own.
    """

    name: str
    decoder: str
    params: Mapping[str, object]
    features: FeatureOptions
    seed: int = 0
    #: The search for the label shift, if the decoder needs one.
    shift: ShiftOptions = field(default_factory=ShiftOptions)

    def build(self, n_jobs: int = 1, **params: object) -> Decoder:
        module, _, name = self.decoder.partition(":")
        given = {**self.params, **params, "random_state": self.seed, "n_jobs": n_jobs}
        decoder: Decoder = getattr(import_module(module), name)(**given)
        return decoder

    @cached_property
    def needs_shift(self) -> bool:
        return self.build().needs_shift


@dataclass(frozen=True, eq=False)
class Study:
    """Parallel lists with an entry for each run. `labels` holds each trial's label."""

    keys: list[RunKey]
    runs: list[Run]
    labels: list[Array]
    folds: list[Fold]
    target: Target = CLASSES
    #: By run and trial: its task, the kept columns, and any `cv_side` and `cv_group`.
    columns: Sequence[Sequence[Row]] = ()

    def about(self, run: int, trial: int) -> Row:
        """What goes into every table that has a row for each trial."""
        return self.columns[run][trial] if self.columns else {}

    @property
    def space(self) -> Space:
        return self.runs[0].space

    @cached_property
    def trained_classes(self) -> Array:
        """The `classes`, less any that cross-decoding only tests."""
        if not self.is_crossed:
            return self.classes
        trains = np.any([np.concatenate(fold.train) for fold in self.folds], axis=0)
        return self.target.outputs(np.concatenate(self.labels)[trains])

    @cached_property
    def classes(self) -> Array:
        return self.target.outputs(np.concatenate(self.labels))

    @cached_property
    def is_crossed(self) -> bool:
        return any("cv_side" in row for run in self.columns for row in run[:1])

    @property
    def n_trained(self) -> int:
        """As `Scored.n_trained`."""
        return len(self.trained_classes) if self.is_crossed else 0

    @cached_property
    def first_trials(self) -> Array:
        """The index among `trials` of each run's first."""
        return np.cumsum([0, *map(len, self.labels)])[:-1]

    @cached_property
    def trials(self) -> Trials:
        """All trials, run after run."""
        counts = [len(each) for each in self.labels]
        run = np.repeat(np.arange(len(counts)), counts)
        rows = [row for own in self.columns for row in own] or [{}] * len(run)
        return Trials(
            subject=np.repeat([key.subject for key in self.keys], counts),
            run=run,
            number=np.arange(len(run)) - self.first_trials[run],
            onset=np.concatenate([run.trials.onsets for run in self.runs]),
            columns=np.array(rows, object),
        )

    @cached_property
    def runs_by_subject(self) -> dict[str, list[int]]:
        """The indices of each subject's runs that have a trial."""
        found: dict[str, list[int]] = {}
        for index, key in enumerate(self.keys):
            if len(self.labels[index]):
                found.setdefault(key.subject, []).append(index)
        return found

    def of_subject(self, subject: str) -> tuple[list[Run], list[Array]]:
        """The runs that have a trial, and their labels."""
        own = self.runs_by_subject[subject]
        return [self.runs[index] for index in own], [self.labels[index] for index in own]

    def by_run(self, values: Array) -> list[Array]:
        """`values` has an entry for each of the `trials`."""
        return np.split(values, self.first_trials[1:])

    def trial_row(self, index: int) -> Row:
        """The cells that name one of the `trials` in a table."""
        key = self.keys[self.trials.run[index]]
        about = {"subject": key.subject, "session": key.session, "task": key.task, "run": key.run}
        return about | {"onset": self.trials.onset[index], "trial": self.trials.number[index]}

    def among(self, is_kept: Array) -> "Study":
        """With only some of the `trials`. The others stay in the runs' models."""
        masks = self.by_run(is_kept)

        def kept(by_run: Sequence[Array]) -> list[Array]:
            return list(map(np.compress, masks, by_run))

        folds = [
            replace(fold, train=kept(fold.train), test=kept(fold.test), probe=kept(fold.probe))
            for fold in self.folds
        ]
        return replace(
            self,
            runs=[run.restrict(mask) for run, mask in zip(self.runs, masks, strict=True)],
            labels=kept(self.labels),
            folds=[fold for fold in folds if np.concatenate(fold.train).any()],
            columns=[list(own) for own in map(itertools.compress, self.columns, masks)],
        )


@dataclass(frozen=True)
class MethodOptions:
    """`params` are the decoder's options that the user set; `features` are the ones in force."""

    type: str
    features: FeatureOptions
    params: dict[str, Any] = field(default_factory=dict)

    def differences(self, other: "MethodOptions") -> list[str]:
        """The keys in which two entries of `methods` differ."""
        if self.type != other.type:
            return ["type"]
        kind = decoder_class(self.type)
        first, second = kind(**self.params), kind(**other.params)
        keys = [option_field.name for option_field in documented_fields(kind)]
        differing = [key for key in keys if getattr(first, key) != getattr(second, key)]
        return differing + ["features"] * (self.features != other.features)
