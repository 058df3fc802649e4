"""How much each voxel should count, judged from a first fit's weights."""

import numpy as np

from chronobold.arrays import Array

_NEIGHBOURHOODS = (3, 7)  # the widths of cubes, in voxels


def relevance(energy: Array, n_contrasts: int, mask: Array | None) -> Array:
    """Prior variances for the voxels' weights, shape (voxels,), with a mean of 1.

    `energy` (voxels,) is the mean of `n_contrasts` squared weights. It is noisy, so it is drawn
    towards what a voxel's neighbours predict. How far is estimated too: where the energies differ
    no more than chance has them, all voxels come out alike.
    """
    if not energy.any():
        return np.ones(len(energy))
    live = energy > 0
    energy = energy / energy[live].mean(dtype=float)
    expected = np.ones(len(energy))
    if mask is not None and mask.sum() == len(energy):
        expected = _from_neighbours(energy, live, mask)
    ratio = (energy / expected)[live]
    # A chi-squared variable's relative variance is 2 / n; the rest is the voxels' own.
    spread, chance = ratio.var() / ratio.mean() ** 2, 2 / n_contrasts
    trust = (spread - chance) / (1 + chance) / spread if spread > chance else 0.0
    # Energy is signal plus noise. Its square follows the signal alone better, and needs no estimate
    # of the noise's level, which cannot be had where every voxel is informative.
    variances = live * (expected + trust * (energy - expected)) ** 2
    return np.asarray(variances / variances.mean())


def _from_neighbours(energy: Array, live: Array, mask: Array) -> Array:
    """The regression of each voxel's energy on the means around it, itself left out."""
    from scipy.ndimage import find_objects, uniform_filter

    mask = mask[find_objects(mask.astype(np.int8))[0]].astype(bool)
    own = np.array([live * (energy - 1), live], np.float32)
    volumes = np.zeros((2, *mask.shape), np.float32)
    volumes[0][mask], volumes[1][mask] = own
    means = []
    for width in _NEIGHBOURHOODS:
        total, count = (
            uniform_filter(volume, width, mode="constant")[mask] * width**mask.ndim - itself
            for volume, itself in zip(volumes, own, strict=True)
        )
        means.append(total / (count + 1))
    around = np.column_stack(means).astype(float)
    around -= around[live].mean(axis=0)
    products, moments = around[live].T @ around[live], around[live].T @ (energy[live] - 1)
    slopes = np.linalg.pinv(products, 1e-6) @ moments
    if slopes.min() < 0:  # then the best non-negative fit uses one of the two at most
        alone = np.maximum(moments, 0) / np.maximum(products.diagonal(), 1e-12)
        slopes = alone * (np.arange(len(alone)) == (alone * moments).argmax())
    return np.asarray(np.maximum(1 + around @ slopes / max(slopes.sum(), 1), 0.05))
