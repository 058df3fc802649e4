"""A fixed-effects GLM with a regressor for each class, and AR(1) noise."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.design import nuisance_regressors, regressors
from chronobold.core.runs import Run
from chronobold.core.target import CLASSES, Target

_RHO_GRID = np.linspace(-0.5, 0.95, 30)
_VOXELS_FOR_RHO = 2000


@dataclass(frozen=True, eq=False)
class TMaps:
    """`t` (classes, voxels) contrasts each class with the mean of the others.

    For a number, or an angle's cosine and sine, it tests how that scales the response.
    It is 0 where nuisance events coincide with a class, as the contrast then has no estimate.
    """

    t: Array
    degrees_of_freedom: int
    autocorrelation: float


def _whiten(values: Array, scans: Array, rho: float) -> Array:
    """`values` has a row for each of the `scans`. Across censored ones the memory fades."""
    memory = np.r_[0, rho ** np.diff(np.flatnonzero(scans))][:, None].astype(values.dtype)
    return (values - memory * np.roll(values, 1, axis=0)) / np.sqrt(1 - memory**2)


def _orthonormal(columns: Array) -> Array:
    left, singular, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, singular > 1e-8 * singular[0]]


def _designs(
    runs: Sequence[Run], labels: Sequence[Array], classes: Array, target: Target
) -> Iterator[tuple[Run, Array, Array]]:
    """Each run, with its usable scans' class regressors and all else that is modelled."""
    for run, own in zip(runs, labels, strict=True):
        if len(run.trials):
            responses = regressors(run, run.trials)
            others = [run.filter.basis, nuisance_regressors(run)]
            others += [responses.sum(axis=1, keepdims=True)] if target.is_continuous else []
            others += [np.ones((len(run.scans), 1))] if run.is_estimated else []
            coded = (
                target.centred([own])[0] if target.is_continuous else target.encode(own, classes)
            )
            yield run, (responses @ coded)[run.scans], np.hstack(others)[run.scans]


def _autocorrelation(designs: Sequence[tuple[Run, Array, Array]]) -> float:
    """The coefficient whose residuals would have the lag-one correlation that ours have.

    Removing drift and confounds makes the residuals' own correlation too low (Worsley et al. 2002).
    """
    observed, expected = np.zeros(2), np.zeros((len(_RHO_GRID), 2))
    for run, design, others in designs:
        basis, scans = _orthonormal(np.hstack([design, others])), np.flatnonzero(run.scans)
        sample = run.data[scans, :: -(-run.n_features // _VOXELS_FOR_RHO)].astype(float)
        residuals = sample - basis @ (basis.T @ sample)
        residuals /= np.maximum(np.linalg.norm(residuals, axis=0), 1e-30) / len(scans) ** 0.5
        pairs = np.flatnonzero(np.diff(scans) == 1)
        observed += (residuals[pairs] * residuals[pairs + 1]).sum(), (residuals**2).sum()
        forming = np.eye(len(scans)) - basis @ basis.T
        lags = np.abs(scans[:, None] - scans).ravel()
        for column, form in enumerate([forming[pairs].T @ forming[pairs + 1], forming]):
            by_lag = np.bincount(lags, form.ravel())
            expected[:, column] += _RHO_GRID[:, None] ** np.arange(len(by_lag)) @ by_lag
    ratios = np.maximum.accumulate(expected[:, 0] / expected[:, 1])
    return float(np.interp(observed[0] / (observed[1] or 1), ratios, _RHO_GRID))


def class_t_maps(
    runs: Sequence[Run],
    labels: Sequence[Array],
    classes: Array,
    rho: float | None = None,
    target: Target = CLASSES,
    contrasts: Array | None = None,
) -> TMaps:
    """One run at a time is in memory. `rho` is shared by all voxels; by default it is estimated.

    `contrasts` (maps, classes) take the place of those that `TMaps` describes.
    """
    designs = list(_designs(runs, labels, classes, target))
    if rho is None:
        rho = 0.0 if runs[0].is_estimated else _autocorrelation(designs)
    gram, loadings = np.zeros((len(classes),) * 2), np.zeros((len(classes), runs[0].n_features))
    energy, df, size = np.zeros(runs[0].n_features), 0, 0.0
    for run, design, others in designs:
        basis = _orthonormal(_whiten(others, run.scans, rho))
        design = _whiten(design, run.scans, rho)
        size += (design**2).sum()
        design -= basis @ (basis.T @ design)
        series = _whiten(run.series[run.scans], run.scans, rho)
        gram += design.T @ design
        loadings += design.T.astype(np.float32) @ series
        energy += np.einsum("ij,ij->j", series, series)
        energy -= ((basis.T.astype(np.float32) @ series) ** 2).sum(axis=0)
        df += len(basis) - basis.shape[1]
    # What the nuisance events explain of the classes leaves only rounding error.
    values, vectors = np.linalg.eigh(gram)
    values, vectors = values[values > 1e-8 * size], vectors[:, values > 1e-8 * size]
    inverse = vectors / values @ vectors.T
    betas, df = inverse @ loadings, df - len(values)
    variance = np.maximum(energy - (betas * loadings).sum(axis=0), 0) / max(df, 1)
    if contrasts is None:
        contrasts = np.eye(len(classes))
        if not target.is_continuous:
            contrasts = (len(classes) * contrasts - 1) / (len(classes) - 1)
    errors = np.sqrt(np.outer(np.diag(contrasts @ inverse @ contrasts.T), variance))
    errors[np.abs(contrasts - contrasts @ vectors @ vectors.T).max(axis=1) > 1e-2] = 0
    t = np.divide(contrasts @ betas, errors, out=np.zeros_like(errors), where=errors > 0)
    return TMaps(t, max(df, 1), rho)


def strongest_volumes(volumes: Mapping[str, Array], classes: Sequence[str]) -> dict[str, str]:
    """Each class's volume, by name: of a map by lag, the lag with the most energy."""
    chosen = {}
    for name in classes:
        own = [name] if name in volumes else [v for v in volumes if v.rpartition(" at ")[0] == name]
        if own:
            chosen[name] = max(own, key=lambda each: float((volumes[each] ** 2).sum()))
    return chosen
