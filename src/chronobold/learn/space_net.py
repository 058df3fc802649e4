"""Spatially regularised regression from scans to time courses, by nilearn's SpaceNet."""

import warnings
from collections.abc import Sequence

import numpy as np

from chronobold.arrays import Array
from chronobold.data import Run

_PENALTY_NAMES = {"graphnet": "graph-net", "tvl1": "tv-l1"}
_INNER_FOLDS = 2


def space_net_weights(
    runs: Sequence[Run],
    scans: Array,
    targets: Array,
    groups: Array,
    kind: str,
    penalty: float | None,
) -> Array:
    """Weights (voxels, targets) from `scans` (samples, voxels) of `runs` to `targets`.

    Without a `penalty`, it is chosen by leaving out whole `groups` (samples,). As SpaceNet does,
    the result is the mean of the inner folds' best maps.
    """
    import nibabel
    from nilearn.decoding import SpaceNetRegressor
    from sklearn.model_selection import GroupKFold

    space = runs[0].space
    if space.mask is None or space.affine is None:
        raise ValueError(f"spatial='{kind}' needs voxels: give the runs a Space with a mask.")
    box = tuple(slice(axis.min(), axis.max() + 1) for axis in np.nonzero(space.mask))
    # SpaceNet crops to the mask with a margin, and fails on a grid that has no room for one.
    mask = np.pad(space.mask[box], 1)
    volumes = np.zeros((*mask.shape, len(scans)), np.float32)
    volumes[mask] = scans.T
    images = nibabel.Nifti1Image(volumes, space.affine)
    weights = []
    for target in targets.T:
        model = SpaceNetRegressor(
            penalty=_PENALTY_NAMES[kind],
            mask=nibabel.Nifti1Image(mask.astype(np.uint8), space.affine),
            alphas=penalty,
            n_alphas=5,
            eps=1e-2,
            cv=list(GroupKFold(_INNER_FOLDS).split(scans, groups=groups)),
            screening_percentile=100,
            standardize=False,
            max_iter=100,
            verbose=0,
        )
        with warnings.catch_warnings():
            # Its advice concerns whole-brain masks and its own screening, which is off.
            warnings.simplefilter("ignore")
            weights.append(np.ravel(model.fit(images, target).coef_))
    return np.column_stack(weights)
