"""What is decoded, and with which method, as a job receives them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.folds import Fold
from chronobold.core.options import documented_fields
from chronobold.core.runs import Run
from chronobold.core.space import Space
from chronobold.core.target import CLASSES, Target
from chronobold.evaluation.schemes import RunKey
from chronobold.methods.base import Decoder
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import decoder_class


@dataclass(frozen=True)
class Method:
    """`decoder` is "module:Class". Its `params` have passed the config's checks."""

    name: str
    decoder: str
    params: dict[str, Any]
    features: FeatureOptions
    seed: int = 0

    @classmethod
    def from_settings(cls, settings: dict[str, Any]) -> "Method":
        features = FeatureOptions(**settings["features"])
        return cls(
            settings["name"], settings["decoder"], settings["params"], features, settings["seed"]
        )

    def build(self, n_jobs: int = 1) -> Decoder:
        module, _, name = self.decoder.partition(":")
        decoder: type[Decoder] = getattr(import_module(module), name)
        return decoder(**self.params, random_state=self.seed, n_jobs=n_jobs)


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
        if not any("cv_side" in row for run in self.columns for row in run):
            return self.classes
        trains = np.any([np.concatenate(fold.train) for fold in self.folds], axis=0)
        return self.target.outputs(np.concatenate(self.labels)[trains])

    @property
    def classes(self) -> Array:
        return self.target.outputs(np.concatenate(self.labels))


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
        keys = [each.name for each in documented_fields(kind)]
        differing = [key for key in keys if getattr(first, key) != getattr(second, key)]
        return differing + ["features"] * (self.features != other.features)
