"""Labels that come with every trial, as cues, responses and feedback do, and so are no class."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import groupby
from statistics import median

#: Words that name a part of a trial, at the start of a word in a label.
_PARTS = re.compile(
    r"(?<![a-z])(cue|resp|feedback|outcome|fix|button|key ?press|press|rating|instruct|iti\b|isi\b)"
)
_MOST_UNNAMED = 5
_MOST_IN_A_TRIAL = 2  # such as a fixation before the stimulus and after it
_LEAST_GAPS = 6  # between trials; fewer may look regular by chance
_REGULAR = 0.8  # of the gaps
_REGULAR_IF_NAMED = 0.5  # as responses are missed, and feedback is withheld
_LEAST_BLOCK = 4  # events of one label in a row

#: The labels of a run's events, in their order.
Order = Sequence[str]


def companions(runs: Sequence[Order]) -> list[str]:
    """The labels that accompany the others' trials. At least two others are always left.

    A single label is found by its place alone. Several that share a place, such as `cue_left` and
    `cue_right`, look just like the conditions, so they also need a telling name.
    """
    counts = Counter(label for run in runs for label in run)
    for parts in (named_parts(counts), []):
        named = {label for part in parts for label in part}
        unnamed = [label for label, _ in counts.most_common() if label not in named]
        for n_frequent in reversed(range(min(_MOST_UNNAMED + 1, len(unnamed) - 1))):
            frequent, conditions = unnamed[:n_frequent], set(unnamed[n_frequent:])
            if all(_regularity(runs, {label}, conditions) >= _REGULAR for label in frequent):
                regular = [part for part in parts if accompanies(runs, part, conditions)]
                return sorted([*frequent, *(label for part in regular for label in part)])
    return []


def named_parts(labels: Collection[str]) -> list[set[str]]:
    """The labels whose names speak of a part of a trial, grouped by that part."""
    parts: dict[str, set[str]] = {}
    for label in labels:
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", label).casefold()
        if found := _PARTS.search(words):
            parts.setdefault(found[1], set()).add(label)
    return list(parts.values())


def accompanies(runs: Sequence[Order], part: Collection[str], conditions: Collection[str]) -> bool:
    """Whether a named `part` comes with most of the trials, or the blocks, of the `conditions`."""
    blocks = [[label for label, _ in groupby(run)] for run in runs]
    lengths = [
        len(list(block)) for run in runs for label, block in groupby(run) if label in conditions
    ]
    orders = blocks if median(lengths) >= _LEAST_BLOCK else runs
    return _regularity(orders, part, conditions) > _REGULAR_IF_NAMED


def _regularity(runs: Sequence[Order], part: Collection[str], conditions: Collection[str]) -> float:
    """The share of the gaps between trials that hold the usual number of the `part`'s events."""
    gaps: Counter[int] = Counter()
    for run in runs:
        in_gap = None  # before the first trial
        for label in run:
            if label in conditions:
                if in_gap is not None:
                    gaps[in_gap] += 1
                in_gap = 0
            elif label in part and in_gap is not None:
                in_gap += 1
    if gaps.total() < max(_LEAST_GAPS, 2 * len(runs)):
        return 0.0
    return max(gaps[count] for count in range(1, _MOST_IN_A_TRIAL + 1)) / gaps.total()
