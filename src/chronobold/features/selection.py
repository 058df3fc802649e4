"""Scoring and choosing voxels on a fold's training side."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Run
from chronobold.features.anova import f_statistics
from chronobold.features.estimates import Estimates
from chronobold.features.options import FeatureOptions


@dataclass(frozen=True, eq=False)
class Selection:
    """Both have shape (voxels,). `chosen` is 0 if left out, else 1 or the supervoxel's region."""

    scores: Array
    chosen: Array


def select(
    options: FeatureOptions,
    runs: Sequence[Run],
    labels: Sequence[Array],
    estimates: Estimates,
    seed: int = 0,
    n_jobs: int = 1,
) -> Selection:
    scores, df_between, df_within = f_statistics(map(estimates.of, runs), labels)
    chosen = np.zeros(len(scores), np.int32)
    chosen[np.argsort(-scores, kind="stable")[: options.n_kept(len(scores))]] = 1
    return Selection(scores, chosen)
