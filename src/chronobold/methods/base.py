"""What every decoding method is."""

import copy
import warnings
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from chronobold.core.arrays import Array, Rows
from chronobold.core.errors import DataWarning, InputError
from chronobold.core.folds import Fold, inner_folds
from chronobold.core.runs import Run
from chronobold.core.target import Target, target_of
from chronobold.methods.hooks import FeatureMap, WorkflowHooks
from chronobold.methods.learn.classifiers import softmax
from chronobold.methods.learn.thresholds import carried_offsets, favours_a_class
from chronobold.methods.manual import help_text

#: Gives the training runs with the features that an inner fold of them would have chosen.
Reselect = Callable[[Fold], Sequence[Run]]

_THRESHOLD_FOLDS = 4


@dataclass(kw_only=True, eq=False)
class Decoder(WorkflowHooks):
    """Learns from labelled runs, and classifies the trials of a run that has no labels.

    A subclass is a dataclass whose `option` fields are its parameters, in scikit-learn's sense,
    and its keys in the config. Its `help()` lists them, followed by the sections below and its
    `references`. Its module must be quick to import, because the config is checked against it:
    import scipy, scikit-learn and torch inside the functions that need them.

    Parameters
    ----------
    random_state : int, default=0
        Seeds whatever the method draws at random.
    n_jobs : int, default=1
        The number of threads, for a method that can use several. It changes no result.
    target : 'classes' or 'number' or 'angle', default='classes'
        What the labels are. Only `Joint`, `TimeDomain`, `LSS`, `LSA`, `Pattern`, `Adaptive`,
        `Average` and `Spatiotemporal` predict numbers and angles.
    period : float or None, default=None
        With angles, the full turn in their units: 180 for orientations, 360 for directions.

    Attributes
    ----------
    classes_ : array of shape (classes,)
        After `fit`, the sorted labels. Scores and probabilities have their columns in this order.
        For a number it is ["value"], and for an angle ["cos", "sin"].
    n_features_in_ : int
        After `fit`, the number of features (usually voxels) that a run must have.

    Examples
    --------
    Train on two runs of simulated noise, and predict the 12 trials of a third. Only methods that
    use the voxels' places or regions need the `space`.

    >>> import numpy as np, chronobold as cb
    >>> rng = np.random.default_rng(0)
    >>> space = cb.Space(np.ones((4, 4, 4), bool), np.eye(4), np.arange(64) // 32, ("V1", "V2"))
    >>> series = rng.normal(size=(3, 75, 64))  # (runs, scans, voxels)
    >>> onsets = np.arange(10, 130, 10)  # seconds
    >>> runs = [cb.Run.from_arrays(each, 2.0, onsets, 2.0, space=space) for each in series]
    >>> labels = [rng.permutation(["face", "house"] * 6) for _ in runs]
    >>> cb.LSS().fit(runs[:2], labels[:2]).predict(runs[2]).shape
    (12,)
    """

    random_state: int = 0
    n_jobs: int = 1
    target: str = "classes"
    period: float | None = None

    def __init_subclass__(cls) -> None:
        cls.__doc__ = help_text(cls, Decoder.__doc__ or "")

    def fit(self, runs: Sequence[Run], labels: Sequence[ArrayLike]) -> Self:
        """Learn from labelled runs, and return the decoder itself.

        Parameters
        ----------
        runs : sequence of Run
            The training runs. Each series has shape (scans, features), with the same features.
        labels : sequence of arrays of shape (trials,)
            For each run, the label of each of its trials, in the order of its onsets.
        """
        return self.fit_selected(runs, labels, None)

    def fit_selected(
        self, runs: Sequence[Run], labels: Sequence[ArrayLike], reselect: Reselect | None
    ) -> Self:
        """`fit`, for features that were chosen by these labels.

        Parameters
        ----------
        runs : sequence of Run
            The training runs. Each series has shape (scans, features), with the same features.
        labels : sequence of arrays of shape (trials,)
            For each run, the label of each of its trials, in the order of its onsets.
        reselect : callable or None
            Given an inner fold, returns the runs with the features that it would have chosen.
        """
        self.__post_init__()
        arrays = [np.asarray(run_labels) for run_labels in labels]
        if [array.shape for array in arrays] != [(len(run.trials),) for run in runs]:
            raise ValueError("labels must hold an array for each run, with a label for each trial.")
        if not self.takes_betas and any(run.is_estimated for run in runs):
            raise ValueError(f"{type(self).__name__} needs scans, and these runs hold betas.")
        used = [index for index, run in enumerate(runs) if len(run.trials)]
        if len({runs[index].n_features for index in used}) != 1:
            raise ValueError("fit needs runs with trials, all with the same number of features.")
        self.n_features_in_ = runs[used[0]].n_features
        runs, arrays = [runs[index] for index in used], [arrays[index] for index in used]
        if self._target.is_continuous:
            return self._fit_values(runs, arrays)
        self.classes_ = np.unique(np.concatenate(arrays))
        if len(self.classes_) < 2:
            raise ValueError("The training trials must be of at least two classes.")
        codes = [np.searchsorted(self.classes_, array) for array in arrays]
        self.offsets_ = np.zeros(len(self.classes_))
        self._fit(runs, codes)
        if self._needs_thresholds(runs, np.bincount(np.concatenate(codes))):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", DataWarning)  # the whole fit has said it
                self.offsets_ = self._thresholds(runs, codes, reselect)
        return self

    @property
    def _target(self) -> Target:
        return target_of(self.target, self.period)

    def _fit_values(self, runs: Sequence[Run], labels: Sequence[Array]) -> Self:
        target, pooled = self._target, np.concatenate(labels)
        if not self.predicts_values:
            raise ValueError(f"{type(self).__name__} predicts only classes.")
        if pooled.dtype.kind not in "iuf" or not np.isfinite(pooled).all():
            raise ValueError("The labels must be finite numbers. Make other trials nuisance.")
        if not target.can_be_learnt(labels):
            raise ValueError("The labels must vary within a training run.")
        self.classes_, self.offsets_ = target.outputs(pooled), -target.centre(pooled)
        self._fit(runs, target.centred(labels))
        return self

    def _needs_thresholds(self, runs: Sequence[Run], counts: Array) -> bool:
        n_dims = self._n_dims(runs[0])
        if any(run.is_part for run in runs):
            # Even a slight lean would go with the class of what was left out. And trials beside a
            # cut are noisier, which makes a classifier of many voxels lean as unequal classes do.
            return bool(np.ptp(counts) or n_dims > counts.sum())
        return favours_a_class(counts, n_dims)

    def _n_dims(self, run: Run) -> int:
        """How many values a trial is classified by."""
        return (run.space.n_dims or run.n_features) * max(len(getattr(self, "lags_s_", ())), 1)

    def _thresholds(
        self, runs: Sequence[Run], codes: Sequence[Array], reselect: Reselect | None
    ) -> Array:
        """What to take from each class's score, so that all classes are equally likely."""
        inner, left_out = [], []
        for fold in inner_folds(runs, _THRESHOLD_FOLDS):
            unseen = np.concatenate(fold.test)
            trained = np.concatenate(codes)[np.concatenate(fold.train)]
            if len(np.unique(trained)) < len(self.classes_):
                continue
            own = reselect(fold) if reselect else runs
            twin = copy.copy(self)
            twin.n_features_in_ = own[0].n_features
            try:
                twin._fit_again(*fold.training(own, codes))
            except InputError:  # too few trials for this method; the other folds must do
                continue
            inner.append(np.vstack([twin._scores(run) for run in own]))
            left_out.append(unseen)
        whole = np.vstack([self._scores(run) for run in runs])
        return carried_offsets(whole, inner, left_out, np.concatenate(codes))

    def decision_function(self, run: Run) -> Array:
        """Scores (trials, classes) in the order of `classes_`; the highest is the prediction.

        Parameters
        ----------
        run : Run
            A run with the features of the training runs, in the same order.
        """
        if not hasattr(self, "classes_"):
            raise ValueError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        if run.n_features != self.n_features_in_:
            raise ValueError(
                f"The run has {run.n_features} features; the decoder learnt {self.n_features_in_}."
            )
        if not len(run.trials):
            return np.empty((0, len(self.classes_)))
        scores = self._scores(run) - self.offsets_
        if not np.isfinite(scores).all():
            raise FloatingPointError(f"{type(self).__name__} gave a score that is not finite.")
        return scores

    def predict(self, run: Run) -> Array:
        """Each trial's class, number, or angle from 0 to the period; shape (trials,).

        Parameters
        ----------
        run : Run
            A run with the features of the training runs, in the same order.
        """
        return self._target.predict(self.decision_function(run), self.classes_)

    def predict_sd(self, run: Run) -> Array:
        """The posterior standard deviation of each trial's number or angle, shape (trials,).

        Only `Joint` has one. The others raise AttributeError.

        Parameters
        ----------
        run : Run
            A run with the features of the training runs, in the same order.
        """
        scores = self.decision_function(run)
        if (variances := self._variances(run)) is None:
            raise AttributeError("This decoder has no standard deviations.")
        return self._target.spread(scores, variances)

    def prediction_rows(self, run: Run) -> Rows:
        """For each trial of `run`, `predicted` and what is known of its certainty."""
        scores, target = self.decision_function(run), self._target
        columns = {"predicted": target.predict(scores, self.classes_)}
        if self.has_probabilities:
            names = (f"p_{name}" for name in self.classes_)
            columns |= dict(zip(names, softmax(scores).round(6).T, strict=True))
        if not target.is_continuous:
            columns |= dict(zip((f"score_{name}" for name in self.classes_), scores.T, strict=True))
        elif (variances := self._variances(run)) is not None:
            columns["sd"] = target.spread(scores, variances)
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows]

    def predict_proba(self, run: Run) -> Array:
        """Probabilities (trials, classes), for classes that are equally likely beforehand.

        An SVM has none, and raises AttributeError.

        Parameters
        ----------
        run : Run
            A run with the features of the training runs, in the same order.
        """
        if not self.has_probabilities:
            raise AttributeError("This decoder has no probabilities. Use decision_function.")
        return softmax(self.decision_function(run))

    def score(self, runs: Sequence[Run], labels: Sequence[ArrayLike]) -> float:
        """The balanced accuracy, r or fidelity, as scikit-learn's searches ask for it.

        Parameters
        ----------
        runs : sequence of Run
            Runs that it has not learnt from.
        labels : sequence of arrays of shape (trials,)
            For each run, the true label of each of its trials.
        """
        numbers = np.repeat(np.arange(len(runs)), [len(run.trials) for run in runs])
        predicted = np.concatenate([self.predict(run) for run in runs])
        return self._target.score(np.concatenate(list(labels)), predicted, numbers)

    def __sklearn_tags__(self) -> Any:
        """No classifier's, since scikit-learn would then stratify the runs by their labels."""
        from sklearn.base import BaseEstimator

        return BaseEstimator().__sklearn_tags__()

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments by name. `deep` is for scikit-learn, and changes nothing."""
        return {
            option_field.name: getattr(self, option_field.name) for option_field in fields(self)
        }

    def set_params(self, **params: Any) -> Self:
        """Set `params`, which are arguments of the constructor, and return the decoder itself."""
        for name, value in params.items():
            if name not in self.get_params():
                raise ValueError(f"{type(self).__name__} has no parameter '{name}'.")
            setattr(self, name, value)
        return self

    # What a method must give.

    @abstractmethod
    def _fit(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        """`codes` are each run's labels as indices into `classes_`.

        For numbers and angles they are the scores to aim at, (trials, outputs), less their mean.
        """

    @abstractmethod
    def _scores(self, run: Run) -> Array:
        """Shape (trials, classes); log-probabilities up to a constant, if it has probabilities."""

    # What a method may give. `WorkflowHooks` has what only the workflow asks for.

    def _fit_again(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        """`_fit` a shallow copy on part of the trials. It may keep settings that were searched."""
        self._fit(runs, codes)

    def _variances(self, run: Run) -> Array | None:
        """The posterior variances of a number's or an angle's `_scores`."""
        return None

    def __post_init__(self) -> None:
        """Raise ValueError if the options contradict each other."""

    @property
    def has_probabilities(self) -> bool:
        return self.target == "classes"

    def maps(self) -> dict[str, FeatureMap]:
        """What it learnt, as maps by name. Each has `values` of shape (volumes, features)."""
        return {}

    def tables(self) -> dict[str, Rows]:
        """What it learnt, as tables by name."""
        return {}

    def _coded(self, codes: Sequence[Array]) -> list[Array]:
        """What `_fit` was given, as an array (trials, outputs) for each run."""
        return [
            run_codes if run_codes.ndim > 1 else np.eye(len(self.classes_))[run_codes]
            for run_codes in codes
        ]

    def _class_maps(
        self, maps: dict[str, Array], lags_s: Array | None = None
    ) -> dict[str, FeatureMap]:
        """Name the volumes of arrays of shape (features, classes) or (lags, features, classes)."""
        lags = [""] if lags_s is None else [f" at {lag:.4g} s" for lag in lags_s]
        names = tuple(f"{name}{lag}" for name in self.classes_ for lag in lags)
        return {
            kind: FeatureMap(np.moveaxis(values, -1, 0).reshape(len(names), -1), names)
            for kind, values in maps.items()
        }

    def _course_table(self, run: Run, courses: Array) -> Rows:
        """Predicted courses (scans, classes) as rows."""
        names = ["time_s", *(f"course_{name}" for name in self.classes_)]
        rows = np.column_stack([run.frame_times, courses.round(5)])[run.scans]
        return [dict(zip(names, row, strict=True)) for row in rows.tolist()]
