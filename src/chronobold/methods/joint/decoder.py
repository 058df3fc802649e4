"""Joint decoding: all of a run's labels are inferred together."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from chronobold.core.arrays import Array, Rows
from chronobold.core.bins import in_bins
from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.core.options import option
from chronobold.core.runs import Run
from chronobold.methods.base import Decoder, FeatureMap
from chronobold.methods.delay import DELAYS_S, Delay, agreement, best_delay, check_delay
from chronobold.methods.hooks import Prior
from chronobold.methods.joint.borrowing import run_patterns, with_borrowed
from chronobold.methods.joint.evidence import (
    CourseModel,
    CourseNoise,
    contrast_codes,
    fit_course_model,
    fit_temperature,
    persistence,
)
from chronobold.methods.joint.first_format import FirstModel
from chronobold.methods.joint.regression import JointRegression
from chronobold.methods.joint.spatial import SpatialFit, fit_filters
from chronobold.methods.joint.training import WhitenedRuns, common_delays
from chronobold.methods.learn.ridge import Readout

_Model = TypeVar("_Model", CourseModel, CourseNoise, FirstModel)
_SCALARS = ("delay_s", "noise_correlation", "persistence", "temperature")


@dataclass(kw_only=True, eq=False)
class Joint(Decoder):
    """Infer all of a run's labels together, so that each trial explains its neighbours away.

    After `fit`: `delay_s_`, `noise_correlation_` (at a lag of one second), `persistence_` and
    `temperature_`. docs/joint.md describes the model.
    """

    description = (
        "learnt spatial filters by ridge regression on whitened scans, fitted a model of their "
        "output and its noise on left-out training data, and inferred the classes of all trials "
        "of a test run together by expectation propagation"
    )
    takes_default_features = False
    predicts_values = True
    bins_scans = True

    delay_s: Delay | None = option(
        None,
        "The response's delay in seconds. The canonical response has 6 and peaks a second earlier; "
        "another value moves it in time. Default: its delay and its shape are `learnt`.",
    )
    weigh_voxels: bool = option(
        True, "Let informative voxels count for more. Without it a fit takes about half as long."
    )
    pool_repeats: bool = option(
        True,
        "If the training trials come in blocks of one class, let a test trial borrow evidence "
        "from its neighbours.",
    )
    borrow: bool = option(
        False,
        "Take the other subjects as a prior for the patterns and the delay. The subjects must "
        "share their voxels or regions, and the group's test then needs `permutations`.",
    )

    def __post_init__(self) -> None:
        if self.borrow and self.target != "classes":
            raise ValueError("borrow is for classes")
        if self.delay_s is not None:
            check_delay(self.delay_s)
        if self.target != "classes" and self._set_delay_s is not None and self._set_delay_s < 2:
            raise ValueError("for numbers and angles, delay_s must be from 2 to 14 seconds")

    @property
    def uses_kernel(self) -> bool:
        return True

    def _fit(self, runs: Sequence[Run], codes: Sequence[Array]) -> None:
        runs = in_bins(runs)
        if self.target != "classes":
            self._values = JointRegression.fit(runs, codes, self._set_delay_s)
            return
        labels = np.concatenate(codes)
        shares = np.bincount(labels) / len(labels)
        contrasts = contrast_codes(shares)
        values = [contrasts[own] for own in codes]
        training = WhitenedRuns.of(runs, common_delays(runs, values))
        delays_s = DELAYS_S if self._set_delay_s is None else np.array([self._set_delay_s])
        spatial = fit_filters(training, values, delays_s, self.weigh_voxels)
        targets, usual_s = training.courses(values, delays_s), CANONICAL_DELAY_S
        if self.borrow:
            spatial, usual_s = self._borrowing(spatial, training, targets, delays_s, contrasts)
        fits = agreement(targets, spatial.left_out[:, None])
        self.delay_s_ = best_delay(fits, spatial.left_out.size, delays_s, usual_s)
        self.noise_correlation_ = training.correlation
        self.persistence_ = persistence(runs, codes, shares) if self.pool_repeats else 0.0

        parts = training.parts
        pairs = zip(parts, training.rows, strict=True)
        left_out = [part.unwhitened(spatial.left_out[rows]) for part, rows in pairs]
        model = fit_course_model(parts, left_out, codes, self.delay_s_, len(delays_s) > 1)
        model = replace(model, persistence=self.persistence_)
        scores = map(model.infer, (part.timing for part in parts), left_out)
        self.temperature_ = fit_temperature(np.vstack(list(scores)), labels)

        # From here on a course is a class's: its own response less its share of all trials'.
        self.readout_ = Readout(spatial.weights @ (contrasts.T * shares))
        kinds, means = training.shared_means(spatial.weights)
        self._model: CourseModel | FirstModel = replace(
            model,
            sphering=contrasts @ model.sphering,
            common_delays_s=training.common_delays_s,
            kinds=kinds,
            means=means @ model.sphering,
        )
        self._training, self._spatial = training, spatial
        self._variability = model.noise.variability
        self._profile = dict(zip(delays_s.tolist(), fits.tolist(), strict=True))

    @property
    def borrows(self) -> bool:
        return self.borrow

    def lend(
        self, runs: Sequence[Run], labels: Sequence[Array], classes: Array
    ) -> tuple[Array, float]:
        return run_patterns(runs, labels, classes)

    def borrow_from(self, prior: Prior) -> None:
        self._prior = prior

    def _borrowing(
        self,
        own: SpatialFit,
        training: WhitenedRuns,
        targets: Array,
        delays_s: Array,
        contrasts: Array,
    ) -> tuple[SpatialFit, float]:
        """The filters, and the delay to expect."""
        if not hasattr(self, "_prior"):
            raise ValueError("borrow needs the other subjects, which only the workflow has.")
        prior, columns = self._prior, self._prior.classes.searchsorted(self.classes_)
        patterns = np.array([prior.patterns, *prior.of_training])[..., columns]
        fit, self.borrowed_share_ = with_borrowed(
            own, training, targets, delays_s, patterns @ contrasts
        )
        return fit, prior.delay_s

    @property
    def _set_delay_s(self) -> float | None:
        return None if self.delay_s is None or self.delay_s == "learnt" else float(self.delay_s)

    def _needs_thresholds(self, runs: Sequence[Run], counts: Array) -> bool:
        return False  # its model of the courses is fitted to left-out predictions already

    def _variances(self, run: Run) -> Array | None:
        return None if self.target == "classes" else self._values.posterior(*in_bins([run]))[1]

    def _scores(self, run: Run) -> Array:
        if self.target != "classes":
            return self._values.posterior(*in_bins([run]))[0]
        if not run.scans.any():
            return np.zeros((len(run.trials), len(self._model.shares)))
        if isinstance(self._model, FirstModel):
            return self._model.scores(run, self.readout_.apply(run)) / self.temperature_
        (run,) = in_bins([run])
        return self._model.infer(run, self.readout_.apply(run)[run.scans]) / self.temperature_

    def state(self) -> dict[str, Array]:
        """What `restore` needs. Only "weights" (features, classes) depends on the features."""
        if self.target != "classes":
            return self._values.state()
        arrays = vars(self._model) | {name: getattr(self, f"{name}_") for name in _SCALARS}
        if isinstance(self._model, CourseModel):
            arrays |= vars(arrays.pop("noise"))
        return {"weights": self.readout_.weights} | {k: np.asarray(v) for k, v in arrays.items()}

    def restore(self, state: dict[str, Array]) -> None:
        """Take over a `state`, to predict with. The caller sets `classes_`."""
        if self.target != "classes":
            self._values = JointRegression.restore(state)
            return
        self.readout_, self.n_features_in_ = Readout(state["weights"]), len(state["weights"])
        if "mixture" in state:
            self._model = _from(CourseModel, state | {"noise": _from(CourseNoise, state)})
        else:
            self._model = _from(FirstModel, state)
        for name in _SCALARS:
            setattr(self, f"{name}_", state[name].item())

    def maps(self) -> dict[str, FeatureMap]:
        if self.target != "classes":
            return self._class_maps(self._values.maps())
        # A pattern is each voxel's regression on a fitted course (Haufe et al. 2014).
        training, weights = self._training, self.readout_.weights
        shares = self._model.shares
        fitted = self._spatial.fitted @ contrast_codes(shares).T * shares
        energy = np.maximum((fitted**2).sum(axis=0), np.finfo(float).tiny)
        maps = self._class_maps({"weights": weights, "patterns": training.sums(fitted / energy)})
        # A component's relevance says nothing about any voxel.
        if self._spatial.relevance is not None and training.runs[0].space.mask is not None:
            maps["relevance"] = FeatureMap(self._spatial.relevance[None], ("all classes",))
        return maps

    def tables(self) -> dict[str, Rows]:
        if self.target != "classes":
            return self._values.tables()
        best = max(self._profile.values())
        fit = {name: getattr(self, f"{name}_") for name in _SCALARS} | {
            "left_out_r": best,
            "left_out_z": best * self._spatial.left_out.size**0.5,
            "penalty": self._spatial.penalty,
            "weighted_share": self._spatial.share,
            "trial_variability": self._variability,
            "common_responses": len(self._training.common_delays_s),
        }
        fit |= {"borrowed_share": self.borrowed_share_} if self.borrow else {}
        profile = [{"delay_s": delay, "left_out_r": r} for delay, r in self._profile.items()]
        return {"fit": [fit], "delays": profile}

    def run_tables(self, run: Run) -> dict[str, Rows]:
        readout = self.readout_ if self.target == "classes" else self._values.readout
        return {"courses": self._course_table(run, readout.apply(run))}


def _from(kind: type[_Model], state: dict[str, Any]) -> _Model:
    return kind(**{option_field.name: state[option_field.name] for option_field in fields(kind)})
