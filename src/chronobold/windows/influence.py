"""The influence index of each lag (Choupan et al., section 2.11), from training trials alone.

In every window the top 1% of the (lag, voxel) features are found, by an SVM's Haufe pattern or by
a forest's importance. A lag's index is how many of them it holds, over how many it would hold if
they were spread evenly, averaged over the windows that contain it. So 1 means no preference.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Run
from chronobold.features.forest import class_importances
from chronobold.windows.kernels import LaggedTrials, WindowKernels
from chronobold.windows.machines import Machines
from chronobold.windows.search import Search, progress

TOP_SHARE = 0.01
_BATCH_VALUES = 2**25  # 128 MB of patterns


def influence_sums(search: Search, runs: Sequence[Run], codes: Array) -> Array:
    """Sums over the search's windows, shape (classes + 1, lags); the last row is for all classes.

    Chunks of a grid add up. Divided by the whole grid's `coverage`, they are the index.
    """
    sums = np.zeros((codes.max() + 2, len(search.grid.lags_s)))
    if not len(search.grid):
        return sums
    is_forest = search.options.classifier == "forest"
    strengths = (_importances if is_forest else _patterns)(search, runs, codes)
    for (start, stop), strength in zip(progress(search.grid, "Influence"), strengths, strict=True):
        by_class = top_shares(strength)
        overall = top_shares(strength.mean(axis=0)[None])[0] if is_forest else by_class.mean(axis=0)
        sums[:, start:stop] += np.vstack([by_class, overall]) * (stop - start)
    return sums


def top_shares(strength: Array) -> Array:
    """Each lag's share of the strongest features: (rows, lags, features) in, (rows, lags) out."""
    flat = strength.reshape(len(strength), -1)
    n_top = max(1, round(TOP_SHARE * flat.shape[1]))
    lowest = np.partition(flat, -n_top, axis=1)[:, -n_top, None, None]
    above, tied = (strength > lowest).sum(axis=2), (strength == lowest).sum(axis=2)
    # A forest ties many features, and taking the first of them would favour early lags.
    places_left = n_top - above.sum(axis=1, keepdims=True)
    return (above + places_left * tied / tied.sum(axis=1, keepdims=True)) / n_top


def _importances(search: Search, runs: Sequence[Run], codes: Array) -> Iterator[Array]:
    """For each window, shape (classes, lags, features)."""
    trials = LaggedTrials(runs, search.grid.lags_s)
    for start, stop in search.grid.bounds:
        samples = trials.concatenated(start, stop)
        found = class_importances(
            samples, codes, search.options.n_trees, search.seed, search.n_jobs
        )
        yield found.reshape(len(found), stop - start, -1)


def _patterns(search: Search, runs: Sequence[Run], codes: Array) -> Iterator[Array]:
    """For each window, shape (classes, lags, features), up to a positive factor for each class."""
    grid, n_classes, n_features = search.grid, codes.max() + 1, runs[0].n_features
    trials = LaggedTrials(runs, grid.lags_s)
    kernels, machines = WindowKernels(runs, [], grid), Machines(search.options, codes)
    by_class = machines.code if search.options.multiclass != "ovr" or n_classes == 2 else None

    def scores(start: int, stop: int) -> Array:
        kernel = kernels.of(start, stop)[0]
        margins = (kernel @ machines.solve(kernel)[0]).T  # centred, as the kernel is
        return (margins if by_class is None else by_class @ margins).astype(np.float32)

    # Windows share the reading of a lag, as many at a time as memory allows.
    sizes = np.cumsum(np.diff(grid.bounds)[:, 0] * n_classes * n_features) // _BATCH_VALUES
    for batch in np.split(grid.bounds, np.flatnonzero(np.diff(sizes)) + 1):
        fitted = np.array([scores(start, stop) for start, stop in batch])
        found = [np.empty((n_classes, b - a, n_features), np.float32) for a, b in batch]
        for lag in range(batch.min(), batch.max()):
            inside = np.flatnonzero((batch[:, 0] <= lag) & (lag < batch[:, 1]))
            products = fitted[inside].reshape(-1, len(codes)) @ trials.at_lag(lag)
            for index, each in zip(
                inside, products.reshape(-1, n_classes, n_features), strict=True
            ):
                found[index][:, lag - batch[index, 0]] = each
        yield from found
