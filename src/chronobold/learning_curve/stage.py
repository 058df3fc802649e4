"""The learning-curve job: one method on one ROI, trained on less and less."""

import logging
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from chronobold.aggregate.scores import class_weights
from chronobold.arrays import Array
from chronobold.decode.method import Method
from chronobold.errors import DataWarning
from chronobold.features.estimates import Estimates
from chronobold.features.kernels import read_kernel
from chronobold.features.projections import fold_projection
from chronobold.features.selection import select
from chronobold.folds.split import Fold
from chronobold.io.results import Row
from chronobold.label_shift.options import ShiftOptions
from chronobold.label_shift.search import fit_shift
from chronobold.learning_curve.options import CurveOptions
from chronobold.learning_curve.subsets import Pool, default_sizes, training_part
from chronobold.study import Study

logger = logging.getLogger(__name__)

COLUMNS = (
    "subject", "roi", "method", "measure", "size", "repeat", "n_training_trials", "n_trials",
    "accuracy", "balanced_accuracy",
)  # fmt: skip


class Learner:
    """Repeats all that learns from labels: selection, label shift and fit."""

    def __init__(
        self, study: Study, method: Method, shift: ShiftOptions, kernel: str | None, n_jobs: int
    ) -> None:
        """`kernel` is the file with the products of all the ROI's voxels, if there is one."""
        self.study, self.method = study, method
        self._shift, self._n_jobs = shift, n_jobs
        self._kernel, self._estimates = read_kernel(kernel, 0), Estimates()

    def predict(self, fold: Fold) -> Array:
        """The class of each of the fold's test trials, run after run."""
        study, method, decoder = self.study, self.method, self.method.build(self._n_jobs)
        training, labels = training_part(fold, study.runs, study.labels)
        if len(classes := np.unique(np.concatenate(labels))) < 2:
            return np.repeat(classes, np.concatenate(fold.test).sum())
        chosen = None
        if method.features.learns_from_labels:
            arguments = (self._estimates, method.seed, self._n_jobs)
            chosen = select(method.features, training, labels, *arguments).chosen
        projection = fold_projection(method.features, study.runs, training, chosen, self._kernel)
        runs = projection.apply(study.runs)
        if decoder.needs_shift:
            shift_s = fit_shift(self._shift, training, labels)
            runs = [replace(run, shift_s=shift_s) for run in runs]
        decoder.fit(*training_part(fold, runs, study.labels))
        return np.concatenate([decoder.predict(run) for run in fold.testing(runs).values()])


def learning_curve(
    learner: Learner, roi: str, options: CurveOptions, measure: str
) -> Iterator[Row]:
    """A row for each subject, size and repeat, over all folds. Every method gets the same draws."""
    study, method = learner.study, learner.method
    pools = [Pool.of(fold, study.runs, study.labels, measure) for fold in study.folds]
    largest = min(pool.largest for pool in pools)
    sizes = sorted(set(options.sizes or default_sizes(largest)))
    if sizes[-1] > largest:
        message = f"The learning curves end at {largest} {measure}, all that some fold has."
        warnings.warn(message, DataWarning, stacklevel=2)
    tested = np.concatenate([np.flatnonzero(np.concatenate(fold.test)) for fold in study.folds])
    truth = np.concatenate(study.labels)[tested]
    subjects = np.repeat([k.subject for k in study.keys], list(map(len, study.labels)))[tested]
    known: dict[tuple[int, bytes], Array] = {}  # small pools give the same draw again
    for size in (size for size in sizes if size <= largest):
        logger.info("Training on %d %s", size, measure)
        for repeat in range(options.n_repeats):
            predicted, n_training = [], []
            for pool in pools:
                rng = np.random.default_rng([method.seed, size, repeat, pool.fold.index])
                fold = replace(pool.fold, train=pool.draw(size, rng))
                key = (fold.index, np.concatenate(fold.train).tobytes())
                if key not in known:
                    known[key] = learner.predict(fold)
                predicted.append(known[key])
                n_training.append(np.concatenate(fold.train).sum())
            correct = np.concatenate(predicted) == truth
            for subject in dict.fromkeys(subjects):
                own = subjects == subject
                scores = (correct[own].mean(), class_weights(truth[own]) @ correct[own])
                about = (subject, roi, method.name, measure, size, repeat, np.mean(n_training))
                yield dict(zip(COLUMNS, (*about, own.sum(), *scores), strict=True))
