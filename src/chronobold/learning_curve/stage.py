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
from chronobold.inference.refit import Refit
from chronobold.io.results import Row
from chronobold.label_shift.options import ShiftOptions
from chronobold.learning_curve.options import CurveOptions
from chronobold.learning_curve.subsets import Pool, default_sizes, training_part
from chronobold.study import Study

logger = logging.getLogger(__name__)

COLUMNS = (
    "subject", "roi", "method", "measure", "size", "repeat", "n_training_trials", "n_trials",
    "accuracy", "balanced_accuracy",
)  # fmt: skip


class Learner(Refit):
    """Inside a run, it trains only on the scans that its training trials own."""

    def __init__(
        self, study: Study, method: Method, shift: ShiftOptions, kernel: str | None, n_jobs: int
    ) -> None:
        super().__init__(study, method, shift, kernel, n_jobs, training_part)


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
    tested, subjects = learner.tested()
    truth = np.concatenate(study.labels)[tested]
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
                    known[key] = learner.predict(fold, study.labels)
                predicted.append(known[key])
                n_training.append(np.concatenate(fold.train).sum())
            correct = np.concatenate(predicted) == truth
            for subject in dict.fromkeys(subjects):
                own = subjects == subject
                scores = (correct[own].mean(), class_weights(truth[own]) @ correct[own])
                about = (subject, roi, method.name, measure, size, repeat, np.mean(n_training))
                yield dict(zip(COLUMNS, (*about, own.sum(), *scores), strict=True))
