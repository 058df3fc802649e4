"""How far apart the classes' mean scans lie, for many labellings at once (Terborg 2021)."""

from collections.abc import Iterator, Sequence

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Run

_VALUES_AT_ONCE = 2**25  # 128 MB of contrasts


def class_counts(labels: Sequence[Array], n_classes: int) -> Array:
    """Labelled scans (labellings, classes), from each run's `labels` (labellings, scans)."""
    joined = np.hstack(labels)
    return np.column_stack([(joined == code).sum(axis=1) for code in range(n_classes)])


def _contrasts(counts: Array) -> Array:
    """What a scan of each class adds to each contrast; shape (labellings, classes - 1, classes).

    Over k means, the average squared difference of pairs is 2 / (k - 1) times the sum of squares
    of k - 1 orthonormal (Helmert) contrasts. So 20 classes need 19 products and not 190. A class
    without scans is left out of the average.
    """
    present = counts > 0
    ranks = (present.cumsum(axis=1) - 1)[:, None, :]
    n_present = present.sum(axis=1)[:, None, None]
    rows = np.arange(1, counts.shape[1])[None, :, None]
    helmert = ((ranks < rows) - rows * (ranks == rows)) / np.sqrt(rows * (rows + 1))
    helmert *= present[:, None, :] & (rows < n_present)
    return helmert * np.sqrt(2 / np.maximum(n_present - 1, 1)) / np.maximum(counts, 1)[:, None, :]


def voxel_criterion(runs: Sequence[Run], labels: Sequence[Array], counts: Array) -> Iterator[Array]:
    """The negative squared difference of the classes' means, averaged over pairs of classes.

    `labels` holds each run's (labellings, scans), negative where a scan has no class, and `counts`
    comes from `class_counts`. Yields blocks (labellings, voxels), with NaN where fewer than two
    classes have scans. One run is in memory at a time.
    """
    n_labellings, n_classes = counts.shape
    n_voxels = runs[0].n_features
    # The first column, of zeros, is that of the scans without a class.
    table = np.pad(_contrasts(counts), [(0, 0), (0, 0), (1, 0)]).astype(np.float32)
    step = max(1, _VALUES_AT_ONCE // (n_voxels * (n_classes - 1)))
    for first in range(0, n_labellings, step):
        block = slice(first, first + step)
        weights = table[block]
        rows = np.arange(0, weights.size, n_classes + 1).reshape(len(weights), -1, 1) + 1
        total = np.zeros((rows.size, n_voxels), np.float32)
        for run, own in zip(runs, labels, strict=True):
            by_scan = weights.take(rows + np.maximum(own[block, None, :], -1))
            total += by_scan.reshape(rows.size, -1) @ run.data
        contrasts = total.reshape(len(weights), -1, n_voxels)
        criterion = -np.einsum("lcv,lcv->lv", contrasts, contrasts)
        criterion[(counts[block] > 0).sum(axis=1) < 2] = np.nan
        yield criterion


def summarise(criterion: Array, name: str) -> Array:
    """The `mean`, `median` or `variance` over voxels of (labellings, voxels)."""
    if name == "median":
        return np.median(criterion, axis=1).astype(float)
    return np.asarray((np.mean if name == "mean" else np.var)(criterion, axis=1, dtype=float))
