"""Labels that the design could as well have given, drawn within runs."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chronobold.arrays import Array
from chronobold.inference.options import Scheme
from chronobold.inference.orders import (
    Order,
    Timed,
    block_orders,
    families,
    looks_random,
    trial_order,
    without_gaps,
)

#: With fewer different relabellings, even a perfect score has a p-value above 0.025.
ENOUGH = 40
_COUNTING_DRAWS = 600


@dataclass(frozen=True, eq=False)
class Relabelling:
    """`groups` holds, by run index, the orders of runs that are relabelled alike.

    `is_confounded` says that runs share an order and are relabelled apart all the same.
    """

    labels: Sequence[Array]
    groups: Sequence[dict[int, Order]]
    by_blocks: bool
    by_shift: bool
    seed: tuple[int, int]
    is_confounded: bool = False

    @classmethod
    def for_design(
        cls, runs: Sequence[Timed], labels: Sequence[Array], scheme: Scheme = "auto", seed: int = 0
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
        apart = cls(labels, alone, bool(blocks), scheme == "shift", (seed, owner))
        if scheme != "auto":
            return apart
        readings = [orders]
        if not blocks and any(len(run.nuisance) for run in runs):
            readings.append([trial_order(r, c, True) for r, c in zip(runs, codes, strict=True)])
        groups = min((grouped(each, families(each)) for each in readings), key=len)
        by_shift = not looks_random([next(iter(group.values())).classes for group in groups])
        apart = replace(apart, by_shift=by_shift)
        if len(groups) == len(alone):
            return apart
        alike = replace(apart, groups=groups)
        if alike.n_different < min(ENOUGH, apart.n_different):
            return replace(apart, is_confounded=True)
        return alike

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
        """How many relabellings differ by more than the classes' names, counted up to `ENOUGH`."""
        seen = set()
        for number in range(_COUNTING_DRAWS):
            everything = np.concatenate(self.draw(number))
            _, first, codes = np.unique(everything, return_index=True, return_inverse=True)
            seen.add(first[codes].tobytes())
            if len(seen) == ENOUGH:
                break
        return len(seen)

    @property
    def name(self) -> str:
        unit = "blocks" if self.by_blocks else "trials"
        return f"{'shift' if self.by_shift else 'shuffle'} {unit}"

    def caveats(self) -> list[str]:
        """What a reader of the p-value must know."""
        found = []
        if self.is_confounded:
            found.append(
                "Runs repeat one order of classes, so the class goes with the time in the run. "
                "The permutation test cannot tell it from anything else that recurs at that time."
            )
        if self.n_different < ENOUGH:
            remedy = " `inference.relabelling: blocks` allows more, if neighbours are independent."
            found.append(
                f"The design allows only {self.n_different} different relabellings within runs, so "
                f"even a perfect score gives a p-value of about {1 / self.n_different:.2g}."
                + (remedy if self.by_shift else "")
            )
        return found
