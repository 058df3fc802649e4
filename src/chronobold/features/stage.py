"""The features job: scores and chosen voxels for each fold."""

import numpy as np

from chronobold.arrays import Array
from chronobold.features.estimates import Estimates
from chronobold.features.options import FeatureOptions
from chronobold.features.selection import select
from chronobold.io.nifti import write_masked
from chronobold.io.results import write_csv
from chronobold.study import Study


def write_features(
    study: Study,
    options: FeatureOptions,
    seed: int,
    n_jobs: int,
    scores_file: str,
    chosen_file: str,
    table_file: str,
) -> Array:
    """Both images have a volume for each fold. Returns which voxels are chosen: (folds, voxels)."""
    estimates = Estimates()
    selections = [
        select(options, *fold.training(study.runs, study.labels), estimates, seed, n_jobs)
        for fold in study.folds
    ]
    scores = np.array([each.scores for each in selections], np.float32)
    chosen = np.array([each.chosen for each in selections], np.int32)
    write_masked(scores_file, scores, study.mask, study.affine)
    write_masked(chosen_file, chosen, study.mask, study.affine)
    rows = [
        {
            "fold": fold.index,
            "n_available": len(each.chosen),
            "n_voxels": np.count_nonzero(each.chosen),
            "lowest_score": each.scores[each.chosen > 0].min(),
            "highest_score": each.scores.max(),
        }
        for fold, each in zip(study.folds, selections, strict=True)
    ]
    write_csv(table_file, rows)
    return chosen > 0
