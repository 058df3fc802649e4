"""Voxels whose baseline is too near zero for a percent change to mean anything.

Resampling leaves such values at the edge of the field of view. Divided by their baseline, a few of
them carry more variance than the whole brain.
"""

from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array

# Of the brain's baseline. The edge of a real brain mask comes down to a twentieth.
_NEAR_ZERO, _DIM = 0.02, 0.1
_NOISY = 5  # times the brain's fluctuation in percent
_MOST_PERCENT = 100  # a fluctuation as large as the baseline itself


@dataclass(frozen=True, eq=False)
class Brightness:
    """Each voxel's `baseline`, and its `percent` change as a root mean square; both (voxels,)."""

    baseline: Array
    percent: Array

    @classmethod
    def of(cls, baseline: Array, scaled: Array, kept: Array) -> "Brightness":
        """`scaled` (scans, voxels) is in percent, and zero in the scans that are not `kept`."""
        return cls(baseline, np.sqrt(np.einsum("ij,ij->j", scaled, scaled) / kept.sum()))

    def _typical(self) -> tuple[float, float]:
        """The brain's baseline and percent change."""
        baseline, percent = (each[self.percent > 0] for each in (self.baseline, self.percent))
        # The dark voxels may be the majority, so the brain is what stands out from the mean.
        is_bright = baseline > baseline.mean() / 8
        return float(np.median(baseline[is_bright])), float(np.median(percent[is_bright]))

    def too_dark(self, brain: "Brightness") -> Array:
        """Which voxels are far darker than the `brain` and, in percent, far noisier."""
        baseline, percent = brain._typical()
        is_dark, is_noisy = self.baseline < _NEAR_ZERO * baseline, self.percent > _NOISY * percent
        return np.asarray((is_dark & is_noisy) | (self.percent > _MOST_PERCENT))

    def dim_share(self, used: Array) -> tuple[int, float]:
        """How many of the voxels `used` are dim, and their share of those voxels' variance."""
        is_dim = used & (self.baseline < _DIM * self._typical()[0])
        variance = np.square(self.percent, dtype=float)
        return int(is_dim.sum()), float(variance[is_dim].sum() / variance[used].sum())
