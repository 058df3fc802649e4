"""An encoding model: ridge regression from the trials' features to each voxel's response."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from annotated_types import MaxLen

from chronobold.core.arrays import Array, Row
from chronobold.core.errors import warn_of_data
from chronobold.core.options import option
from chronobold.core.target import Number
from chronobold.evaluation.confounding import CONFOUNDS, confounds
from chronobold.evaluation.patterns import MOST_FEATURES, Trials, TrialTable, Wanted
from chronobold.evaluation.questions.base import FoldQuestion, HeldOut, ListedQuestion, Score
from chronobold.evaluation.study import Study
from chronobold.methods.learn.ridge import RidgePath

if TYPE_CHECKING:
    from chronobold.evaluation.engine import PreparedFold

LEAST_TESTED = 3  # trials of one run, for a correlation
_FILES = (".csv", ".tsv", ".txt")
_STRETCHES = 5
_CHECKED_COMPONENTS = 10


@dataclass(frozen=True, eq=False)
class Stimuli(Number):
    """The target of an encoding model. A label numbers a row of `features` (stimuli, features).

    `components` holds their strongest combinations, for the checks of a design.
    """

    features: Array
    components: Array

    @classmethod
    def of(cls, features: Array) -> "Stimuli":
        centred = features - features.mean(axis=0)
        axes, sizes, _ = np.linalg.svd(centred / _spread(centred, features), full_matrices=False)
        return cls(features, (axes * sizes)[:, :_CHECKED_COMPONENTS])

    def encode(self, labels: Array, outputs: Array | None = None) -> Array:
        return np.asarray(self.components[np.asarray(labels, int)])


@dataclass(frozen=True, eq=False)
class _RunFit:
    """Of one fold's test trials in one run. The arrays have an entry for each voxel."""

    n_trials: int
    r: Array
    errors: Array
    totals: Array


@dataclass(frozen=True)
class VoxelFits(Score):
    """Both arrays have an entry for each voxel."""

    r: Array
    r2: Array

    def rows(self, study: Study, subject: str) -> Iterator[Row]:
        yield {"r2": self.r2.mean(), "r": self.value, "n_features": study.runs[0].n_features}

    def maps(self) -> dict[str, Array]:
        return {"r": self.r, "r2": self.r2}


@dataclass(frozen=True, kw_only=True)
class Encoding(ListedQuestion, FoldQuestion):
    """Ridge regression from the trials' features to each voxel, scored on held-out trials."""

    statistic = "encoding r"
    limits = (-1.0, 1.0)
    reads = "unlabelled estimates"
    targets = ("classes", "number", "angle")
    columns = ("r2", "r")
    biased_by = ()  # it reads no class
    has_maps = True
    #: Whether each voxel's fit is kept. Relabellings need only their mean.
    by_voxel: ClassVar[bool] = False

    features: Annotated[list[str], MaxLen(MOST_FEATURES)] = option(
        [],
        "Columns of the events, or one .csv or .tsv file with a row for each stimulus, whose first "
        "column is named after the events' column that it matches. Text becomes indicators.",
    )

    def __post_init__(self) -> None:
        if self.features[1:] and any(name.lower().endswith(_FILES) for name in self.features):
            raise ValueError("`features` takes columns or one file, and not both")

    @property
    def wanted(self) -> Wanted:
        if self.features and self.features[0].lower().endswith(_FILES):
            return Wanted(feature_file=self.features[0])
        return Wanted(features=self.features)

    def obstacle(self, table: TrialTable, runs: Array) -> str:
        if not self.features:
            return "`encoding.features` names no column and no file."
        is_known = np.isfinite(table.features).all(axis=1)
        by_run = (table.features[is_known & (runs == run)] for run in np.unique(runs))
        if any(len(own) >= LEAST_TESTED and np.ptp(own, axis=0).any() for own in by_run):
            return ""
        return f"No run has {LEAST_TESTED} trials whose features are all known, and vary."

    def described(self, study: Study, table: TrialTable) -> Study:
        is_known = np.isfinite(table.features).all(axis=1)
        stimuli, numbers = np.unique(table.features[is_known], axis=0, return_inverse=True)
        own = study.among(np.asarray(is_known))
        return replace(own, labels=own.by_run(1.0 * numbers), target=Stimuli.of(stimuli))

    def in_detail(self) -> "Encoding":
        return _EncodingByVoxel(features=self.features)

    def on_fold(self, fold: "PreparedFold") -> Array:
        """For each trial, the fit in its run. Cleaning leaves nothing of a run's level."""
        assert isinstance(fold.target, Stimuli)
        training, testing = fold.patterns()
        sizes = [len(side.trials) for side in fold.testing]
        sides = np.repeat(np.arange(len(sizes)), sizes)
        known = fold.target.features[np.concatenate(fold.labels).astype(int)]
        shown = fold.target.features[fold.test_stimuli().astype(int)]
        design = _centred(known, training.trials.run)
        spread = _spread(design, known)
        predicted = ridge_predictions(
            design / spread,
            _centred(training.values, training.trials.run),
            _inner_groups(training.trials),
            _centred(shown, sides) / spread,
        )
        observed, n_voxels = _centred(testing.values, sides), fold.training[0].n_features
        fits = [
            self._fit(observed[sides == side], predicted[sides == side], n_voxels)
            for side in range(len(sizes))
        ]
        return np.array(fits, object)[sides]

    def _fit(self, observed: Array, predicted: Array, n_voxels: int) -> _RunFit:
        totals = (observed**2).sum(axis=0)
        size = np.sqrt(totals * (predicted**2).sum(axis=0))
        r = (observed * predicted).sum(axis=0) / np.where(size > 0, size, np.inf)
        figures = r, ((observed - predicted) ** 2).sum(axis=0), totals
        # A method with several lags has a column for each lag of a voxel.
        width = n_voxels if self.by_voxel else 1
        return _RunFit(len(observed), *(each.reshape(-1, width).mean(axis=0) for each in figures))

    def score(self, held_out: HeldOut) -> VoxelFits:
        """The mean of the runs' r. One r of all folds would be negative in noise."""
        every: list[_RunFit] = list(dict.fromkeys(held_out.values.tolist()))
        fits = [fit for fit in every if fit.n_trials >= LEAST_TESTED]
        if not fits:
            return VoxelFits(np.nan, 0.0, every[0].r * np.nan, every[0].r * np.nan)
        weights = [fit.n_trials - 1 for fit in fits]
        r = np.average([fit.r for fit in fits], axis=0, weights=weights)
        errors, totals = np.sum([(fit.errors, fit.totals) for fit in fits], axis=0)
        r2 = 1 - np.divide(errors, totals, out=np.ones_like(totals), where=totals > 0)
        return VoxelFits(r.mean(), 0.0, r, r2)

    def own_confounds(self, study: Study, subject: str) -> list[str]:
        runs, labels = study.of_subject(subject)
        found = confounds(runs, labels, target=study.target) if len(runs) > 1 else []
        kinds = [each.kind for each in found if each.kind in ("order", "time")]
        for kind in kinds:
            cause = CONFOUNDS[kind][0].replace("classes", "features").replace("class", "feature")
            warn_of_data(f"For `encoding`, {cause}, so a fit need not come from the features.")
        return kinds


class _EncodingByVoxel(Encoding):
    by_voxel = True


def ridge_predictions(design: Array, responses: Array, groups: Array, tested: Array) -> Array:
    """The `responses` (trials, voxels) as predicted for the `tested` rows of a design.

    Each voxel gets the penalty that best predicts the `groups` (trials,) when they are left out.
    """
    is_wide = design.shape[1] > len(design)
    path = RidgePath(groups, **{"kernel": design @ design.T} if is_wide else {"features": design})
    errors = [((responses - path.left_out(responses, p)) ** 2).sum(axis=0) for p in path.penalties]
    best, reading = np.argmin(errors, axis=0), tested @ design.T if is_wide else tested
    predicted = np.zeros((len(tested), responses.shape[1]))
    for index in np.unique(best):
        weights = path.solve(responses[:, best == index], float(path.penalties[index]))
        predicted[:, best == index] = reading @ weights
    return predicted


def _centred(values: Array, groups: Array) -> Array:
    centred = np.array(values, float)
    for group in np.unique(groups):
        centred[groups == group] -= centred[groups == group].mean(axis=0)
    return centred


def _spread(centred: Array, raw: Array) -> Array:
    """Infinite for a feature of which centring leaves only rounding."""
    spread = centred.std(axis=0)
    return np.where(spread > 1e-12 * abs(raw).max(axis=0), spread, np.inf)


def _inner_groups(trials: Trials) -> Array:
    """Subjects, else runs, else stretches of the one run."""
    for groups in (trials.subject, trials.run):
        if (groups != groups[0]).any():
            return groups
    return np.arange(len(trials)) * _STRETCHES // len(trials)
