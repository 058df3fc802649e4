"""One-way analysis of variance in every voxel."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.arrays import Array
from chronobold.signal.design import indicators


@dataclass(frozen=True, eq=False)
class Anova:
    """`f` (voxels,) with its degrees of freedom, and the classes' `means` (classes, voxels)."""

    f: Array
    df_between: int
    df_within: int
    means: Array

    def p_values(self) -> Array:
        from scipy.special import fdtrc

        return np.asarray(fdtrc(self.df_between, self.df_within, self.f))


def one_way_anova(estimates: Iterable[Array], labels: Sequence[Array]) -> Anova:
    """From each run's estimates (trials, voxels)."""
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
    return Anova(ratio * df_within / df_between, df_between, df_within, sums / counts[:, None])
