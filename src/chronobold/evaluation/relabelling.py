"""Labels that the design could as well have given, drawn within runs.

A relabelling must keep what the design's orders of classes have in common.

Only timing and labels are read here, never an image. A run is a row of slots, each of which holds
one trial or one block. A slot whose event is not decoded has the class -1.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Literal, Protocol

import numpy as np
from annotated_types import Le

from chronobold.core.arrays import Array
from chronobold.core.options import Count, option
from chronobold.core.runs import Events
from chronobold.core.target import CLASSES, Target

Scheme = Literal["auto", "shuffle", "blocks", "shift"]


@dataclass(frozen=True, kw_only=True)
class InferenceOptions:
    """How `permutations` relabels the trials, and how the work is divided."""

    relabelling: Scheme = option(
        "auto",
        "`shuffle` trials, shuffle whole `blocks`, or `shift` the order circularly, in each run on "
        "its own. `auto` chooses what the design allows, and relabels runs of one order alike.",
    )
    per_job: Annotated[Count, Le(100_000)] | None = option(
        None,
        "Relabellings in one job. Default: 100, 20 with `borrow`, and 5 for methods with a job "
        "for each fold. A study may have 100,000 such jobs.",
    )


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


#: With fewer different relabellings, even a perfect score has a p-value above 0.025.
ENOUGH = 40
_COUNTING_DRAWS = 600


@dataclass(frozen=True, eq=False)
class Relabelling:
    """`groups` holds, by run index, the orders of runs that are relabelled alike."""

    labels: Sequence[Array]
    groups: Sequence[dict[int, Order]]
    by_blocks: bool
    by_shift: bool
    seed: tuple[int, int]
    target: Target = CLASSES

    @classmethod
    def for_design(
        cls,
        runs: Sequence[Timed],
        labels: Sequence[Array],
        scheme: Scheme = "auto",
        seed: int = 0,
        target: Target = CLASSES,
    ) -> "Relabelling":
        """`labels` holds an array for each run, with a label for each trial."""
        used = [index for index, each in enumerate(labels) if len(each)]
        runs, classes = [runs[index] for index in used], np.unique(np.concatenate(labels))
        codes = [np.searchsorted(classes, labels[index]) for index in used]
        blocks = None if scheme == "shuffle" else block_orders(runs, codes)
        orders = blocks or list(map(trial_order, runs, codes))

        def grouped(orders: Sequence[Order], members: list[list[int]]) -> list[dict[int, Order]]:
            filled = [without_gaps([orders[index] for index in each]) for each in members]
            pairs = zip(members, filled, strict=True)
            return [{used[i]: o for i, o in zip(m, f, strict=True)} for m, f in pairs]

        # Subjects get streams of their own, which do not depend on who else is in the study.
        owner = zlib.crc32(" ".join(sorted({run.subject for run in runs})).encode())
        alone = grouped(orders, [[index] for index in range(len(runs))])
        apart = cls(labels, alone, bool(blocks), scheme == "shift", (seed, owner), target)
        if scheme != "auto":
            return apart
        readings = [orders]
        if not blocks and any(len(run.nuisance) for run in runs):
            readings.append([trial_order(r, c, True) for r, c in zip(runs, codes, strict=True)])
        groups = min((grouped(each, families(each)) for each in readings), key=len)
        # Ratings and response times drift, and a shift is valid wherever a shuffle is.
        rows = [next(iter(group.values())).classes for group in groups]
        by_shift = target.is_continuous or not looks_random(rows)
        apart = replace(apart, by_shift=by_shift)
        if len(groups) == len(alone):
            return apart
        alike = replace(apart, groups=groups)
        # Short orders also agree by chance. `confounds` says whether the runs truly repeat one.
        return apart if alike.n_different < min(ENOUGH, apart.n_different) else alike

    def draw(self, number: int) -> list[Array]:
        """Relabelling `number`, whichever others are drawn. Number 0 is the true labelling."""
        if number == 0:
            return list(self.labels)
        rng = np.random.default_rng([*self.seed, number])
        drawn = list(self.labels)
        for group in self.groups:
            count = len(next(iter(group.values())).classes)
            # The shift by zero stays in: without it the draws would not form a group.
            moved = (
                (np.arange(count) + rng.integers(count)) % count
                if self.by_shift
                else rng.permutation(count)
            )
            for index, order in group.items():
                drawn[index] = self._classes[order.classes[moved][order.slots]]
        return drawn

    @cached_property
    def _classes(self) -> Array:
        return np.unique(np.concatenate(self.labels))

    @cached_property
    def n_different(self) -> int:
        """How many relabellings could score differently, counted up to `ENOUGH`."""
        seen = set()
        for number in range(_COUNTING_DRAWS):
            seen.add(self.target.pattern(np.concatenate(self.draw(number))))
            if len(seen) == ENOUGH:
                break
        return len(seen)

    @property
    def name(self) -> str:
        unit = "blocks" if self.by_blocks else "trials"
        return f"{'shift' if self.by_shift else 'shuffle'} {unit}"

    def caveats(self) -> list[str]:
        """What a reader of the p-value must know."""
        if self.n_different >= ENOUGH:
            return []
        remedy = " `inference.relabelling: blocks` allows more, if neighbours are independent."
        return [
            f"The design allows only {self.n_different} different relabellings within runs, so "
            f"even a perfect score gives a p-value of about {1 / self.n_different:.2g}."
            + (remedy if self.by_shift else "")
        ]
