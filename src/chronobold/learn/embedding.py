"""Coordinates for samples that lose nothing a classifier needs, however many voxels there are."""

import numpy as np

from chronobold.arrays import Array
from chronobold.signal.compaction import Compaction

# Directions this much weaker than the strongest are the rounding error of float32 products.
_RANK_TOLERANCE = 1e-7


def principal_axes(kernel: Array) -> tuple[Array, Array]:
    """Eigenvalues (components,), falling, and eigenvectors of the centred `kernel`."""
    means = kernel.mean(axis=0)
    values, vectors = np.linalg.eigh(kernel - means - means[:, None] + means.mean())
    keep = np.flatnonzero(values > _RANK_TOLERANCE * max(values[-1], 0))[::-1]
    return values[keep], vectors[:, keep]


class Embedding:
    """Training samples, centred and scaled to unit mean variance per feature.

    With more features than samples, `coordinates` lie in the span of the training samples and come
    from their kernel alone. Rotation changes no classifier but the forest, which asks for
    `explicit` features. `n_dims` is the number of features that the samples have.
    """

    def __init__(self, training: Compaction, explicit: bool = False) -> None:
        self.training = training
        first = training.runs[0]
        self.n_dims = training.n_lags * (first.space.n_dims or first.n_features)
        self.is_explicit = explicit or training.n_columns <= training.n_samples
        if self.is_explicit:
            samples = training.explicit().astype(float)
            self._mean = samples.mean(axis=0)
            centred = samples - self._mean
        else:
            kernel = training.kernel(training)
            self._kernel_means = kernel.mean(axis=0)
            values, vectors = principal_axes(kernel)
            self._to_axes = vectors / np.sqrt(values)
            # The last column is the distance from the span, which only test samples have.
            centred = np.column_stack([vectors * np.sqrt(values), np.zeros(len(kernel))])
        self._scale = float(np.sqrt((centred**2).sum(axis=1).mean() / self.n_dims)) or 1.0
        self.coordinates = centred / self._scale

    def transform(self, samples: Compaction) -> Array:
        """Coordinates of other samples, shape (samples, columns)."""
        if self.is_explicit:
            return (samples.explicit() - self._mean) / self._scale
        kernel = samples.kernel(self.training)
        to_mean, overall = kernel.mean(axis=1), self._kernel_means.mean()
        inside = (kernel - self._kernel_means - to_mean[:, None] + overall) @ self._to_axes
        squared = samples.squared_norms() - 2 * to_mean + overall - (inside**2).sum(axis=1)
        return np.column_stack([inside, np.sqrt(np.maximum(squared, 0))]) / self._scale

    def feature_weights(self, weights: Array) -> tuple[Array, Array]:
        """`weights` (columns, outputs) as weights on the raw features, and their offset."""
        if self.is_explicit:
            return weights / self._scale, -self._mean @ weights / self._scale
        dual = self._to_axes @ weights[:-1] / self._scale
        dual -= dual.mean(axis=0)
        return self.training.combine(dual), -self._kernel_means @ dual
