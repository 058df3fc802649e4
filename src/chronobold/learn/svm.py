"""A multi-class support vector machine on a precomputed kernel."""

import itertools
import warnings

import numpy as np

from chronobold.arrays import Array
from chronobold.errors import DataWarning

# A hard margin is the limit of a large cost. This one is reached only if the classes overlap.
HARD_MARGIN_COST = 1e4
_MAX_ITERATIONS = 2_000_000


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
