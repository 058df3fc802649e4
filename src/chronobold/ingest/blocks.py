"""Finding the blocks of a design that is listed stimulus by stimulus."""

import math
from collections.abc import Sequence
from itertools import groupby, pairwise

_ROUNDING_S = 1e-6


def stretches(events: Sequence[tuple[float, float]], gap_s: float) -> list[slice]:
    """Split sorted (onset, duration) pairs wherever nothing happens for longer than `gap_s`."""
    starts = []
    end = -math.inf
    for i, (onset, duration) in enumerate(events):
        if onset - end > gap_s + _ROUNDING_S:
            starts.append(i)
        end = max(end, onset + duration)
    return [slice(start, stop) for start, stop in pairwise([*starts, len(events)])]


def equal_blocks(labels: Sequence[Sequence[str]]) -> int | None:
    """The size of the blocks, if every stretch's labels change after the same number of events.

    Counting events then finds the blocks' limits as well as the labels do, so blocks that follow
    each other without rest can be merged without a leak.
    """
    sizes = {len(list(block)) for stretch in labels for _, block in groupby(stretch)}
    return sizes.pop() if len(sizes) == 1 and sizes != {1} else None
