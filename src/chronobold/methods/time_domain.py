"""Time-domain decoding (Loula et al. 2017)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from annotated_types import MaxLen

from chronobold.core.arrays import Array, Rows
from chronobold.core.bins import in_bins
from chronobold.core.compaction import Compaction
from chronobold.core.design import WINDOW_DOC, Window, check_window, regressors, window_lags
from chronobold.core.estimators import sampling_operator
from chronobold.core.folds import inner_folds
from chronobold.core.options import Duration, Positive, Trees, option
from chronobold.core.runs import Run
from chronobold.methods.base import FeatureMap
from chronobold.methods.delay import DelayedDecoder
from chronobold.methods.learn.classifiers import ClassifierOptions, LinearClassifier
from chronobold.methods.learn.regression import RegressorOptions, ValueModel
from chronobold.methods.learn.ridge import (
    Readout,
    ScanRidge,
    course_patterns,
    scan_groups,
    stack_scans,
    stretches,
)
from chronobold.methods.learn.sample_model import HasLinear, LinearModel, SampleModel, linear_state

_PENALTY_NAMES = {"graphnet": "graph-net", "tvl1": "tv-l1"}
_INNER_FOLDS = 2


def _inner_folds(
    runs: Sequence[Run], courses: Sequence[Array]
) -> tuple[Array, Array, list[tuple[Array, Array]]]:
    """Scans, their targets, and the rows that each inner fold trains and tests on."""
    from sklearn.model_selection import GroupKFold

    if len(runs) > 1:
        scans, groups = stack_scans(runs, [run.data for run in runs]), scan_groups(runs)
        folds = list(GroupKFold(_INNER_FOLDS).split(scans, groups=groups))
        return scans, stack_scans(runs, courses), folds
    sides = []  # one run's scans are listed again for each fold, which cleans them its own way
    for part, tested in stretches(runs[0], _INNER_FOLDS):
        sides.append((part.series[part.scans], part.filter.apply(courses[0])[part.scans]))
        sides.append((runs[0].series[tested], courses[0][tested]))
    scans, targets = map(np.vstack, zip(*sides, strict=True))
    rows = np.split(np.arange(len(scans)), np.cumsum([len(side[0]) for side in sides])[:-1])
    return scans, targets, list(zip(rows[::2], rows[1::2], strict=True))


def space_net_weights(
    runs: Sequence[Run], courses: Sequence[Array], kind: str, penalty: float | None
) -> Array:
    """Weights (voxels, columns) from the runs' scans to their `courses` (scans, columns).

    Without a `penalty`, it is chosen on left-out runs, or halves of a single run. As SpaceNet does,
    the result is the mean of the inner folds' best maps.
    """
    import nibabel
    from nilearn.decoding import SpaceNetRegressor

    scans, targets, folds = _inner_folds(runs, courses)
    space = runs[0].space
    if space.mask is None or space.affine is None:
        raise ValueError(f"spatial='{kind}' needs voxels: give the runs a Space with a mask.")
    box = tuple(slice(axis.min(), axis.max() + 1) for axis in np.nonzero(space.mask))
    # SpaceNet crops to the mask with a margin, and fails on a grid that has no room for one.
    mask = np.pad(space.mask[box], 1)
    volumes = np.zeros((*mask.shape, len(scans)), np.float32)
    volumes[mask] = scans.T
    images = nibabel.Nifti1Image(volumes, space.affine)
    weights = []
    for target in targets.T:
        model = SpaceNetRegressor(
            penalty=_PENALTY_NAMES[kind],
            mask=nibabel.Nifti1Image(mask.astype(np.uint8), space.affine),
            alphas=penalty,
            n_alphas=5,
            eps=1e-2,
            cv=folds,
            screening_percentile=100,
            standardize=False,
            max_iter=100,
            verbose=0,
        )
        with warnings.catch_warnings():
            # Its advice concerns whole-brain masks and its own screening, which is off.
            warnings.simplefilter("ignore")
            weights.append(np.ravel(model.fit(images, target).coef_))
    return np.column_stack(weights)


_PEAK_S = 5.0  # of the canonical response


def sweep_lags(length_s: float, tr_s: float) -> Array:
    """A lag for each TR of the length, centred on the response's peak but not before the onset."""
    offsets = tr_s * np.arange(max(1, int(length_s / tr_s + 0.5)))
    return max(0.0, _PEAK_S - offsets[-1] / 2) + offsets


@dataclass(kw_only=True, eq=False)
class TimeDomain(RegressorOptions, DelayedDecoder):
    """Regress each class's time course on the voxels, then classify windows of those courses."""

    description = (
        "predicted each class's convolved time course from the scans, and classified each trial "
        "from a window of the predicted courses"
    )
    references = ("loula2017",)
    predicts_values = True
    bins_scans = True

    spatial: Literal["ridge", "graphnet", "tvl1"] = option(
        "ridge", "The regression from voxels to courses. The last two are far slower."
    )
    penalty: Positive | None = option(
        None, "The spatial penalty. Default: chosen by leaving out training runs."
    )
    temporal: Literal["logistic", "forest", "argmax"] = option(
        "logistic", "What classifies a window; `argmax` takes the highest mean course."
    )
    courses: Literal["in_sample", "left_out"] = option(
        "in_sample", "Which predicted courses the temporal step trains on."
    )
    window_s: Window | None = option(None, WINDOW_DOC)
    cost: Positive = option(
        1.0, "`logistic`: the inverse penalty, C.", needs={"temporal": ["logistic"]}
    )
    n_trees: Trees = option(500, "`forest`: the number of trees.", needs={"temporal": ["forest"]})
    sweep_lengths_s: Annotated[list[Duration], MaxLen(100)] | None = option(
        None,
        "Window lengths to compare on the test folds, such as [2.5, 5, 7.5, 10, 20]. The sweep is "
        "exploratory, and changes no prediction.",
        stages=["windows"],
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_window(self.window_s)
        self._estimator()
        if self.target != "classes" and self.sweep_lengths_s:
            raise ValueError("sweep_lengths_s needs classes")

    @property
    def has_probabilities(self) -> bool:
        return super().has_probabilities and self.temporal != "argmax"

    @property
    def needs_voxels(self) -> bool:
        return self.spatial != "ridge"

    @property
    def uses_kernel(self) -> bool:
        return self.spatial == "ridge"

    @property
    def is_heavy(self) -> bool:
        return self.spatial != "ridge"

    def _fit(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        runs, self.bins_ = in_bins(runs), True
        self._choose_delay(runs, codes)
        pairs = zip(map(self._delayed, runs), self._coded(codes), strict=True)
        targets = [regressors(run, run.trials) @ own for run, own in pairs]
        fit_spatial = self._fit_ridge if self.spatial == "ridge" else self._fit_space_net
        left_out = fit_spatial(runs, targets)
        self._runs, self._codes = runs, np.concatenate(codes)
        self._training_courses = left_out or [self.readout_.apply(run) for run in runs]
        self.lags_s_ = window_lags(runs, self.window_s, self.delay_s_)
        self.temporal_ = self._fit_temporal(self.lags_s_, self.temporal)
        self._swept: dict[float, HasLinear | LinearClassifier] = {}

    def _fit_again(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        self.penalty, self.delay_s = self.penalty_, self.delay_s_
        self._fit(runs, codes)

    def _fit_ridge(self, runs: Sequence[Run], targets: list[Array]) -> list[Array] | None:
        """Set the readout, and return left-out courses if they are asked for."""
        ridge = ScanRidge(runs)
        self.penalty_: float | None = self.penalty or ridge.best_penalty(targets)
        self.readout_ = ridge.fit(targets, self.penalty_)
        return ridge.left_out(targets, self.penalty_) if self.courses == "left_out" else None

    def _fit_space_net(self, runs: Sequence[Run], targets: list[Array]) -> list[Array] | None:
        def readout(own: Sequence[Run], courses: Sequence[Array]) -> Readout:
            return Readout(space_net_weights(own, courses, self.spatial, self.penalty))

        self.penalty_, self.readout_ = self.penalty, readout(runs, targets)
        if self.courses == "in_sample":
            return None
        left_out = [np.zeros_like(each) for each in targets]
        if len(runs) == 1:
            for part, scans in stretches(runs[0]):
                fitted = readout([part], [part.filter.apply(targets[0])])
                left_out[0][scans] = fitted.apply(runs[0])[scans]
            return left_out
        for fold in inner_folds(runs, len(runs)):
            training = [i for i, mask in enumerate(fold.train) if mask.any()]
            fitted = readout([runs[i] for i in training], [targets[i] for i in training])
            for index, run in fold.testing(runs).items():
                left_out[index] = fitted.apply(run)
        return left_out

    def _fit_temporal(self, lags_s: Array, temporal: str) -> HasLinear | LinearClassifier:
        n_classes = len(self.classes_)
        windows = _windows(self._runs, self._training_courses, lags_s)
        if self.target != "classes":
            return ValueModel(self, windows, self._codes, self.random_state)
        if temporal == "argmax":
            mean_course = np.tile(np.eye(n_classes), (len(lags_s), 1)) / len(lags_s)
            return LinearClassifier(mean_course, np.zeros(n_classes))
        options = ClassifierOptions(
            classifier="forest" if temporal == "forest" else "logistic",
            cost=self.cost,
            n_trees=self.n_trees,
        )
        return SampleModel(options, windows, self._codes, self.random_state, self.n_jobs)

    def _scores(self, run: Run) -> Array:
        (run,) = in_bins([run]) if self.bins_ else [run]
        return _classify(self.temporal_, _windows([run], [self.readout_.apply(run)], self.lags_s_))

    @property
    def can_be_saved(self) -> bool:
        return self.temporal != "forest" and self.regressor == "ridge"

    def state(self) -> dict[str, Array]:
        """What `restore` needs. Only "weights" (features, classes) depends on the features."""
        temporal = linear_state(self.temporal_, len(self.classes_))
        own = {"weights": self.readout_.weights, "lags_s": self.lags_s_}
        own["bins"] = np.array(float(self.bins_))
        return own | {f"temporal_{name}": values for name, values in temporal.items()}

    def restore(self, state: dict[str, Array]) -> None:
        """Take over `state`, the arrays by name that `state()` gave. `load_model` calls this."""
        self.readout_, self.lags_s_ = Readout(state["weights"]), state["lags_s"]
        self.bins_ = bool(state.get("bins", False))  # models of format 1 read every scan
        temporal = {name: state[f"temporal_{name}"] for name in ("weights", "intercept")}
        self.temporal_ = LinearModel.from_state(temporal).linear

    def maps(self) -> dict[str, FeatureMap]:
        fitted = [self.readout_.apply(run) for run in self._runs]
        patterns = course_patterns(self._runs, fitted)
        return self._class_maps({"weights": self.readout_.weights, "patterns": patterns})

    def tables(self) -> dict[str, Rows]:
        start, end = self.lags_s_[[0, -1]]
        return {
            "fit": [{"penalty": self.penalty_, "start_s": start, "end_s": end}]
        } | self._delay_table()

    def run_tables(self, run: Run) -> dict[str, Rows]:
        sweep = {"exploratory_sweep": self._sweep(*in_bins([run]))} if self.sweep_lengths_s else {}
        return {"courses": self._course_table(run, self.readout_.apply(run))} | sweep

    def _sweep(self, run: Run) -> Rows:
        """Each trial's class under each window length. Only the temporal step is fitted again."""
        courses = self.readout_.apply(run)
        rows = []
        for length_s in sorted(set(self.sweep_lengths_s or ())):
            lags_s = sweep_lags(length_s, min(run.tr_s for run in self._runs))
            if length_s not in self._swept:
                # As in the paper, a single scan goes to the class with the highest course.
                temporal = self.temporal if len(lags_s) > 1 else "argmax"
                self._swept[length_s] = self._fit_temporal(lags_s, temporal)
            scores = _classify(self._swept[length_s], _windows([run], [courses], lags_s))
            window = {"length_s": length_s, "start_s": lags_s[0], "end_s": lags_s[-1]}
            rows += [
                window | {"trial": trial, "predicted": name}
                for trial, name in enumerate(self.classes_[scores.argmax(axis=1)])
            ]
        return rows


def _windows(runs: Sequence[Run], courses: Sequence[Array], lags_s: Array) -> Compaction:
    return Compaction(
        [run.with_series(each) for run, each in zip(runs, courses, strict=True)],
        [sampling_operator(run, lags_s) for run in runs],
    )


def _classify(model: HasLinear | LinearClassifier, windows: Compaction) -> Array:
    if isinstance(model, LinearClassifier):
        return model.decide(windows.project(model.weights))
    return model.scores(windows)
