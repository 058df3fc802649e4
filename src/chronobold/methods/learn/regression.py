"""Regression from trials' samples to numbers, or to an angle's cosine and sine."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.compaction import Compaction
from chronobold.core.options import Positive, option
from chronobold.methods.learn.classifiers import LinearClassifier, softmax
from chronobold.methods.learn.named import named_estimator
from chronobold.methods.learn.ridge import RidgePath
from chronobold.methods.learn.sample_model import LinearModel, embed

_STRETCHES = 5


@dataclass(kw_only=True, eq=False)
class RegressorOptions:
    """They take the place of the classifier's where the target is a number or an angle."""

    regressor: Any = option(
        "ridge",
        "With `events.target`: `ridge`, or a scikit-learn regressor by its dotted name, such as "
        "`sklearn.svm.SVR`. Naming one runs that package's code. In Python it may be an object.",
    )
    regressor_options: dict[str, Any] = option({}, "The arguments of a named `regressor`.")
    ridge_penalty: Positive | None = option(
        None,
        "`ridge`: the penalty, as a multiple of the samples' mean eigenvalue. Default: an "
        "average over penalties, by how well each predicts left-out training runs.",
        needs={"regressor": ["ridge"]},
    )

    def _estimator(self, seed: int = 0) -> Any:
        """The unfitted `regressor`, or None for our own ridge. ValueError if there is none."""
        if self.regressor == "ridge":
            if self.regressor_options:
                raise ValueError("regressor_options go with a named regressor")
            return None
        from sklearn.base import clone, is_regressor

        if self.ridge_penalty:
            raise ValueError("ridge_penalty goes with regressor: ridge")
        if isinstance(self.regressor, str):
            return named_estimator(self.regressor, self.regressor_options, "regressor", seed)
        if not (hasattr(self.regressor, "get_params") and is_regressor(self.regressor)):
            raise ValueError("regressor must be `ridge`, a dotted name or a scikit-learn regressor")
        return clone(self.regressor).set_params(**self.regressor_options)


def _groups(samples: Compaction, runs: Array) -> Array:
    """Which samples are left out together: subjects, else runs, else stretches of the run."""
    subjects = np.unique([run.subject for run in samples.runs], return_inverse=True)[1]
    if subjects.max():
        return np.asarray(subjects[runs])
    if runs.max():
        return runs
    return np.asarray(samples.runs[0].trials.onsets.argsort().argsort() * _STRETCHES // len(runs))


def _averaged_ridge(path: RidgePath, values: Array) -> Array:
    """The weights under every penalty, averaged by the likelihood of the left-out errors.

    With a few dozen trials the single best penalty is largely a matter of luck.
    """
    errors = np.array([((values - path.left_out(values, p)) ** 2).sum() for p in path.penalties])
    shares = softmax(-values.size / 2 * np.log(np.maximum(errors, np.finfo(float).tiny)))
    return np.tensordot(shares, [path.solve(values, penalty) for penalty in path.penalties], 1)


class ValueModel:
    """A regressor fitted to `samples`, whose `values` (samples, outputs) are centred in each run.

    The training samples are centred alike. A test trial's prediction depends on no other trial's.
    """

    def __init__(
        self, options: RegressorOptions, samples: Compaction, values: Array, seed: int = 0
    ) -> None:
        self._samples, is_ridge = samples, options.regressor == "ridge"
        self._embedding = embed(samples, explicit=not is_ridge)
        counts = [each.shape[1] for each in samples.operators]
        parts = np.split(self._embedding.coordinates, np.cumsum(counts)[:-1])
        self._centred = np.vstack([part - part.mean(axis=0) for part in parts])
        self._weights: Array | None = None
        if is_ridge:
            groups = _groups(samples, np.repeat(np.arange(len(counts)), counts))
            path = RidgePath(groups, features=self._centred)
            if options.ridge_penalty:
                self._weights = path.solve(values, options.ridge_penalty * path.scale)
            else:
                self._weights = _averaged_ridge(path, values)
        else:
            # Defaults such as an SVR's tube are meant for values of unit variance.
            self._unit = float(values.std()) or 1.0
            self._regressors = [
                options._estimator(seed).fit(self._centred, column / self._unit)
                for column in values.T
            ]

    @cached_property
    def linear(self) -> LinearClassifier | None:
        """The ridge as weights on the raw features."""
        if self._weights is None:
            return None
        return LinearClassifier(*self._embedding.feature_weights(self._weights))

    def scores(self, samples: Compaction) -> Array:
        """Shape (samples, outputs)."""
        if not samples.has_scan_kernel(self._samples) and self.linear is not None:
            return LinearModel(self.linear).scores(samples)
        coordinates = self._embedding.transform(samples)
        if self._weights is not None:
            return coordinates @ self._weights
        return self._unit * np.column_stack(
            [regressor.predict(coordinates) for regressor in self._regressors]
        )

    def maps(self) -> dict[str, Array]:
        """The ridge's weights and patterns (Haufe et al. 2014), each (lags, features, outputs)."""
        if self.linear is None:
            return {}
        fitted = self._centred @ self._weights
        energy = np.maximum((fitted**2).sum(axis=0), np.finfo(float).tiny)
        shape = (self._samples.n_lags, -1, fitted.shape[1])
        return {
            "weights": self.linear.weights.reshape(shape),
            "patterns": self._samples.combine(fitted / energy).reshape(shape),
        }
