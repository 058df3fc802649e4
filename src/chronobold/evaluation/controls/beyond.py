"""Whether the held-out evidence tells the labels apart once the controls are known.

Labels and evidence are both regressed on curves of the controls, and their residuals are correlated
(Dinga et al. 2020). The test holds if either regression is right (Shah and Peters 2020), and
neither is taken to be linear (Spisak 2022).
"""

import itertools
from collections.abc import Iterator

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.estimators import apart_from, basis_of
from chronobold.core.target import r_groups
from chronobold.evaluation.controls import bases
from chronobold.evaluation.controls.bases import Variables
from chronobold.evaluation.over_subjects import Beyond, p_above_zero
from chronobold.evaluation.scores import Scored, clustered_variance, t_estimate
from chronobold.evaluation.value_scores import AnyScored

_KNOTS = 4
_N_STEPS, _MOST_EDGES = 32, 1000
#: A further shape is added while its correlation with the labels' residuals has this z.
_LEAST_Z = 2.5
_MOST_SHAPES = 40
_LEAST_DF = 10
#: A run's trials count as dependent if the variance over runs is this many times theirs.
_DEPENDENT = 1.25
_MOST_SPENT = 0.4  # of the trials' degrees of freedom
_MOST_CROSSED = 12  # controls, whose pairs may interact


def _within(values: Array, groups: Array) -> Array:
    """`values` (trials, columns) less the means of their `groups`."""
    sums = np.zeros((groups.max() + 1, values.shape[1]))
    np.add.at(sums, groups, values)
    return np.asarray(values - (sums / np.bincount(groups)[:, None])[groups])


def _shapes(variables: Variables) -> Iterator[Array]:
    """What a few smooth curves miss: steps, kinks, and the interactions of two controls."""
    factors = []
    for values in variables.values():
        if bases.is_text(values) and len(np.unique(values)) > 3:
            continue
        if bases.is_text(values):
            factors.append(bases.quadratic(values))
            continue
        rank = bases.ranks(values) - 0.5
        factors.append(np.column_stack([rank, np.sign(rank), np.abs(rank) - 0.25]))
        above = rank[:, None] - np.linspace(-0.5, 0.5, _N_STEPS + 1)[1:-1]
        yield np.hstack([above > 0, np.maximum(above, 0)[:, 1::2]])
    for first, second in itertools.combinations(factors[-_MOST_CROSSED:], 2):
        yield (first[:, :, None] * second[:, None]).reshape(len(first), -1)


def _is_clear(gain: Array | float, n_columns: int, values: Array, n_free: int) -> Array:
    """Whether columns that explain this `gain` of the sum of squares of `values` are needed."""
    rank = max(int(np.linalg.matrix_rank(values.T @ values, 1e-6)), 1)
    noise, df = (values**2).sum() / n_free / rank, n_columns * rank
    return np.asarray(gain > noise * (df + (_LEAST_Z**2 - 1) * np.sqrt(df)) + 1e-9)


def _curves(variables: Variables, labels: Array, groups: Array) -> Array:
    """Orthonormal axes (trials, axes) for all controls: more for one that goes with `labels`."""
    n_free, coarse, fine = len(labels) - groups.max() - 1, [], []
    for values in variables.values():
        coarse.append(bases.spline(values, _KNOTS))
        probe = basis_of(_within(bases.spline(values, 2 * _KNOTS), groups))
        matters = _is_clear(((probe.T @ labels) ** 2).sum(), probe.shape[1], labels, n_free)
        fine.append(_fine_curve(values, labels, groups, n_free) if matters else coarse[-1])
    for columns in (fine, coarse, [bases.linear(values) for values in variables.values()]):
        axes = basis_of(_within(np.hstack(columns), groups))
        if axes.shape[1] <= _MOST_SPENT * n_free:
            break
    return axes


def _fine_curve(values: Array, labels: Array, groups: Array, n_free: int) -> Array:
    """A spline with many knots, and any step that the `labels` take, at its exact place."""
    curve = bases.spline(values, int(1.5 * np.sqrt(n_free)))
    if bases.is_categorical(values):
        return curve
    rank, line = bases.ranks(values), basis_of(_within(bases.linear(values), groups))
    edges = np.linspace(0, 1, min(len(values), _MOST_EDGES) + 1)[1:-1]
    steps = apart_from(_within((rank[:, None] > edges) * 1.0, groups), line)
    return np.hstack([curve, _needed(steps, apart_from(labels, line), n_free)])


def _needed(shapes: Array, values: Array, n_free: int) -> Array:
    """Orthonormal axes of those `shapes` that clearly explain `values`, taken one by one."""
    axes = shapes[:, :0]
    for _ in range(min(_MOST_SHAPES, n_free // 6) if shapes.size else 0):
        sizes = (shapes**2).sum(axis=0)
        gains = ((shapes.T @ values) ** 2).sum(axis=1) / np.where(sizes > 1e-6, sizes, np.inf)
        best = gains.argmax()
        if not _is_clear(gains[best], 1, values, n_free - axes.shape[1]):
            break
        axis = shapes[:, [best]] / np.sqrt(sizes[best])
        axes = np.hstack([axes, axis])
        shapes, values = apart_from(shapes, axis), apart_from(values, axis)
    return axes


def _evidence(scored: AnyScored) -> Array:
    """Shape (trials, outputs), as the labels are coded."""
    if not isinstance(scored, Scored):
        return scored.target.encode(scored.predicted - scored.baseline)
    tested = np.unique(scored.true)
    if scored.evidence is None or not np.isfinite(scored.evidence).any(axis=1).all():
        return scored.target.encode(scored.predicted, tested)
    centred = scored.evidence - np.nanmean(scored.evidence, axis=1, keepdims=True)
    return np.nan_to_num(centred)[:, tested]


class ConditionalTest:
    """For one subject's trials, as any method has `scored` them, with their `variables`."""

    def __init__(self, variables: Variables, scored: AnyScored) -> None:
        # Each fold's decoder has an offset and a scale of its own.
        self._groups = r_groups(scored.run, scored.fold)
        labels = _within(scored.target.encode(scored.true), self._groups)
        labels /= max(float(labels.std()), 1e-300)
        varying = {name: values for name, values in variables.items() if bases.varies(values)}
        curves = _curves(varying, labels, self._groups) if varying else labels[:, :0]
        n_free = len(labels) - self._groups.max() - 1 - curves.shape[1]
        shapes = apart_from(
            _within(np.hstack([labels[:, :0], *_shapes(varying)]), self._groups), curves
        )
        further = _needed(shapes, apart_from(labels, curves), n_free)
        self._axes, self._df = np.hstack([curves, further]), n_free - further.shape[1]
        self._labels, self._shapes = apart_from(labels, self._axes), apart_from(shapes, further)

    def of(self, scored: AnyScored) -> Beyond:
        """There is no test if the controls leave nothing of the labels, or too few trials."""
        if self._df < _LEAST_DF or self._labels.std() < 1e-4:
            return Beyond()
        evidence = _within(_evidence(scored), self._groups)
        sizes = np.bincount(self._groups, (evidence**2).sum(axis=1)) / np.bincount(self._groups)
        evidence /= np.sqrt(np.maximum(sizes, 1e-20))[self._groups, None]
        evidence = apart_from(evidence, self._axes)
        further = _needed(self._shapes, evidence, self._df)  # it may show what the labels hide
        labels, evidence = apart_from(self._labels, further), apart_from(evidence, further)
        if min(evidence.std(), labels.std()) < 1e-4:
            return Beyond(0.0, 1.0)
        terms = (labels * evidence).sum(axis=1) / np.linalg.norm(labels) / np.linalg.norm(evidence)
        influence = terms - terms.mean()
        n_free, variance = self._df - further.shape[1], float((influence**2).sum())
        clustered, df = clustered_variance(scored, influence)
        variance, df = (clustered, df) if clustered > _DEPENDENT * variance else (variance, n_free)
        variance *= len(terms) / n_free
        if len(np.unique(scored.fold)) > 1:
            variance *= 2  # each pair of trials gives its term twice, with either as the test trial
        r = float(terms.sum())
        variance += scored.training_sd**2 * (1 - r**2) ** 3
        return Beyond(r, p_above_zero(t_estimate(r, variance, df)))
