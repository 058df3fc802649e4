"""The classifier on estimates that suit each voxel."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated
from weakref import WeakKeyDictionary

import numpy as np
from annotated_types import Ge, Le

from chronobold.core.arrays import Array, Rows
from chronobold.core.compaction import Compaction
from chronobold.core.kernel import ScanKernel
from chronobold.core.options import option
from chronobold.core.runs import Events, Run
from chronobold.methods.adaptive.model import (
    DELAYS_S,
    Evidence,
    Responses,
    WhitenedScans,
    noise_regressors,
)
from chronobold.methods.base import FeatureMap
from chronobold.methods.features.selection import (
    USUAL_VOXELS,
    Anova,
    one_way_anova,
    regression_anova,
)
from chronobold.methods.trialwise import ValueDecoder

_COUNTS = (0, 1, 2, 4, 6, 10, 15, 20)
_JUDGED_VOXELS, _POOL_VOXELS = 500, 2000
# What runs say of their voxels reads no label, so a study's folds and relabellings share it.
_EVIDENCE: WeakKeyDictionary[ScanKernel, dict[Hashable, Evidence]] = WeakKeyDictionary()
_MOST_KEPT = 24


@dataclass(kw_only=True, eq=False)
class Adaptive(ValueDecoder):
    """A response for each voxel, noise regressors from the data, and shrinkage for each voxel.

    These are the steps of GLMsingle (Prince et al. 2022), learnt from the training runs alone.
    After `fit`: `delays_s_` (features,) and `n_noise_regressors_`. See docs/methods.md.
    """

    description = (
        "classified single-trial estimates with a delay and a ridge for each series, and with "
        "noise regressors from the series that the task drove least, all learnt from the training "
        "runs"
    )
    references = ("prince2022",)
    takes_default_features = False

    max_noise_regressors: Annotated[int, Ge(0), Le(20)] = option(
        10, "The most noise regressors for each run. The training labels decide how many are used."
    )
    centre: bool = option(
        True,
        "Subtract from each trial's estimate the mean of its run's. Switch it off if runs hold the "
        "classes in unlike shares. Folds inside a run do not centre.",
    )

    @property
    def uses_kernel(self) -> bool:
        return False

    @property
    def can_be_saved(self) -> bool:
        return False

    def _operator(self, run: Run) -> Array:
        raise NotImplementedError("Each voxel has an operator of its own.")

    def _anova(self, estimates: Sequence[Array], codes: Sequence[Array]) -> Anova:
        if self.target == "classes":
            return one_way_anova(estimates, codes)
        return regression_anova(estimates, codes)

    def _fit(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        self._fit_responses(runs, codes)
        self._fit_again(runs, codes)

    def _fit_estimator(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        self._fit_responses(runs, codes)
        self._gains = np.ones(runs[0].n_features, np.float32)

    def _fit_responses(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        self.lags_s_, self._is_part = np.empty(0), any(run.is_part for run in runs)
        scans = list(map(WhitenedScans, runs))
        self._responses = Responses.fit(list(map(_evidence, scans)))
        self.delays_s_ = DELAYS_S[self._responses.delays]
        quiet, driven = np.array_split(np.argsort(self._responses.drives, kind="stable"), 2)
        self._pool = quiet[:: -(-len(quiet) // _POOL_VOXELS)]
        self.n_noise_regressors_ = self._best_count(scans, codes, driven[-_JUDGED_VOXELS:])

    def _fit_again(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        """A voxel counts by the root of the share of its variance that the labels explain."""
        estimates = list(map(self._estimates, runs))
        anova, spread = self._anova(estimates, codes), np.vstack(estimates).std(axis=0)
        explained = anova.f / (anova.f + anova.df_within / anova.df_between)
        explained[np.argsort(-explained, kind="stable")[USUAL_VOXELS:]] = 0
        self._gains = (np.sqrt(explained) / np.where(spread > 0, spread, np.inf)).astype(np.float32)
        self._is_in_voxels = runs[0].space.mask is not None
        self.model_ = self._learn(self._weighted(runs, estimates), np.concatenate(codes))

    def _best_count(
        self, scans: Sequence[WhitenedScans], codes: Sequence[Array], judged: Array
    ) -> int:
        """The number of noise regressors with which the labels explain most of the estimates."""
        most = min(
            self.max_noise_regressors, len(self._pool) // 2, *(len(s.rows) // 8 for s in scans)
        )
        if self._is_part or not most or not len(judged):
            return 0
        counts, fits = [count for count in _COUNTS if count <= most], []
        noise = [noise_regressors(each, self._pool, most) for each in scans]
        for count in counts:
            pairs = zip(scans, noise, strict=True)
            estimates = [self._responses.estimates(s, own[:, :count], judged) for s, own in pairs]
            fits.append(
                np.log1p(self._anova([e - e.mean(axis=0) for e in estimates], codes).f).mean()
            )
        return counts[int(np.argmax(fits))]

    def transform(self, run: Run) -> Array:
        """Each trial's estimate, shape (trials, features). It needs `fit`, and reads no label.

        Parameters
        ----------
        run : Run
            The run whose `trials` are estimated, in their order.
        """
        scans, count = WhitenedScans(run), self.n_noise_regressors_
        noise = noise_regressors(scans, self._pool, count) if count else None
        return self._responses.estimates(scans, noise)

    def _estimates(self, run: Run) -> Array:
        if not self.centre or self._is_part:
            return self.transform(run)
        # A learning curve withholds some of a run's labels, and must not change its mean.
        every = self.transform(replace(run, trials=run.trials + run.context, context=Events()))
        return np.asarray(every[: len(run.trials)] - every.mean(axis=0))

    def _samples(self, runs: Sequence[Run]) -> Compaction:
        return self._weighted(runs, list(map(self._estimates, runs)))

    def _weighted(self, runs: Sequence[Run], estimates: Sequence[Array]) -> Compaction:
        betas = [Run.from_betas(own * self._gains, space=runs[0].space) for own in estimates]
        return Compaction(betas, [np.eye(len(own))[None] for own in estimates])

    def maps(self) -> dict[str, FeatureMap]:
        inverse = np.divide(1, self._gains, out=np.zeros_like(self._gains), where=self._gains > 0)
        maps = {
            kind: replace(own, values=own.values * (self._gains if kind == "weights" else inverse))
            for kind, own in super().maps().items()
        }
        delays = {"delay": FeatureMap(self.delays_s_[None], ("seconds",))}
        return maps | delays if self._is_in_voxels else maps

    def tables(self) -> dict[str, Rows]:
        return {"noise": [{"n_noise_regressors": self.n_noise_regressors_}]}


def _evidence(scans: WhitenedScans) -> Evidence:
    run = scans.run
    known = {} if run.kernel is None else _EVIDENCE.setdefault(run.kernel, {})
    key = run.identity, run.frame_times[0], np.sort((run.trials + run.context).onsets).tobytes()
    if key in known:
        return known[key]
    evidence = Evidence.of(scans)
    if len(known) < _MOST_KEPT:
        known[key] = evidence
    return evidence
