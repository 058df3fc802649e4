"""Thresholds at which classes of unequal size are equally likely.

With more voxels than trials, any classifier separates its training trials, so class weights do
nothing and new trials fall to the common class. Only trials that a model has not seen show by how
much. Models of inner folds give those, and their thresholds are carried over to the whole model.
"""

from collections.abc import Sequence

import numpy as np

from chronobold.core.arrays import Array

#: How sharply scores turn into probabilities, per standard deviation of the scores.
_SLOPES = np.geomspace(0.5, 16, 11)
#: A lean towards the common class, in standard deviations, that costs under 0.2 points.
_HARMLESS_LEAN = 0.1


def favours_a_class(counts: Array, n_dims: int) -> bool:
    """Whether classes with these numbers of samples, of `n_dims` values each, need thresholds.

    The measure is the bias of the nearest class mean on noise, over the spread of its scores.
    """
    rare, common = 1 / counts.min(), 1 / counts.max()
    return bool((rare - common) / 2 * np.sqrt(n_dims / (rare + common)) > _HARMLESS_LEAN)


def equal_offsets(scores: Array, codes: Array) -> Array:
    """What to subtract from left-out `scores` (trials, classes), for the least balanced log loss.

    The loss is that of a logistic model with one slope and an intercept for each class.
    """
    n_classes = scores.shape[1]
    counts = np.bincount(codes, minlength=n_classes)
    weights = 1 / (np.count_nonzero(counts) * counts[codes])
    centre = weights @ scores
    centred = scores - centre
    centred -= centred.mean(axis=1, keepdims=True)
    spread = float(np.sqrt(weights @ (centred**2).mean(axis=1)))
    if not spread > 0 or not counts.all():
        return np.asarray(centre)
    logits = centred / spread * _SLOPES[:, None, None]
    shifts = np.zeros((len(_SLOPES), 1, n_classes))
    for _ in range(200):  # iterative scaling, until each class gets an equal share of the trials
        shifted = logits - shifts
        shifted -= shifted.max(axis=2, keepdims=True)
        shifted -= np.log(np.exp(shifted).sum(axis=2, keepdims=True))
        step = np.log(np.maximum(n_classes * weights @ np.exp(shifted), 1e-12))
        shifts[:, 0] += step
        if np.abs(step).max() < 1e-3:
            break
    best = (shifted[:, np.arange(len(codes)), codes] @ weights).argmax()
    return np.asarray(centre + shifts[best, 0] * spread / _SLOPES[best])


def carried_offsets(
    whole: Array, inner: Sequence[Array], left_out: Sequence[Array], codes: Array
) -> Array:
    """Offsets (classes,) for the model whose scores of its own training trials are `whole`.

    Each of `inner` holds an inner model's scores of the same trials, (trials, classes), and
    `left_out` marks those that it has not seen. A model of fewer trials has other intercepts and
    smaller weights. So scores are taken from each model's mean, and scaled to the whole model's.
    """

    def centred(scores: Array) -> Array:
        scores = scores - scores.mean(axis=1, keepdims=True)
        return np.asarray(scores - scores.mean(axis=0))

    offsets = np.asarray(whole.mean(axis=0))
    if inner:
        inner = [centred(each) for each in inner]
        mean = np.mean(inner, axis=0)
        scale = (centred(whole) * mean).sum() / max((mean**2).sum(), np.finfo(float).tiny)
        unseen = np.vstack([each[own] for each, own in zip(inner, left_out, strict=True)])
        offsets += scale * equal_offsets(unseen, np.concatenate([codes[own] for own in left_out]))
    return np.asarray(offsets - offsets.mean())
