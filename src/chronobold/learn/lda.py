"""Linear discriminant analysis with Ledoit-Wolf shrinkage, for more voxels than samples."""

import numpy as np

from chronobold.arrays import Array


def shrinkage_lda(
    samples: Array, codes: Array, n_dims: int, shrinkage: float | None = None
) -> tuple[Array, Array]:
    """Weights (columns, classes) and intercepts (classes,), with equal priors.

    `samples` (samples, columns) may be coordinates in the span of the training data. `n_dims` is
    the dimension of the space they came from, which the shrinkage target depends on; so the result
    is that of the full covariance matrix, which is never formed.
    """
    means = np.array([samples[codes == code].mean(axis=0) for code in range(codes.max() + 1)])
    residuals = samples - means[codes]
    covariance = residuals.T @ residuals / len(samples)
    variance = np.trace(covariance) / n_dims
    if shrinkage is None:
        squared = (covariance**2).sum()
        spread = squared - n_dims * variance**2
        error = (((residuals**2).sum(axis=1) ** 2).mean() - squared) / len(samples)
        shrinkage = float(np.clip(error / spread, 1e-6, 1)) if spread > 0 else 1.0
    covariance *= 1 - shrinkage
    # With one sample a class there is no spread to estimate: this is then the nearest mean.
    covariance[np.diag_indices_from(covariance)] += shrinkage * (
        variance if variance > 1e-12 else 1
    )
    weights = np.linalg.solve(covariance, means.T)
    return weights, -0.5 * (means * weights.T).sum(axis=1)
