"""The permutation test of a study whose folds have two kinds of trial, or groups of trials.

A decoder that has learnt nothing still points somewhere, and where the test trials' classes differ
strongly it scores far from chance, in either direction. Relabelling the test trials would hide that
spread. So only the trials that train are relabelled.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.folds import Fold
from chronobold.core.runs import Events
from chronobold.core.target import CLASSES, Target
from chronobold.evaluation.crossing import TRAINS, group_parts, nested_labels
from chronobold.evaluation.relabelling import Relabelling, Scheme, Timed
from chronobold.evaluation.schemes import fold_strata
from chronobold.evaluation.study import Study


@dataclass(frozen=True)
class _Side:
    trials: Events
    context: Events
    nuisance: Events
    subject: str


@dataclass(frozen=True, eq=False, kw_only=True)
class SideRelabelling(Relabelling):
    """Of the `whole` labels, those that the `masks` mark are relabelled; both are by run.

    If exemplars are relabelled whole, `exemplars` numbers each relabelled trial's, and `strata`
    (exemplars,) says which of them may trade their classes.
    """

    whole: Sequence[Array]
    masks: Sequence[Array]
    exemplars: Array | None = None
    strata: Array | None = None

    def draw(self, number: int) -> list[Array]:
        drawn = np.concatenate(self.whole)
        own = np.concatenate(super().draw(number))
        if number and self.exemplars is not None and self.strata is not None:
            rng, moved = np.random.default_rng([*self.seed, number]), np.arange(len(self.strata))
            for stratum in np.unique(self.strata):
                moved[self.strata == stratum] = rng.permutation(moved[self.strata == stratum])
            firsts = np.unique(self.exemplars, return_index=True)[1]
            own = np.concatenate(self.labels)[firsts][moved][self.exemplars]
        drawn[np.concatenate(self.masks)] = own
        return np.split(drawn, np.cumsum(list(map(len, self.whole)))[:-1])

    @property
    def name(self) -> str:
        return super().name if self.exemplars is None else "shuffle groups"


def relabellings(
    runs: Sequence[Timed],
    labels: Sequence[Array],
    columns: Sequence[Sequence[Row]],
    both_ways: bool = False,
    scheme: Scheme = "auto",
    seed: int = 0,
    target: Target = CLASSES,
) -> list[Relabelling]:
    """One for each direction of training. `columns` is `Study.columns`."""
    rows = [row for run in columns for row in run]
    if not rows or "cv_side" not in rows[0]:
        return [Relabelling.for_design(runs, labels, scheme, seed, target)]
    found: list[Relabelling] = []
    for sides in (TRAINS, ("test",))[: 1 + both_ways]:
        masks = [np.array([row["cv_side"] in sides for row in run], bool) for run in columns]
        plain = _among(runs, labels, masks, scheme, seed, target)
        own = plain.labels
        given: dict[str, Any] = {
            option_field.name: getattr(plain, option_field.name) for option_field in fields(plain)
        }
        # Exemplars that come in blocks or in a regular order cannot be exchanged one by one.
        is_regular = (
            any(map(any, fold_strata(own, target))) if target.is_continuous else plain.by_shift
        )
        if "cv_group" in rows[0] and not (plain.by_blocks or is_regular):
            given |= _exemplars(rows, labels, np.concatenate(masks), target)
        found.append(SideRelabelling(**given, whole=labels, masks=masks))
    return found


def _among(
    runs: Sequence[Timed],
    labels: Sequence[Array],
    masks: Sequence[Array],
    scheme: Scheme,
    seed: int,
    target: Target = CLASSES,
) -> Relabelling:
    """Of the trials that the `masks` mark."""
    narrowed = [
        _Side(run.trials[mask], run.context + run.trials[~mask], run.nuisance, run.subject)
        for run, mask in zip(runs, masks, strict=True)
    ]
    own = list(map(np.compress, masks, labels))
    return Relabelling.for_design(narrowed, own, scheme, seed, target)


def _exemplars(
    rows: Sequence[Row], labels: Sequence[Array], mask: Array, target: Target
) -> dict[str, Array]:
    """A repeated stimulus has a pattern of its own in any class, so it is relabelled whole."""
    groups, pooled = np.array([row["cv_group"] for row in rows]), np.concatenate(labels)
    taking = np.array([bool(row["cv_side"]) for row in rows])
    names, firsts, exemplars = np.unique(groups[mask], return_index=True, return_inverse=True)
    if len(names) == mask.sum() or not nested_labels(list(groups[taking]), list(pooled[taking])):
        return {}
    runs = np.repeat(np.arange(len(labels)), list(map(len, labels)))[mask]
    strata = runs[firsts]
    is_spread = (strata[exemplars] != runs).any()
    if is_spread and target.is_continuous:
        strata = np.zeros_like(strata)
    elif is_spread:  # each part of the folds keeps its share of the classes
        part_of = group_parts(list(groups[taking]), list(pooled[taking]))
        strata = np.array([part_of[name] for name in names])
    return {"exemplars": exemplars, "strata": strata}


@dataclass(frozen=True, eq=False)
class Turn:
    """The relabellings with these `numbers`, and the `folds` that are trained under them."""

    folds: Sequence[Fold]
    numbers: range
    labellings: list[list[Array]]


def turns(
    folds: Sequence[Fold], directions: Sequence[Relabelling], numbers: range, first: int = 0
) -> Iterator[Turn]:
    """Under `cv.both_ways` the two `directions` take the relabellings in turn.

    Their scores rise and fall together, so the mean of two that were drawn apart would vary too
    little. One direction alone varies no less. That with the index `first` takes the odd numbers.
    """
    sides = []
    for direction in directions:
        own = folds
        if len(directions) > 1 and isinstance(direction, SideRelabelling):
            trains = np.concatenate(direction.masks)
            own = [fold for fold in folds if trains[np.concatenate(fold.train)].all()]
        if any(mask.any() for fold in own for mask in fold.test):
            sides.append((direction, own))
    for index, (direction, own) in enumerate(sides):
        start = (index + first + 1 - numbers.start) % len(sides)
        if taken := numbers[start :: len(sides)]:
            yield Turn(own, taken, [direction.draw(number) for number in taken])


@dataclass(frozen=True)
class Relabeller:
    """How a study is relabelled. The draws depend on no method and no place."""

    both_ways: bool = False
    scheme: Scheme = "auto"
    seed: int = 0

    def of(self, study: Study) -> list[Relabelling]:
        how = self.both_ways, self.scheme, self.seed, study.target
        return relabellings(study.runs, study.labels, study.columns, *how)


@dataclass(frozen=True, eq=False, kw_only=True)
class StratifiedRelabelling(Relabelling):
    """One `field` of the labels is relabelled, in each stratum as its own design allows.

    Each of the `parts` marks a stratum among all trials, and has its relabelling.
    """

    field: str
    parts: Sequence[tuple[Array, Relabelling]]

    @classmethod
    def of(
        cls, study: Study, field: str, strata: Array, relabeller: Relabeller
    ) -> "StratifiedRelabelling":
        labels, parts = [own[field] for own in study.labels], []
        for number, stratum in enumerate(np.unique(strata)):
            masks, seed = study.by_run(strata == stratum), relabeller.seed + (number << 32)
            part = _among(study.runs, labels, masks, relabeller.scheme, seed)
            parts.append((strata == stratum, part))
        return cls(study.labels, (), False, False, (0, 0), field=field, parts=parts)

    def draw(self, number: int) -> list[Array]:
        drawn = np.concatenate(self.labels)
        for is_own, part in self.parts:
            drawn[self.field][is_own] = np.concatenate(part.draw(number))
        return np.split(drawn, np.cumsum(list(map(len, self.labels)))[:-1])
