"""The same folds without the brain: the target, decoded from each control (Görgen et al. 2018)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.target import Target
from chronobold.evaluation.controls import bases
from chronobold.evaluation.controls.bases import Variables
from chronobold.evaluation.controls.options import ALL
from chronobold.evaluation.engine import PreparedFold
from chronobold.evaluation.questions.decode import Decode, only_label

_RIDGE = 1.0  # in trials
_KNOTS = (3, 10)
_FULLY = 0.95
_LEAST_CHANGES = 7


def control_columns(variables: Variables) -> dict[str, Array]:
    """Each control's columns (trials, columns), and those of `ALL` if there are several."""
    found = {}
    for name, values in variables.items():
        found[name] = bases.spline(values, int(np.clip(np.sqrt(len(values)) / 2, *_KNOTS)))
    return found | ({ALL: np.hstack(list(found.values()))} if len(found) > 1 else {})


def ridge_predictions(training: Array, labels: Array, testing: Array, target: Target) -> Array:
    """A label for each row of `testing`. Classes count as equally likely."""
    outputs = target.outputs(labels)
    coded, centre = target.encode(labels, outputs), training.mean(axis=0)
    centred = training - centre
    products = centred.T @ centred + _RIDGE * np.eye(len(centre))
    scores = (testing - centre) @ np.linalg.solve(products, centred.T @ coded)
    if target.is_continuous:
        return target.predict(scores + target.centre(labels), outputs)
    return target.predict(scores / coded.mean(axis=0), outputs)


@dataclass(frozen=True, eq=False)
class DecodeControls(Decode):
    """Predicts from each of the `controls` (the study's trials, columns), then from each feature.

    The study's features are meant to be the mean signals of ROIs.
    """

    controls: Sequence[Array]

    def on_fold(self, fold: PreparedFold) -> Array:
        """Shape (trials, controls + features)."""
        trained, tested = np.concatenate(fold.fold.train), np.concatenate(fold.fold.test)
        if not fold.target.can_be_learnt(fold.labels):
            count = len(self.controls) + fold.voxels.runs[0].n_features
            return np.full((tested.sum(), count), only_label(fold))
        sides = [(columns[trained], columns[tested]) for columns in self.controls]
        training, testing = (patterns.values.astype(float) for patterns in fold.patterns())
        centre, spread = training.mean(axis=0), np.maximum(training.std(axis=0), 1e-12)
        # A parabola lets a class lie between two others.
        powers = [((side - centre) / spread).T[..., None] ** [1, 2] for side in (training, testing)]
        sides += zip(*powers, strict=True)
        labels = np.concatenate(fold.labels)
        return np.column_stack([ridge_predictions(a, labels, b, fold.target) for a, b in sides])


def explains_fully(values: Array, labels: Array, target: Target) -> bool:
    """Whether trials with the same or the next value of a control all but always share a label."""
    order = np.lexsort((np.random.default_rng(0).random(len(values)), values))
    coded, codes = target.encode(labels)[order], np.unique(values[order], return_inverse=True)[1]
    changes = (np.diff(coded, axis=0) ** 2).sum(axis=1) / 2
    is_tied = np.diff(codes) == 0
    unavoidable = 0 if target.is_continuous else coded.shape[1] - 1
    if is_tied.mean() > 0.5 and bases.is_categorical(values):
        changes, unavoidable = changes[is_tied], 0
    elif bases.is_text(values):
        return False
    expected = len(changes) * coded.var(axis=0).sum() - unavoidable
    is_enough = (
        len(changes) > 2 * _LEAST_CHANGES if target.is_continuous else expected >= _LEAST_CHANGES
    )
    return bool(is_enough and changes.sum() - unavoidable < (1 - _FULLY) * expected)
