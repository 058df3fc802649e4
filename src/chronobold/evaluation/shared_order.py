"""Whether subjects saw the classes in one order.

Whatever goes with a place in that order, such as a stimulus or fatigue, then raises or lowers all
their scores together, and a test that takes the subjects to be independent rejects too often.
"""

from collections.abc import Sequence

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.target import Target

_LEAST_LIKENESS = 0.5
_FALSE_ALARMS = 0.005  # among studies whose orders were all drawn apart


def subjects_sharing_an_order(
    subjects: Sequence[str], labels: Sequence[Array], target: Target
) -> set[str]:
    """From each run's subject, and its labels in the order of their onsets.

    Two subjects share an order if any two of their runs are alike beyond doubt, or all their runs
    are when set end to end.
    """
    names, owners = np.unique(subjects, return_inverse=True)
    coded = target.centred(labels)
    wholes = [np.vstack([coded[i] for i in np.flatnonzero(owners == n)]) for n in range(len(names))]
    by_run, by_subject = _has_twin(coded, owners), _has_twin(wholes, np.arange(len(names)))
    return {*names[owners[by_run]].tolist(), *names[by_subject].tolist()}


def _has_twin(orders: Sequence[Array], owners: Array) -> Array:
    from scipy.special import rel_entr

    counts = np.array([len(order) for order in orders])
    flat = np.zeros((len(orders), counts.max() * orders[0].shape[1]), np.float32)
    for row, order in zip(flat, orders, strict=True):
        row[: order.size] = order.ravel() / max(np.linalg.norm(order), 1e-12)
    # Unrelated orders are more often alike if they have few classes, or long blocks.
    pooled = np.vstack(orders)
    energy = max((pooled**2).sum(), 1e-24)
    repeats = np.clip((pooled[1:] * pooled[:-1]).sum() / energy, -0.999, 0.999) ** 2
    variance = ((pooled.T @ pooled / energy) ** 2).sum()
    by_chance = variance / (1 + variance)  # the share of trials that would have the same class
    sizes = np.maximum(counts - 1 / max(variance, 1e-9), 0) * (1 - repeats) / (1 + repeats)
    n_pairs = max((len(owners) ** 2 - (np.bincount(owners) ** 2).sum()) / 2, 1)
    needed, found = np.log(2 * n_pairs / _FALSE_ALARMS), np.zeros(len(orders), bool)
    for index, row in enumerate(flat):
        likeness = np.clip(flat @ row, 0, 1)
        same = by_chance + likeness * (1 - by_chance)
        surprise = rel_entr(same, by_chance) + rel_entr(1 - same, 1 - by_chance)  # Chernoff's bound
        is_twin = (likeness >= _LEAST_LIKENESS) & (
            surprise * np.minimum(sizes, sizes[index]) > needed
        )
        found[index] = (is_twin & (owners != owners[index])).any()
    return found
