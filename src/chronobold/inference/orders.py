"""What a design's orders of classes have in common, which a relabelling must keep.

Only timing and labels are read here, never an image. A run is a row of slots, each of which holds
one trial or one block. A slot whose event is not decoded has the class -1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Events

_MIN_KAPPA = 0.8
_N_SHUFFLES = 399
_TAIL = 0.025


class Timed(Protocol):
    """The part of a `Run` that describes its design."""

    @property
    def trials(self) -> Events: ...
    @property
    def context(self) -> Events: ...
    @property
    def nuisance(self) -> Events: ...
    @property
    def subject(self) -> str: ...


@dataclass(frozen=True, eq=False)
class Order:
    """`classes` (slots,) holds each slot's class, and `slots` (trials,) each trial's slot."""

    classes: Array
    slots: Array

    @classmethod
    def of(cls, codes: Array, slots: Array) -> "Order":
        """`slots` lists the trials' first, and then those of events that are not decoded."""
        classes = np.full(slots.max() + 1, -1)
        classes[slots[: len(codes)]] = codes
        return cls(classes, slots[: len(codes)])


def trial_order(run: Timed, codes: Array, with_nuisance: bool = False) -> Order:
    """A slot for each trial. Nuisance events take one where they replace trials, as errors do."""
    events = run.trials + run.context + (run.nuisance if with_nuisance else Events())
    return Order.of(codes, np.argsort(np.argsort(events.onsets, kind="stable")))


def _pauses(events: Events) -> tuple[Array, Array]:
    """The events' indices by onset, and the seconds from each one's end to the next."""
    by_onset = np.argsort(events.onsets, kind="stable")
    return by_onset, (events.onsets[by_onset][1:] - events.ends[by_onset][:-1]).round(3)


def block_orders(runs: Sequence[Timed], codes: Sequence[Array]) -> list[Order] | None:
    """A slot for each block, if the class changes only at the rests between groups of trials."""
    pauses, changes = [], []
    for run, own in zip(runs, codes, strict=True):
        by_onset, seconds = _pauses(run.trials)
        pauses.append(seconds)
        changes.append(np.diff(own[by_onset]) != 0)
    every, changed = np.concatenate(pauses), np.concatenate(changes)
    if not changed.any():
        return None
    rest_s = every[changed].min()
    if (every < rest_s).mean() < 0.5:
        return None
    # Halfway, so that a slightly shorter rest between two blocks of one class still parts them.
    limit_s = (rest_s + np.median(every[every < rest_s])) / 2
    orders = []
    for run, own in zip(runs, codes, strict=True):
        by_onset, seconds = _pauses(run.trials + run.context)
        slots = np.r_[0, np.cumsum(seconds > limit_s)][np.argsort(by_onset)]
        order = Order.of(own, slots)
        if not np.array_equal(order.classes[order.slots], own):  # an excluded trial bridges a rest
            return None
        orders.append(order)
    return orders


def _agree(one: Array, other: Array) -> bool:
    """Whether two rows of classes are one order, bar gaps and a few slips (Cohen's kappa)."""
    if len(one) != len(other):
        return False
    both = (one >= 0) & (other >= 0)
    if 2 * both.sum() < max((one >= 0).sum(), (other >= 0).sum()):
        return False
    observed = (one[both] == other[both]).mean()
    if observed < _MIN_KAPPA:
        return False
    expected = (one[both, None] == other[both]).mean()
    return bool(expected < 1 and observed - expected >= _MIN_KAPPA * (1 - expected))


def families(orders: Sequence[Order]) -> list[list[int]]:
    """The runs' indices, grouped by the order that they present."""
    groups: list[list[int]] = []
    for index, order in enumerate(orders):
        home = next((g for g in groups if _agree(orders[g[0]].classes, order.classes)), None)
        if home is None:
            groups.append([index])
        else:
            home.append(index)
    return groups


def without_gaps(family: Sequence[Order]) -> list[Order]:
    """Fill each run's empty slots from its siblings, and drop those that are empty in all."""
    known = np.max([order.classes for order in family], axis=0)
    used = known >= 0
    return [
        Order(np.where(o.classes >= 0, o.classes, known)[used], (np.cumsum(used) - 1)[o.slots])
        for o in family
    ]


def looks_random(rows: Sequence[Array]) -> bool:
    """Whether these rows of classes could have come from shuffling each.

    They could not if a class follows itself too often or too seldom, or if the pairs of successive
    classes are too uneven or, as in a counterbalanced design, too even. The test errs towards no,
    because a shift is valid wherever a shuffle is.
    """
    rng = np.random.default_rng(0)
    drawn = [np.vstack([r, rng.permuted(np.tile(r, (_N_SHUFFLES, 1)), axis=1)]) for r in rows]
    before = np.hstack([each[:, :-1] for each in drawn])
    after = np.hstack([each[:, 1:] for each in drawn])
    pairs = before * (max(row.max() for row in rows) + 1) + after
    unevenness = np.array([(np.bincount(each) ** 2).sum() for each in pairs])
    return all(
        min((figure >= figure[0]).mean(), (figure <= figure[0]).mean()) > _TAIL
        for figure in ((before == after).sum(axis=1), unevenness)
    )
