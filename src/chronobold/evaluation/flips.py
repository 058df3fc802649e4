"""The family-wise test of many scores at once, by flipping the signs of whole subjects.

It serves regions, times and maps. Scores are less their chance, with shape (subjects, places), and
NaN where a subject has none. Each place's statistic is compared with the largest under each flip.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from chronobold.core.arrays import Array
from chronobold.evaluation.clusters import TFCE_HEIGHTS, clusters_of, edges_in_time, tfce
from chronobold.evaluation.significance import ALPHA

Correction = Literal["tfce", "cluster_mass", "max"]

_TABLE_FLIPS = 4095
_BATCH_VALUES = 2**18
_TIE = 1e-6
_LEAST_VARIANCE = 1e-12


@dataclass(frozen=True, eq=False)
class MapTest:
    """All arrays have shape (places,). `strength` is the statistic, of which `p` is family-wise.

    No p can be below `least_p`.
    """

    effect: Array
    t: Array
    p: Array
    least_p: float
    strength: Array = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class Tester:
    """Where there are no more than `n_draws` flips or exchanges, all are taken.

    The `statistic` is a place's t (`max`; Nichols and Holmes 2002) or its `tfce`. Or it is that of
    its cluster of places with a one-sided p below `cluster_p`: the sum of their t (`cluster_sum`;
    Maris and Oostenveld 2007), or of what lies above the threshold (`cluster_mass`).
    """

    edges: Array
    statistic: Correction | Literal["cluster_sum"] = "tfce"
    n_draws: int = 1000
    cluster_p: float = 0.001
    seed: int = 0
    #: Tables and maps each keep the random signs and the least variance of their first release.
    is_for_table: bool = False

    @classmethod
    def of_regions(cls, seed: int = 0) -> "Tester":
        return cls(np.empty((2, 0), int), "max", _TABLE_FLIPS, seed=seed, is_for_table=True)

    @classmethod
    def over_time(cls, shape: tuple[int, ...], seed: int = 0) -> "Tester":
        """For places that are a flattened array (ROIs, times) or (ROIs, times, times)."""
        return cls(edges_in_time(shape), "cluster_sum", _TABLE_FLIPS, ALPHA, seed, True)

    def _signs(self, count: int) -> Array:
        """Shape (draws, subjects), with the true signs first."""
        if 2**count <= self.n_draws + 1:
            return np.array(list(itertools.product([1.0, -1.0], repeat=count)))
        drawn = np.random.default_rng(self.seed).choice([1.0, -1.0], (self.n_draws + 1, count))
        return np.vstack([np.ones(count), -drawn[:-1] if self.is_for_table else drawn[1:]])

    def against_zero(self, scores: Array, two_sided: bool = False) -> MapTest:
        """Whether the mean is above zero, if each subject's scores are as likely as their negative.

        A place that fewer than two subjects have gets no p-value.
        """
        counts, values = np.isfinite(scores).sum(axis=0), np.nan_to_num(np.asarray(scores, float))
        squares, is_tested = (values**2).sum(axis=0), counts > 1
        divisors, dof = np.maximum(counts, 1), np.maximum(counts - 1, 1)
        least = _LEAST_VARIANCE * dof if self.is_for_table else _floor(squares)

        def t_of(flips: Array) -> Array:
            means = flips @ values / divisors
            spread = np.maximum(squares - counts * means**2, least)
            return np.where(is_tested, means / np.sqrt(spread / (divisors * dof)), -np.inf)

        signs = self._signs(len(values))
        t, strength, p = self.familywise(t_of, signs, dof if np.ptp(dof) else dof[0], two_sided)
        least_p = max((1 + two_sided) / 2 ** len(values), 1 / len(signs))
        effect = values.sum(axis=0) / divisors
        return MapTest(effect, t, np.where(is_tested, p, np.nan), least_p, strength)

    def between(self, first: Array, second: Array) -> MapTest:
        """Whether two groups differ, either way. Welch's t allows them different variances."""
        maps, sizes = np.vstack([first, second]).astype(float), (len(first), len(second))
        count, n_ways = len(maps), math.comb(len(maps), len(first))
        if n_ways <= self.n_draws + 1:
            chosen = itertools.combinations(range(count), sizes[0])
            members = np.array([np.isin(np.arange(count), each) for each in chosen], float)
        else:
            members = np.tile(np.arange(count) < sizes[0], (self.n_draws + 1, 1)).astype(float)
            members[1:] = np.random.default_rng(self.seed).permuted(members[1:], axis=1)
        squares = maps**2

        def t_of(inside: Array) -> Array:
            means, error = [], 0.0
            for own, size in zip((inside, 1 - inside), sizes, strict=True):
                means.append(own @ maps / size)
                error += (own @ squares / size - means[-1] ** 2) / (size - 1)
            return (means[0] - means[1]) / np.sqrt(np.maximum(error, _floor(squares.sum(axis=0))))

        t, strength, p = self.familywise(t_of, members, count - 2, two_sided=True)
        least = max((1 + (sizes[0] == sizes[1])) / n_ways, 1 / len(members))
        return MapTest(first.mean(axis=0) - second.mean(axis=0), t, p, least, strength)

    def against_relabellings(self, scores: Array) -> MapTest:
        """Whether the first of `scores` (labellings, places), the true one, is above the others.

        Each place is standardised over the labellings, and its z takes the place of a t.
        """
        centred = np.nan_to_num(scores - scores.mean(axis=0))
        z = centred / np.sqrt(np.maximum((centred**2).mean(axis=0), _LEAST_VARIANCE))
        t, strength, p = self.familywise(lambda rows: rows, z, math.inf)
        return MapTest(scores[0], t, p, 1 / len(scores), strength)

    def familywise(
        self,
        t_of: Callable[[Array], Array],
        draws: Array,
        dof: float | Array,
        two_sided: bool = False,
    ) -> tuple[Array, Array, Array]:
        """Each place's t, statistic and p. The first of the `draws` leaves the data as they are."""
        enhance = self._enhancement(dof)

        def strength(t: Array) -> Array:
            return np.maximum(enhance(t), enhance(-t)) if two_sided else enhance(t)

        t = t_of(draws[:1])
        observed, step = strength(t)[0], max(_BATCH_VALUES // t.size, 1)
        maxima = [np.array([observed.max()])]
        for start in range(1, len(draws), step):
            maxima.append(strength(t_of(draws[start : start + step])).max(axis=1))
        ranked = np.sort(np.concatenate(maxima))
        lower = np.searchsorted(ranked, observed * (1 - _TIE * np.sign(observed)))
        return t[0], observed, (len(ranked) - lower) / len(ranked)

    def _enhancement(self, dof: float | Array) -> Callable[[Array], Array]:
        """From t to the statistic, both of shape (draws, places)."""
        from scipy.special import ndtr, stdtrit

        if self.statistic == "max":
            return lambda t: t
        if self.statistic == "tfce":
            heights = -stdtrit(dof, ndtr(-TFCE_HEIGHTS))
            return lambda t: tfce(np.searchsorted(heights, t), self.edges)
        threshold = -stdtrit(dof, self.cluster_p)
        base = threshold if self.statistic == "cluster_mass" else 0.0

        def of_clusters(t: Array) -> Array:
            numbers = clusters_of(t > threshold, self.edges)
            inside = np.where(numbers > 0, t - base, 0)
            return np.bincount(numbers.ravel(), inside.ravel())[numbers]

        return of_clusters


def _floor(squares: Array) -> Array:
    """The least sum of squared deviations, which keeps t finite where all subjects are equal."""
    return np.asarray(1e-8 * squares + 1e-30)
