"""Trials that are matched on the controls across the classes."""

import heapq

import numpy as np

from chronobold.core.arrays import Array
from chronobold.evaluation.controls import bases
from chronobold.evaluation.controls.bases import Variables

#: In standard deviations: how far partners, and the classes' means, may lie apart in one control.
CALIPER, MOST_DIFFERENCE = 0.25, 0.05
_EXACT = 1e3  # the distance between two categories


def _coordinates(variables: Variables) -> Array:
    columns = []
    for values in variables.values():
        own = bases.linear(values)
        own[:, 0 if bases.is_text(values) else 1 :] *= _EXACT
        columns.append(own)
    return np.hstack(columns)


def _nearest_sets(points: Array, labels: Array, classes: Array, caliper: float) -> Array:
    """Indices (sets, classes): each trial of the rarest class with its partners, closest first."""
    members = sorted((np.flatnonzero(labels == name) for name in classes), key=len)
    is_taken, sets = np.zeros(len(labels), bool), []

    def partners(anchor: int) -> tuple[float, list[int]]:
        distances = np.where(is_taken, np.inf, np.linalg.norm(points - points[anchor], axis=1))
        nearest = [int(own[distances[own].argmin()]) for own in members[1:]]
        return float(distances[nearest].max()), [anchor, *nearest]

    queue = sorted((partners(anchor)[0], anchor) for anchor in members[0].tolist())
    while queue and queue[0][0] <= caliper:
        known, anchor = heapq.heappop(queue)
        distance, found = partners(anchor)
        if distance > known:  # a closer set has taken one of its partners
            heapq.heappush(queue, (distance, anchor))
        else:
            is_taken[found] = True
            sets.append(found)
    return np.array(sets, int).reshape(-1, len(classes))


def _without_lean(points: Array, sets: Array, labels: Array) -> Array:
    """Partners lean to where their class is common, so the sets that add most to that go."""
    means = np.array([points[labels == name].mean(axis=0) for name in labels[sets[0]]])
    way = np.where(np.abs(points).max(axis=0) < _EXACT, means - means.mean(axis=0), 0)
    leans = (points[sets] * way).sum(axis=(1, 2)) / max(np.sqrt((way**2).sum() / 2), 1e-12)
    while len(sets) and abs(leans.mean()) > MOST_DIFFERENCE:
        worst = np.abs(leans.sum() - leans).argmin()
        sets, leans = np.delete(sets, worst, axis=0), np.delete(leans, worst)
    return sets


def matched(variables: Variables, labels: Array, cells: Array, classes: Array) -> Array:
    """Which trials to keep. Trials are matched within their `cells`, such as their runs.

    A cell keeps equally many of each of the `classes` that it has, and nothing if it has just one.
    Trials of other classes all stay.
    """
    points, kept = _coordinates(variables), ~np.isin(labels, classes)
    # More controls and more classes are allowed more, or next to no trial would find partners.
    caliper = CALIPER * len(variables) ** 1.5 * min(len(classes) - 1, 3) ** 0.75
    for cell in np.unique(cells):
        own = np.flatnonzero(cells == cell)
        present = np.intersect1d(labels[own], classes)
        if len(present) > 1:
            sets = _nearest_sets(points[own], labels[own], present, caliper)
            kept[_without_lean(points, own[sets], labels) if len(sets) else []] = True
    return kept
