"""Scoring and choosing voxels on a fold's training side."""

import warnings
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le

from chronobold.core.arrays import Array
from chronobold.core.design import indicators
from chronobold.core.errors import DataWarning, InputError
from chronobold.core.estimators import lss_operator
from chronobold.core.folds import inner_folds
from chronobold.core.options import Fraction, Trees, option
from chronobold.core.runs import Run, Space, share_kernel
from chronobold.core.target import CLASSES, Target

USUAL_VOXELS = 10_000
_AUTO_COUNTS = (30, 100, 300, 1000, 3000, 10_000)


@dataclass(frozen=True, kw_only=True)
class FeatureOptions:
    """How voxels are chosen or combined, from each fold's training trials alone."""

    method: Literal["none", "anova", "contrast", "forest", "pca", "supervoxel"] = option(
        "anova", "The selector. `features: pca` is short for `features: {method: pca}`."
    )
    n_voxels: Annotated[int, Ge(1), Le(10_000_000)] | Literal["auto"] | None = option(
        None,
        "`anova` and `forest`: how many voxels to keep. Default: 10,000 for `anova`, which also "
        "takes `auto`: the number that does best on inner folds of the training side.",
        needs={"method": ["anova", "contrast", "forest"]},
    )
    fraction: Fraction | None = option(
        None,
        "`anova` and `forest`: the share of voxels to keep. Default: 0.01 for `forest`.",
        needs={"method": ["anova", "contrast", "forest"]},
    )
    contrast: dict[str, float] | None = option(
        None,
        "`contrast`: the classes' weights, such as `{face: 1, house: -1}`. It keeps the `n_voxels` "
        "or the `fraction` with the highest t.",
    )
    n_trees: Trees = option(1000, "`forest`: the number of trees.", needs={"method": ["forest"]})
    n_components: Annotated[int, Ge(1), Le(100_000)] | None = option(
        None,
        "`pca`: how many components. Default: all.",
        needs={"method": ["pca"]},
        stages=["decode"],
    )
    p_threshold: Fraction = option(
        0.01,
        "`supervoxel`: a voxel is active if the classes differ there at this level.",
        needs={"method": ["supervoxel"]},
    )

    def __post_init__(self) -> None:
        if self.n_voxels and self.fraction:
            raise ValueError("give n_voxels or fraction, not both")
        if self.n_voxels == "auto" and self.method == "forest":
            raise ValueError("n_voxels: auto needs method: anova")
        if (self.method == "contrast") != any((self.contrast or {}).values()):
            raise ValueError("`method: contrast` goes together with the weights in `contrast`")
        if self.contrast and not (isinstance(self.n_voxels, int) or self.fraction):
            raise ValueError("a contrast needs a number in n_voxels, or a fraction")

    @property
    def learns_from_labels(self) -> bool:
        return self.method in ("anova", "contrast", "forest", "supervoxel")

    @property
    def keeps_voxels(self) -> bool:
        return self.method in ("none", "anova", "contrast", "forest")

    def keeps_all(self, available: int) -> bool:
        """Whether every one of so many voxels is kept, whatever the labels."""
        least = _AUTO_COUNTS[0] if self.n_voxels == "auto" else self.n_kept(available)
        return self.keeps_voxels and least >= available

    def n_kept(self, available: int) -> int:
        """How many voxels are kept; under `auto`, at most."""
        if isinstance(self.n_voxels, str):
            return min(_AUTO_COUNTS[-1], available)
        if self.n_voxels or (self.method == "anova" and not self.fraction):
            return min(self.n_voxels or USUAL_VOXELS, available)
        return max(1, round((self.fraction or 0.01) * available))


@dataclass(frozen=True, eq=False)
class Anova:
    """`f` (voxels,) with its degrees of freedom, and the classes' `means` (classes, voxels)."""

    f: Array
    df_between: int
    df_within: int
    means: Array

    def p_values(self) -> Array:
        from scipy.special import fdtrc

        return np.asarray(fdtrc(self.df_between, self.df_within, self.f))


def one_way_anova(estimates: Iterable[Array], labels: Sequence[Array]) -> Anova:
    """From each run's estimates (trials, voxels)."""
    classes, counts = np.unique(np.concatenate(labels), return_counts=True)
    sums, squares = np.zeros((len(classes), 1)), np.zeros(1)
    for values, own in zip(estimates, labels, strict=True):
        sums = sums + indicators(own, classes).T.astype(values.dtype) @ values
        squares = squares + np.einsum("ij,ij->j", values, values)
    explained = (sums**2 / counts[:, None]).sum(axis=0)
    between = np.maximum(explained - sums.sum(axis=0) ** 2 / counts.sum(), 0)
    within = np.maximum(squares - explained, 1e-7 * squares)  # float32 resolves no less
    df_between, df_within = len(classes) - 1, max(int(counts.sum()) - len(classes), 1)
    ratio = np.divide(between, within, out=np.zeros_like(between), where=within > 0)
    return Anova(ratio * df_within / df_between, df_between, df_within, sums / counts[:, None])


def contrast_t(
    estimates: Iterable[Array], labels: Sequence[Array], weights: dict[str, float]
) -> Array:
    """Each voxel's t for these classes' `weights`, with the variance within those classes."""
    classes, vector = np.array(list(weights)), np.array(list(weights.values()))
    counts = indicators(np.concatenate(labels), classes).sum(axis=0)
    if not counts.all():
        problem = f"A fold has no training trial of '{classes[counts.argmin()]}'."
        raise InputError("features.contrast", problem, "Name classes that every fold trains on.")
    sums, squares = np.zeros((len(classes), 1)), np.zeros(1)
    for values, own in zip(estimates, labels, strict=True):
        members = indicators(own, classes).T.astype(values.dtype)
        sums, squares = sums + members @ values, squares + members.sum(axis=0) @ values**2
    within = np.maximum(squares - (sums**2 / counts[:, None]).sum(axis=0), 1e-7 * squares)
    error = np.sqrt(within / max(counts.sum() - len(classes), 1) * (vector**2 / counts).sum())
    return np.divide(vector / counts @ sums, error, out=np.zeros_like(error), where=error > 0)


def regression_anova(estimates: Iterable[Array], values: Sequence[Array]) -> Anova:
    """The F of each voxel's regression on `values`: each run's (trials, outputs), centred.

    Its `means` are the slopes and their opposites.
    """
    products, squares = np.zeros((values[0].shape[1], 1)), np.zeros(1)
    for own, coded in zip(estimates, values, strict=True):
        centred = own - own.mean(axis=0)
        products = products + coded.T.astype(own.dtype) @ centred
        squares = squares + np.einsum("ij,ij->j", centred, centred)
    pooled = np.vstack(values)
    slopes = np.linalg.pinv(pooled.T @ pooled, 1e-9) @ products
    between = np.maximum((slopes * products).sum(axis=0), 0)
    within = np.maximum(squares - between, 1e-7 * squares)
    df_between = max(int(np.linalg.matrix_rank(pooled.T @ pooled, rtol=1e-9)), 1)
    df_within = max(len(pooled) - len(values) - df_between, 1)
    ratio = np.divide(between, within, out=np.zeros_like(between), where=within > 0)
    return Anova(ratio * df_within / df_between, df_between, df_within, np.r_[slopes, -slopes])


def anova_of(estimates: Iterable[Array], labels: Sequence[Array], target: Target) -> Anova:
    if target.is_continuous:
        return regression_anova(estimates, target.centred(labels))
    return one_way_anova(estimates, labels)


_BUDGET_BYTES = 400 * 2**20


class EstimateCache:
    """They read no label, so folds and permutations of one study share them, memory allowing."""

    def __init__(self) -> None:
        self._known: dict[Hashable, tuple[object, Array]] = {}
        self._bytes = 0

    def of(self, run: Run) -> Array:
        """Shape (trials, voxels)."""
        source = getattr(run.series, "source", run.series)
        key = (id(source), run.identity, run.trials.onsets.tobytes())
        if key in self._known:
            return self._known[key][1]
        estimates = lss_operator(run).astype(np.float32) @ run.data
        if self._bytes + estimates.nbytes <= _BUDGET_BYTES:
            self._known[key] = (source, estimates)  # holding the series keeps its id unique
            self._bytes += estimates.nbytes
        return estimates


def group_active_voxels(
    p_values: Array, threshold: float, regions: Array | None, preferred: Array
) -> Array:
    """Each voxel's supervoxel, counted from 1, or 0. All arrays have shape (voxels,).

    Chang pools the voxels that respond more to the task than to its control. No class is the
    control here, and opposite effects would cancel, so a region has a supervoxel for each class
    that its voxels respond to most (`preferred`).
    """
    if regions is None or (regions < 0).all():
        raise ValueError("Supervoxels need runs whose Space has regions.")
    active = (p_values < threshold) & (regions >= 0)
    if not active.any():
        warnings.warn(
            f"In a fold no voxel was active at p < {threshold:g}, so the most active one stands in "
            "for the supervoxels.",
            DataWarning,
            stacklevel=2,
        )
        active[np.where(regions >= 0, p_values, np.inf).argmin()] = True
    groups = regions * (preferred.max() + 1) + preferred
    return np.where(active, groups + 1, 0).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Supervoxels:
    """`groups` (voxels,) is as `group_active_voxels` gives it."""

    groups: Array

    def _members(self) -> list[Array]:
        return [np.flatnonzero(self.groups == n) for n in np.unique(self.groups[self.groups > 0])]

    def apply(self, runs: Sequence[Run]) -> list[Run]:
        members, voxels = self._members(), runs[0].space
        firsts = [each[0] for each in members]
        regions = None if voxels.regions is None else voxels.regions[firsts]
        space = Space(regions=regions, region_names=voxels.region_names)

        def means(series: Array) -> Array:
            return np.column_stack([series.take(each, axis=1).mean(axis=1) for each in members])

        return share_kernel([run.with_series(means(run.data), space) for run in runs])

    def to_voxels(self, kind: str, values: Array) -> Array:
        voxels = np.zeros((len(values), len(self.groups)))
        for members, column in zip(self._members(), values.T, strict=True):
            voxels[:, members] = column[:, None] / (len(members) if kind == "weights" else 1)
        return voxels


@dataclass(frozen=True, eq=False)
class Selection:
    """Both have shape (voxels,). `chosen` is 0 if left out, else 1 or the voxel's supervoxel."""

    scores: Array
    chosen: Array


def select(
    options: FeatureOptions,
    runs: Sequence[Run],
    labels: Sequence[Array],
    estimates: EstimateCache,
    seed: int = 0,
    n_jobs: int = 1,
    target: Target = CLASSES,
) -> Selection:
    if options.method == "forest":
        from chronobold.methods.features.forest import permutation_importance

        samples = np.vstack([estimates.of(run) for run in runs])
        codes = np.unique(target.coarse(np.concatenate(labels)), return_inverse=True)[1]
        scores = permutation_importance(samples, codes, options.n_trees, seed, n_jobs)
        return _highest(scores, options)
    if options.contrast:
        return _highest(contrast_t(map(estimates.of, runs), labels, options.contrast), options)
    anova = anova_of(map(estimates.of, runs), labels, target)
    if options.method == "anova":
        if options.n_voxels == "auto":
            options = replace(options, n_voxels=_best_count(runs, labels, estimates, target))
        return _highest(anova.f, options)
    regions, preferred = runs[0].space.regions, anova.means.argmax(axis=0)
    groups = group_active_voxels(anova.p_values(), options.p_threshold, regions, preferred)
    return Selection(anova.f, groups)


def _best_count(
    runs: Sequence[Run], labels: Sequence[Array], estimates: EstimateCache, target: Target
) -> int:
    """The number of voxels with which a ridge best predicts the labels of left-out trials.

    Each inner fold ranks the voxels anew. The measure is a correlation, as accuracy is too coarse.
    """
    counts = np.unique(np.minimum(_AUTO_COUNTS, runs[0].n_features))
    pooled = np.concatenate(labels)
    coded = (
        np.vstack(target.centred(labels))
        if target.is_continuous
        else indicators(pooled, np.unique(pooled))
    )
    coded = coded - coded.mean(axis=0)
    products, squares = np.zeros((2, len(counts)))
    for fold in inner_folds(runs, 4):
        training, known = fold.training(runs, labels)
        if len(np.unique(np.concatenate(known))) < 2:
            continue
        ranked = np.argsort(-anova_of(map(estimates.of, training), known, target).f, kind="stable")
        seen, unseen = (
            np.vstack([estimates.of(run)[:, ranked[: counts[-1]]] for run in side]).astype(float)
            for side in (training, fold.testing(runs).values())
        )
        taught, wanted = coded[np.concatenate(fold.train)], coded[np.concatenate(fold.test)]
        mean = seen.mean(axis=0)
        for index, count in enumerate(counts):
            predicted = _ridge(
                seen[:, :count] - mean[:count], taught, unseen[:, :count] - mean[:count]
            )
            products[index] += (predicted * wanted).sum()
            squares[index] += (predicted**2).sum()
    fits = products / np.sqrt(np.maximum(squares, 1e-100))
    return int(counts[::-1][fits[::-1].argmax()])  # a tie keeps more


def _ridge(seen: Array, taught: Array, unseen: Array) -> Array:
    """Predictions for the rows `unseen`, with the mean eigenvalue as the penalty."""
    is_dual = seen.shape[1] > len(seen)
    system = seen @ seen.T if is_dual else seen.T @ seen
    system += np.eye(len(system)) * (system.diagonal().mean() or 1.0)
    if is_dual:
        return np.asarray(unseen @ (seen.T @ np.linalg.solve(system, taught)))
    return np.asarray(unseen @ np.linalg.solve(system, seen.T @ taught))


def _highest(scores: Array, options: FeatureOptions) -> Selection:
    chosen = np.zeros(len(scores), np.int32)
    chosen[np.argsort(-scores, kind="stable")[: options.n_kept(len(scores))]] = 1
    return Selection(scores, chosen)
