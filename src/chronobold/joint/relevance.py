"""How much each voxel should count, judged from a first fit's weights."""

import numpy as np

from chronobold.arrays import Array

_NEIGHBOURHOODS = (3, 7)  # the widths of cubes, in voxels


class Relevance:
    """For features of which `live` (features,) marks those that vary; `mask` may place them."""

    def __init__(self, live: Array, mask: Array | None) -> None:
        self._live, self._shape = live, (0,)
        if mask is not None and mask.sum() == len(live) and live.any():
            places = np.argwhere(mask)[live]
            places -= places.min(axis=0)
            self._shape = tuple(places.max(axis=0) + 1)
            self._places = np.ravel_multi_index(tuple(places.T), self._shape)
            self._counts = self._sums_around(np.ones(len(places))) + 1

    def __call__(self, energy: Array, n_contrasts: int) -> Array:
        """Prior variances for the voxels' weights, shape (features,), with a mean of 1.

        `energy` (features,) is the mean of `n_contrasts` squared weights. It is noisy, so it is
        drawn towards what a voxel's neighbours predict. How far is estimated too: where the
        energies differ no more than chance has them, all voxels come out alike.
        """
        energy = energy[self._live]
        if not energy.any():
            return np.ones(len(self._live))
        energy = energy / energy.mean()
        expected = self._from_neighbours(energy) if all(self._shape) else 1.0
        ratio = energy / expected
        # A chi-squared variable's relative variance is 2 / n; the rest is the voxels' own.
        spread, chance = ratio.var() / ratio.mean() ** 2, 2 / n_contrasts
        trust = (spread - chance) / (1 + chance) / spread if spread > chance else 0.0
        # Energy is signal plus noise. Its square follows the signal alone better, and needs no
        # estimate of the noise's level, which cannot be had where every voxel is informative.
        variances = np.zeros(len(self._live))
        variances[self._live] = (expected + trust * (energy - expected)) ** 2
        return np.asarray(variances / variances.mean())

    def _sums_around(self, values: Array) -> Array:
        """Shape (neighbourhoods, voxels), each voxel itself left out."""
        from scipy.ndimage import uniform_filter

        volume = np.zeros(self._shape, np.float32)
        volume.ravel()[self._places] = values
        sums = [
            uniform_filter(volume, width, mode="constant").take(self._places) * width**volume.ndim
            for width in _NEIGHBOURHOODS
        ]
        return np.array(sums) - values

    def _from_neighbours(self, energy: Array) -> Array:
        """The regression of each voxel's energy on the means around it."""
        around = self._sums_around(energy - 1) / self._counts
        around -= around.mean(axis=1, keepdims=True)
        products, moments = around @ around.T, around @ (energy - 1)
        slopes = np.linalg.pinv(products, 1e-6) @ moments
        if slopes.min() < 0:  # then the best non-negative fit uses one of the two at most
            alone = np.maximum(moments, 0) / np.maximum(products.diagonal(), 1e-12)
            slopes = alone * (np.arange(len(alone)) == (alone * moments).argmax())
        return np.asarray(np.maximum(1 + slopes @ around / max(slopes.sum(), 1), 0.05))
