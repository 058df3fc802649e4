"""Cross-validation under other labels: all that learns from labels is repeated, and no more."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from chronobold.aggregate.scores import class_weights
from chronobold.arrays import Array
from chronobold.data import Run
from chronobold.decode.method import Method
from chronobold.features.estimates import Estimates
from chronobold.features.options import FeatureOptions
from chronobold.features.projections import Projection, fold_projection
from chronobold.features.selection import select
from chronobold.folds.split import Fold
from chronobold.label_shift.options import ShiftOptions
from chronobold.study import Study

logger = logging.getLogger(__name__)


def depends_on_labels(features: FeatureOptions, n_voxels: int) -> bool:
    """A selector that keeps every voxel does not, so its kernel serves every labelling."""
    keeps_all = features.keeps_voxels and features.n_kept(n_voxels) == n_voxels
    return features.learns_from_labels and not keeps_all


class Refit:
    """`kernel_of` gives a fold's stored scan kernel, which holds for the true labels' voxels."""

    def __init__(
        self,
        study: Study,
        method: Method,
        shift: ShiftOptions | None = None,
        kernel_of: Callable[[int], Array | None] = lambda fold: None,
        n_jobs: int = 1,
    ) -> None:
        self._study, self._method, self._n_jobs = study, method, n_jobs
        self._shift, self._kernel_of = shift or ShiftOptions(), kernel_of
        self._selects = depends_on_labels(method.features, study.runs[0].n_features)
        self._estimates = Estimates()

    def projection(self, fold: Fold, labels: Sequence[Array]) -> Projection:
        """The features that the fold's training side gives under these labels."""
        method, runs = self._method, self._study.runs
        training, known = fold.training(runs, labels)
        if not self._selects:
            kernel = self._kernel_of(fold.index)
            return fold_projection(method.features, runs, training, None, kernel)
        found = select(method.features, training, known, self._estimates, method.seed, self._n_jobs)
        return fold_projection(method.features, runs, training, found.chosen, None)

    def scores(self, labellings: Sequence[Sequence[Array]]) -> dict[str, Array]:
        """By subject, the balanced accuracy under each labelling, shape (labellings,)."""
        outcomes: dict[str, list[tuple[Array, Array]]] = {}
        # Folds outside, so that a fold's decompositions are still at hand for the next labelling.
        for fold in self._study.folds:
            logger.info("Fold %d of %d", fold.index + 1, len(self._study.folds))
            predicted = self._predict(fold, labellings)
            for index in predicted[0]:
                true = np.array([labels[index][fold.test[index]] for labels in labellings])
                correct = true == np.array([each[index] for each in predicted])
                outcomes.setdefault(self._study.keys[index].subject, []).append((true, correct))
        scores = {}
        for subject, parts in outcomes.items():
            rows = zip(*map(np.hstack, zip(*parts, strict=True)), strict=True)
            scores[subject] = np.array([class_weights(true) @ correct for true, correct in rows])
        return scores

    def _predict(self, fold: Fold, labellings: Sequence[Sequence[Array]]) -> list[dict[int, Array]]:
        """For each labelling, the predictions of the fold's test runs by their index."""
        runs: list[Run] = []
        predictions = []
        for labels in labellings:
            known = [own[mask] for own, mask in zip(labels, fold.train, strict=True) if mask.any()]
            everything = np.concatenate(known)
            if (everything == everything[0]).all():  # possible only with folds inside runs
                predictions.append(
                    {i: np.full(m.sum(), everything[0]) for i, m in enumerate(fold.test) if m.any()}
                )
                continue
            if self._selects or not runs:
                runs = self.projection(fold, labels).apply(self._study.runs)
                sides = fold.training(runs, labels)[0], fold.testing(runs)
            training, testing = sides
            decoder = self._method.build(self._n_jobs)
            if decoder.needs_shift:
                from chronobold.label_shift.search import fit_shift

                shift_s = fit_shift(self._shift, *fold.training(self._study.runs, labels))
                training = [replace(run, shift_s=shift_s) for run in training]
                testing = {index: replace(run, shift_s=shift_s) for index, run in testing.items()}
            decoder.fit(training, known)
            predictions.append({index: decoder.predict(run) for index, run in testing.items()})
        return predictions
