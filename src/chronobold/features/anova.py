"""One-way analysis of variance in every voxel."""

from collections.abc import Iterable, Sequence

import numpy as np

from chronobold.arrays import Array
from chronobold.signal.design import indicators


def f_statistics(estimates: Iterable[Array], labels: Sequence[Array]) -> tuple[Array, int, int]:
    """F (voxels,) and its two degrees of freedom, from each run's estimates (trials, voxels)."""
    classes, counts = np.unique(np.concatenate(labels), return_counts=True)
    sums, squares = np.zeros((len(classes), 1)), np.zeros(1)
    for values, own in zip(estimates, labels, strict=True):
        sums = sums + indicators(own, classes).T.astype(values.dtype) @ values
        squares = squares + np.einsum("ij,ij->j", values, values)
    explained = (sums**2 / counts[:, None]).sum(axis=0)
    between = np.maximum(explained - sums.sum(axis=0) ** 2 / counts.sum(), 0)
    within = np.maximum(squares - explained, 1e-7 * squares)  # float32 resolves no less
    df_between, df_within = len(classes) - 1, max(int(counts.sum()) - len(classes), 1)
    ratio = np.divide(between, within, out=np.zeros_like(between), where=within > 0)
    return ratio * df_within / df_between, df_between, df_within
