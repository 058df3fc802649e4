"""Scoring and choosing voxels on a fold's training side."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Run
from chronobold.features.anova import one_way_anova
from chronobold.features.estimates import Estimates
from chronobold.features.options import FeatureOptions
from chronobold.features.supervoxels import group_active_voxels


@dataclass(frozen=True, eq=False)
class Selection:
    """Both have shape (voxels,). `chosen` is 0 if left out, else 1 or the voxel's supervoxel."""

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
    if options.method == "forest":
        from chronobold.features.forest import permutation_importance

        samples = np.vstack([estimates.of(run) for run in runs])
        codes = np.unique(np.concatenate(labels), return_inverse=True)[1]
        scores = permutation_importance(samples, codes, options.n_trees, seed, n_jobs)
        return _highest(scores, options)
    anova = one_way_anova(map(estimates.of, runs), labels)
    if options.method == "anova":
        return _highest(anova.f, options)
    regions, preferred = runs[0].space.regions, anova.means.argmax(axis=0)
    groups = group_active_voxels(anova.p_values(), options.p_threshold, regions, preferred)
    return Selection(anova.f, groups)


def _highest(scores: Array, options: FeatureOptions) -> Selection:
    chosen = np.zeros(len(scores), np.int32)
    chosen[np.argsort(-scores, kind="stable")[: options.n_kept(len(scores))]] = 1
    return Selection(scores, chosen)
