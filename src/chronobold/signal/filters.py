"""One projection that removes drift, fast fluctuations and confounds from the kept scans."""

from dataclasses import dataclass

import numpy as np

from chronobold.arrays import Array


@dataclass(frozen=True, eq=False)
class Filter:
    """What was removed from a run, so that its regressors can be treated alike.

    `kept` (scans,) marks the scans that were not censored. `basis` (scans, removed) is orthonormal
    and zero on censored scans.
    """

    kept: Array
    basis: Array

    @classmethod
    def design(
        cls,
        n_scans: int,
        tr_s: float,
        *,
        kept: Array | None = None,
        detrend: bool = True,
        high_pass_s: float | None = 128.0,
        low_pass_s: float | None = None,
        confounds: Array | None = None,
    ) -> "Filter":
        """The filter for a run. `confounds` has shape (scans, columns); the mean always goes."""
        kept = np.ones(n_scans, bool) if kept is None else np.asarray(kept, bool)
        position = (np.arange(n_scans) + 0.5) / n_scans
        orders = np.arange(1, n_scans)
        periods_s = 2 * n_scans * tr_s / orders
        removed = np.zeros(len(orders), bool)
        if high_pass_s:
            removed |= periods_s >= high_pass_s
        if low_pass_s:
            removed |= periods_s < low_pass_s
        columns = [np.cos(np.pi * np.outer(position, orders[removed]))]
        if detrend:
            columns.append(position[:, None])
        if confounds is not None:
            columns.append(np.asarray(confounds, float).reshape(n_scans, -1))
        nuisance = np.hstack(columns)[kept]
        # Centred and scaled, so that a confound's units do not decide whether it counts.
        size = np.linalg.norm(nuisance, axis=0)
        nuisance = nuisance - nuisance.mean(axis=0)
        spread = np.linalg.norm(nuisance, axis=0)
        varies = spread > 1e-12 * size
        constant = np.full((kept.sum(), 1), kept.sum() ** -0.5)
        left, singular, _ = np.linalg.svd(
            np.hstack([constant, nuisance[:, varies] / spread[varies]]), full_matrices=False
        )
        independent = singular > 1e-10 * singular[0]
        basis = np.zeros((n_scans, independent.sum()))
        basis[kept] = left[:, independent]
        return cls(kept, basis)

    @property
    def degrees_of_freedom(self) -> int:
        return int(self.kept.sum() - self.basis.shape[1])

    def apply(self, signals: Array) -> Array:
        """Filter `signals` (scans, columns), in their own precision. Censored scans become 0."""
        basis = self.basis.astype(np.result_type(signals.dtype, np.float32), copy=False)
        filtered = np.where(self.kept[:, None], signals, 0).astype(basis.dtype, copy=False)
        filtered -= basis @ (basis.T @ filtered)
        return filtered
