"""The shape that several methods share: estimate each trial, then classify the estimates."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from chronobold.core.arrays import Array, Rows
from chronobold.core.compaction import Compaction
from chronobold.core.design import WINDOW_DOC, Window, check_window, window_lags
from chronobold.core.filters import Filter
from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.core.options import option
from chronobold.core.runs import Events, Run
from chronobold.methods.base import Decoder, FeatureMap
from chronobold.methods.delay import DelayedDecoder
from chronobold.methods.learn.classifiers import ClassifierOptions
from chronobold.methods.learn.regression import RegressorOptions, ValueModel
from chronobold.methods.learn.sample_model import HasLinear, LinearModel, SampleModel, linear_state

# Every view of a run has the run's filter. Two operators are kept for as long as it
# lives, so that other folds and permutations need not solve its GLMs.
_OPERATORS: WeakKeyDictionary[Filter, dict[Hashable, Array]] = WeakKeyDictionary()
_ABOUT_EQUAL = 1.1


@dataclass(kw_only=True, eq=False)
class ClassifyingDecoder(ClassifierOptions, Decoder):
    """A decoder that takes `classifier` and its options."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.named()

    def _needs_thresholds(self, runs: Sequence[Run], counts: Array) -> bool:
        # Ours weigh the classes equally. How another treats them is not known.
        is_unequal = self.is_named and counts.max() > _ABOUT_EQUAL * counts.min()
        return bool(is_unequal) or super()._needs_thresholds(runs, counts)

    @property
    def has_probabilities(self) -> bool:
        if self.is_named:
            return super().has_probabilities and hasattr(self.named(), "predict_proba")
        return super().has_probabilities and self.classifier not in ("svm", "rbf_svm")

    @property
    def uses_threads(self) -> bool:
        return self.classifier == "forest"

    def _classify(self, samples: Compaction, codes: Array) -> SampleModel:
        return SampleModel(self, samples, codes, self.random_state, self.n_jobs)


@dataclass(kw_only=True, eq=False)
class TrialwiseDecoder(ClassifyingDecoder):
    """A subclass gives the matrix that turns a run's scans into its trials."""

    @property
    def uses_kernel(self) -> bool:
        # The others are quicker on the trials' estimates than the scan kernel is to compute.
        return self.classifier in ("svm", "rbf_svm")

    @property
    def can_be_saved(self) -> bool:
        return self.classifier in ("logistic", "svm", "lda")

    @abstractmethod
    def _operator(self, run: Run) -> Array:
        """Shape (lags, trials, scans), from the options, `lags_s_` and the run's timing alone."""

    def _choose_lags(self, runs: Sequence[Run], codes: Sequence[Array]) -> Array:
        """The lags that it reads, in seconds, kept as `lags_s_`."""
        return np.empty(0)

    def _samples(self, runs: Sequence[Run]) -> Compaction:
        return Compaction(runs, [self._known_operator(run) for run in runs])

    def _known_operator(self, run: Run) -> Array:
        events = (run.trials, run.context, run.nuisance)
        arrays = [self.lags_s_, run.frame_times, run.scans, run.nuisance.kinds]
        arrays += [times for event in events for times in (event.onsets, event.durations)]
        contents = (None if array is None else array.tobytes() for array in arrays)
        key = (type(self), repr(self), run.shift_s, getattr(self, "delay_s_", None), *contents)
        known = _OPERATORS.setdefault(run.filter, {})
        if key not in known:
            if len(known) >= 2:
                del known[next(iter(known))]
            known[key] = self._operator(run)
        return known[key]

    def _fit_estimator(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        self.lags_s_ = self._choose_lags(runs, codes)

    def _fit(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        self._fit_estimator(runs, codes)
        self._fit_again(runs, codes)

    def _fit_again(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        samples = self._samples(runs)
        self.model_ = self._learn(samples, np.concatenate(codes))

    def _learn(self, samples: Compaction, codes: Array) -> HasLinear:
        return self._classify(samples, codes)

    def _scores(self, run: Run) -> Array:
        return self.model_.scores(self._samples([run]))

    def state(self) -> dict[str, Array]:
        """What `restore` needs. Only "weights" (lags, features, outputs) is tied to features."""
        return linear_state(self.model_, self.n_features_in_) | {"lags_s": self.lags_s_}

    def restore(self, state: dict[str, Array]) -> None:
        """Take over `state`, the arrays by name that `state()` gave. `load_model` calls this."""
        self.lags_s_, self.model_ = state["lags_s"], LinearModel.from_state(state)

    def maps(self) -> dict[str, FeatureMap]:
        maps = self.model_.maps()
        by_lag = any(len(values) > 1 for values in maps.values())
        return self._class_maps(maps, self.lags_s_ if by_lag else None)


@dataclass(kw_only=True, eq=False)
class ResponseDecoder(TrialwiseDecoder, DelayedDecoder):
    """A trial's sample is read where its response is expected."""

    centre: bool = option(
        False,
        "Subtract from each trial's estimate the mean of its run's. No label is read. It suits "
        "runs that hold the classes in like shares. Folds inside a run do not centre.",
    )

    @property
    def uses_kernel(self) -> bool:
        return self.delay_s == "learnt" or (self.target == "classes" and super().uses_kernel)

    def _fit_estimator(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        # The two sides of one run have no offset between them, and a mean over both would make
        # the test trials the opposite of the training trials.
        self.centres_ = self.centre and not any(run.is_part for run in runs)
        self._choose_delay(runs, codes)
        super()._fit_estimator(runs, codes)

    def _known_operator(self, run: Run) -> Array:
        if not self.centres_:
            return super()._known_operator(run)
        # A learning curve withholds some of a run's labels, and must not change its mean.
        whole = (
            run if run.is_part else replace(run, trials=run.trials + run.context, context=Events())
        )
        every = super()._known_operator(whole)
        return np.asarray(every - every.mean(axis=1, keepdims=True))[:, : len(run.trials)]

    def state(self) -> dict[str, Array]:
        own = {"delay_s": np.array(self.delay_s_), "centres": np.array(float(self.centres_))}
        return super().state() | own

    def restore(self, state: dict[str, Array]) -> None:
        """Take over `state`, the arrays by name that `state()` gave. `load_model` calls this."""
        super().restore(state)
        self.delay_s_ = float(state.get("delay_s", CANONICAL_DELAY_S))
        self.centres_ = bool(state.get("centres", False))

    def tables(self) -> dict[str, Rows]:
        return self._delay_table()


@dataclass(kw_only=True, eq=False)
class ValueDecoder(RegressorOptions, TrialwiseDecoder):
    """A decoder whose samples also predict numbers and angles."""

    predicts_values = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._estimator()

    def _learn(self, samples: Compaction, codes: Array) -> HasLinear:
        if self.target == "classes":
            return super()._learn(samples, codes)
        return ValueModel(self, samples, codes, self.random_state)


@dataclass(kw_only=True, eq=False)
class RegressingDecoder(ValueDecoder, ResponseDecoder):
    """A `ValueDecoder` whose samples follow one response for all voxels."""

    @property
    def can_be_saved(self) -> bool:
        return super().can_be_saved if self.target == "classes" else self.regressor == "ridge"


@dataclass(kw_only=True, eq=False)
class WindowDecoder(RegressingDecoder):
    """A trial's sample comes from the scans in one window after its onset."""

    window_s: Window | None = option(None, WINDOW_DOC)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_window(self.window_s)
        if self.window_s and self.delay_s != CANONICAL_DELAY_S:
            raise ValueError("delay_s moves the default window: give it or window_s, not both")

    def _choose_lags(self, runs: Sequence[Run], codes: Sequence[Array]) -> Array:
        return window_lags(runs, self.window_s, self.delay_s_)


def trial_estimator(
    decoder: Decoder, runs: Sequence[Run], labels: Sequence[Array]
) -> Callable[[Sequence[Run]], Array]:
    """What gives any runs' trial estimates (trials, features), as the `decoder` would read them.

    A delay or a window that it learns comes from these training `runs`. It fits no classifier.
    """
    if not isinstance(decoder, TrialwiseDecoder):
        raise ValueError(f"{type(decoder).__name__} makes no estimates of single trials.")
    target = decoder._target
    decoder.classes_ = target.outputs(np.concatenate(labels))
    if target.is_continuous:
        decoder._fit_estimator(runs, target.centred(labels))
    else:
        decoder._fit_estimator(
            runs, [decoder.classes_.searchsorted(run_labels) for run_labels in labels]
        )
    return lambda others: decoder._samples(others).explicit()
