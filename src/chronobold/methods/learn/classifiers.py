"""The classifiers, on arrays of samples."""

import itertools
import warnings
from dataclasses import dataclass
from typing import Any, Literal, Protocol, get_args

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import DataWarning, InputError, suggestion
from chronobold.core.options import Fraction, Positive, Trees, option
from chronobold.methods.learn.logistic import fit_logistic
from chronobold.methods.learn.named import named_estimator


def shrinkage_lda(
    samples: Array, codes: Array, n_dims: int, shrinkage: float | None = None
) -> tuple[Array, Array]:
    """Weights (columns, classes) and intercepts (classes,), with equal priors.

    `samples` (samples, columns) may be coordinates in the span of the training data. `n_dims` is
    the dimension of the space they came from, which the shrinkage target depends on; so the result
    is that of the full covariance matrix, which is never formed.
    """
    means = np.array([samples[codes == code].mean(axis=0) for code in range(codes.max() + 1)])
    residuals = samples - means[codes]
    covariance = residuals.T @ residuals / len(samples)
    variance = np.trace(covariance) / n_dims
    if shrinkage is None:
        squared = (covariance**2).sum()
        spread = squared - n_dims * variance**2
        error = (((residuals**2).sum(axis=1) ** 2).mean() - squared) / len(samples)
        shrinkage = float(np.clip(error / spread, 1e-6, 1)) if spread > 0 else 1.0
    covariance *= 1 - shrinkage
    # With one sample a class there is no spread to estimate: this is then the nearest mean.
    covariance[np.diag_indices_from(covariance)] += shrinkage * (
        variance if variance > 1e-12 else 1
    )
    weights = np.linalg.solve(covariance, means.T)
    return weights, -0.5 * (means * weights.T).sum(axis=1)


# A hard margin is the limit of a large cost. This one is reached only if the classes overlap.
HARD_MARGIN_COST = 1e4
_MAX_ITERATIONS = 2_000_000
_LEAST_PROBABILITY = 1e-12


def code_matrix(n_classes: int, multiclass: str) -> Array:
    """Each binary machine's positive (1), negative (-1) and ignored classes: (classes, machines).

    The error-correcting code is that of Chu et al. (2011): every pair, and each against the rest.
    """
    if n_classes == 2:
        return np.array([[-1.0], [1.0]])
    identity = np.eye(n_classes)
    rest = 2 * identity - 1
    pairs = np.column_stack(
        [identity[a] - identity[b] for a, b in itertools.combinations(range(n_classes), 2)]
    )
    return {"ovr": rest, "ovo": pairs, "ecoc": np.hstack([pairs, rest])}[multiclass]


def class_scores(margins: Array, code: Array, multiclass: str) -> Array:
    """Scores (samples, classes) from the binary machines' `margins` (samples, machines)."""
    if code.shape[1] == 1:
        return margins @ code.T
    if multiclass == "ovr":
        return margins
    signed = margins[:, None, :] * code
    if multiclass == "ovo":
        total = signed.sum(axis=2)  # squeezed below half a vote, it only breaks ties
        return (signed > 0).sum(axis=2) + total / (3 * (np.abs(total) + 1))
    return -(np.maximum(1 - signed, 0) * (code != 0)).sum(axis=2)


class KernelSVM:
    """Binary LIBSVM machines with balanced class weights, combined through a code matrix."""

    def __init__(self, cost: float = 1.0, multiclass: str = "ovr") -> None:
        self.cost = cost
        self.multiclass = multiclass

    def fit(self, kernel: Array, codes: Array) -> "KernelSVM":
        """`kernel` has shape (samples, samples); `codes` (samples,) count the classes from 0."""
        from sklearn import config_context
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.svm import SVC

        self.code = code_matrix(int(codes.max()) + 1, self.multiclass)
        self.dual = np.zeros((len(codes), self.code.shape[1]))
        self.intercept = np.zeros(self.code.shape[1])
        for machine, column in enumerate(self.code.T):
            rows = np.flatnonzero(column[codes])
            sides = column[codes][rows]
            weights = len(rows) / (2 * np.where(sides > 0, (sides > 0).sum(), (sides < 0).sum()))
            model = SVC(kernel="precomputed", C=self.cost, max_iter=_MAX_ITERATIONS)
            with (
                warnings.catch_warnings(),
                config_context(assume_finite=True, skip_parameter_validation=True),
            ):
                warnings.simplefilter("ignore", ConvergenceWarning)
                model.fit(kernel[np.ix_(rows, rows)], sides, sample_weight=weights)
            at_bound = np.abs(model.dual_coef_[0]) >= 0.999 * self.cost * weights[model.support_]
            if model.fit_status_ or (self.cost >= HARD_MARGIN_COST and at_bound.any()):
                warnings.warn(
                    "The SVM found no margin that separates the training trials. "
                    "Use a soft margin with a smaller cost.",
                    DataWarning,
                    stacklevel=2,
                )
            self.dual[rows[model.support_], machine] = model.dual_coef_[0]
            self.intercept[machine] = model.intercept_[0]
        return self

    def scores(self, kernel: Array) -> Array:
        """Shape (samples, classes), from products with the training samples."""
        return class_scores(kernel @ self.dual + self.intercept, self.code, self.multiclass)


_Ours = Literal["logistic", "svm", "rbf_svm", "lda", "forest"]
ClassifierName = _Ours | Any
CLASSIFIER_DOC = (
    "`logistic`, `svm`, `rbf_svm`, `lda`, `forest`, or a scikit-learn classifier by its dotted "
    "name. Naming one runs that package's code. In Python it may be an object."
)


@dataclass(kw_only=True, eq=False)
class ClassifierOptions:
    """Samples are centred and scaled as a whole to unit mean variance before they get here."""

    classifier: ClassifierName = option("logistic", CLASSIFIER_DOC)
    classifier_options: dict[str, Any] = option({}, "The arguments of a named `classifier`.")
    cost: Positive = option(
        1.0,
        "`logistic` and the SVMs: the inverse penalty, C.",
        needs={"classifier": ["logistic", "svm", "rbf_svm"]},
    )
    margin: Literal["soft", "hard"] = option(
        "soft", "SVMs: `hard` allows no training error.", needs={"classifier": ["svm", "rbf_svm"]}
    )
    multiclass: Literal["ovr", "ovo", "ecoc"] = option(
        "ovr",
        "SVMs: one against the rest, one against one, or error-correcting codes.",
        needs={"classifier": ["svm", "rbf_svm"]},
    )
    gamma: Positive = option(
        1.0,
        "`rbf_svm`: the kernel's sharpness, times the feature count.",
        needs={"classifier": ["rbf_svm"]},
    )
    shrinkage: Fraction | None = option(
        None, "`lda`: default, the Ledoit-Wolf estimate.", needs={"classifier": ["lda"]}
    )
    n_trees: Trees = option(500, "`forest`: the number of trees.", needs={"classifier": ["forest"]})

    @property
    def is_named(self) -> bool:
        """Whether the `classifier` is none of ours."""
        return not (isinstance(self.classifier, str) and self.classifier in get_args(_Ours))

    def named(self, seed: int = 0) -> Any:
        """A fresh copy of the scikit-learn `classifier`, or None for one of ours.

        The `seed` fills an unset random state. ValueError if it is neither, or has idle options.
        """
        given = self.classifier
        if not self.is_named:
            if self.classifier_options:
                raise ValueError("classifier_options go with a classifier given by its dotted name")
            return None
        if isinstance(given, str) and "." not in given:
            advice = suggestion(given, get_args(_Ours))
            raise ValueError(
                f"there is no classifier '{given}'. {advice} Others go by their dotted name, such "
                "as sklearn.naive_bayes.GaussianNB"
            )
        for name in ("cost", "margin", "multiclass", "gamma", "shrinkage", "n_trees"):
            if getattr(self, name) != getattr(ClassifierOptions, name):
                raise ValueError(f"{name} is for our classifiers: use classifier_options")
        if isinstance(given, str):
            return named_estimator(given, self.classifier_options, "classifier", seed)
        from sklearn.base import BaseEstimator, clone, is_classifier

        if not (isinstance(given, BaseEstimator) and is_classifier(given)):
            raise ValueError("classifier must be a name, or an instance of a scikit-learn one")
        estimator = clone(given).set_params(**self.classifier_options)
        unseeded = [k for k, v in estimator.get_params().items() if v is None]
        return estimator.set_params(**{k: seed for k in unseeded if k.endswith("random_state")})


class Classifier(Protocol):
    def scores(self, samples: Array) -> Array:
        """Shape (samples, classes): log-probabilities up to a constant, or an SVM's scores."""
        ...


@dataclass(frozen=True, eq=False)
class LinearClassifier:
    """`weights` (columns, outputs) and `intercept` (outputs,).

    The outputs are the classes' scores or, with a `code` matrix, the margins of binary SVMs.
    """

    weights: Array
    intercept: Array
    code: Array | None = None
    multiclass: str = "ovr"

    def decide(self, projections: Array) -> Array:
        """Scores from the samples' products with the weights."""
        outputs = projections + self.intercept
        return outputs if self.code is None else class_scores(outputs, self.code, self.multiclass)

    def scores(self, samples: Array) -> Array:
        return self.decide(samples @ self.weights)

    def by_class(self, outputs: Array) -> Array:
        """Turn (rows, outputs) into (rows, classes): the direction that favours each class."""
        if self.code is None:
            return outputs - outputs.mean(axis=1, keepdims=True)
        if self.multiclass == "ovr" and self.code.shape[1] > 1:
            return outputs
        return outputs @ self.code.T / np.abs(self.code).sum(axis=1)


class _RadialSVM:
    def __init__(self, svm: KernelSVM, samples: Array, codes: Array, gamma: float) -> None:
        self._samples, self._gamma = samples, gamma
        self._svm = svm.fit(self._kernel(samples), codes)

    def _kernel(self, samples: Array) -> Array:
        from sklearn.metrics.pairwise import rbf_kernel

        return rbf_kernel(samples, self._samples, gamma=self._gamma)

    def scores(self, samples: Array) -> Array:
        return self._svm.scores(self._kernel(samples))


class _Forest:
    def __init__(self, samples: Array, codes: Array, n_trees: int, seed: int, n_jobs: int) -> None:
        from sklearn.ensemble import RandomForestClassifier

        self._model = RandomForestClassifier(n_trees, random_state=seed, n_jobs=n_jobs)
        self._model.fit(samples, codes)
        # Class weights do next to nothing to trees grown to pure leaves, so the votes are weighed.
        self._shares = np.bincount(codes) / len(codes)
        self._model.n_jobs = 1  # threads would add up the votes in a varying order

    def scores(self, samples: Array) -> Array:
        votes = self._model.predict_proba(samples) / (self._shares * len(self._shares))
        # Half a vote for every class, so that a unanimous forest has a finite log loss.
        return np.log(votes + 0.5 / self._model.n_estimators)


class _Named:
    """A scikit-learn classifier: its log-probabilities, or else its margins, or else its votes."""

    def __init__(self, estimator: Any, samples: Array, codes: Array) -> None:
        if getattr(estimator, "decision_function_shape", None) == "ovo":
            estimator.set_params(decision_function_shape="ovr")  # the same fit, by class
        self._n_classes = int(codes.max()) + 1
        try:
            self._model = estimator.fit(samples, codes)
        except ValueError as error:
            raise InputError(
                "classifier",
                f"{type(estimator).__name__} cannot be fitted to these {len(samples)} centred "
                f"samples of {samples.shape[1]} features: {str(error).strip().rstrip('.')}.",
                "Change `classifier_options`, or choose another classifier.",
            ) from error

    def scores(self, samples: Array) -> Array:
        if hasattr(self._model, "predict_proba"):
            return np.log(np.maximum(self._model.predict_proba(samples), _LEAST_PROBABILITY))
        if not hasattr(self._model, "decision_function"):
            return np.eye(self._n_classes)[self._model.predict(samples)]
        margins = np.asarray(self._model.decision_function(samples))
        return margins if margins.ndim > 1 else np.column_stack([-margins, margins])


def fit_classifier(
    options: ClassifierOptions,
    samples: Array,
    codes: Array,
    n_dims: int,
    seed: int = 0,
    n_jobs: int = 1,
) -> Classifier:
    """Fit to `samples` (samples, columns) that lie in a space of `n_dims` features."""
    if options.is_named:
        return _Named(options.named(seed), samples, codes)
    if options.classifier == "logistic":
        return LinearClassifier(*fit_logistic(samples, codes, options.cost))
    if options.classifier == "lda":
        return LinearClassifier(*shrinkage_lda(samples, codes, n_dims, options.shrinkage))
    if options.classifier == "forest":
        return _Forest(samples, codes, options.n_trees, seed, n_jobs)
    svm = KernelSVM(
        HARD_MARGIN_COST if options.margin == "hard" else options.cost, options.multiclass
    )
    if options.classifier == "rbf_svm":
        return _RadialSVM(svm, samples, codes, options.gamma / n_dims)
    if options.classifier == "svm":
        svm.fit(samples @ samples.T, codes)
        return LinearClassifier(samples.T @ svm.dual, svm.intercept, svm.code, svm.multiclass)
    raise ValueError(f"Unknown classifier '{options.classifier}'.")


def softmax(scores: Array) -> Array:
    odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)
