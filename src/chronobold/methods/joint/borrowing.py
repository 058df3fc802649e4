"""Other subjects as a prior for one subject's spatial filters and response.

Their patterns are the ridge's prior mean. What that adds to a filter is judged on the subject's own
left-out training scans, which also say how much of it to take.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.bins import in_bins
from chronobold.core.design import indicators
from chronobold.core.runs import Run
from chronobold.methods.delay import agreement, learn_delay, merits
from chronobold.methods.joint.spatial import SpatialFit
from chronobold.methods.joint.training import WhitenedRuns, common_delays

# In units of the mean eigenvalue. The last all but leaves the pattern as it is.
_PENALTIES = (0.1, 1.0, 10.0, 1000.0)
#: Whitened rows of overlapping trials still count as fewer.
_ROWS_FOR_A_VALUE = 2.0


def run_patterns(
    runs: Sequence[Run], labels: Sequence[Array], classes: Array
) -> tuple[Array, float]:
    """What one subject lends: each run's patterns (runs, features, classes), and the delay."""
    coded = [indicators(own, classes) for own in labels]
    shares = np.vstack(coded).mean(axis=0)
    values, runs = [own - shares for own in coded], in_bins(runs)
    delay_s = learn_delay(runs, coded)
    training = WhitenedRuns.of(runs, common_delays(runs, values))
    courses = training.courses(values, np.array([delay_s]))[:, 0]
    by_run = np.zeros((len(courses), len(runs), len(classes)))
    for index, rows in enumerate(training.rows):
        by_run[rows, index] = courses[rows]
    patterns = training.sums(by_run.reshape(len(courses), -1)) / training.variances.mean() ** 0.5
    return patterns.reshape(len(patterns), len(runs), -1).swapaxes(0, 1), delay_s


def with_borrowed(
    own: SpatialFit, training: WhitenedRuns, targets: Array, delays_s: Array, patterns: Array
) -> tuple[SpatialFit, float]:
    """The filters with what the `patterns` add, and the share of that.

    `targets` has shape (rows, delays, contrasts), and `patterns` (1 + runs, features, contrasts):
    those for the test runs, and then for each training run.
    """
    path, every = training.path, training.through(np.hstack(list(patterns)))
    seen, *by_run = np.hsplit(every, len(patterns))

    def left_out(penalty: float) -> Array:
        pairs = zip(by_run, training.rows, strict=True)
        return np.vstack([(each - path.left_out(each, penalty))[rows] for each, rows in pairs])

    if not patterns[0].any():
        return own, 0.0
    candidates = [left_out(path.scale * each) for each in _PENALTIES]
    both = [_mixed(own.left_out, each, targets) for each in candidates]
    fits = np.array([agreement(targets, mixed) for mixed, _ in both])
    best, delay = divmod(int(merits(fits, own.left_out.size, delays_s).argmax()), len(delays_s))
    (kept, taken), penalty = both[best][1][delay], path.scale * _PENALTIES[best]
    solution = path.solve(seen, penalty)
    weights = patterns[0] - (training.sums(solution) if path.is_dual else solution)
    fit = replace(
        own,
        weights=kept * own.weights + taken * weights,
        fitted=kept * own.fitted + taken * (seen - path.fitted(seen, penalty)),
        left_out=both[best][0][:, delay],
    )
    sizes = kept * np.linalg.norm(own.left_out), taken * np.linalg.norm(candidates[best])
    return fit, float(sizes[1] / max(sum(sizes), 1e-30))


def _mixed(own: Array, borrowed: Array, targets: Array) -> tuple[Array, Array]:
    """For each delay, the mixture (rows, delays, contrasts) of two left-out courses, and its gains.

    The borrowed one counts as far as it predicts the `targets` beyond doubt.
    """
    columns = np.column_stack([own.ravel(), borrowed.ravel()])
    wanted = targets.swapaxes(0, 1).reshape(targets.shape[1], -1)
    inverse = np.linalg.pinv(columns.T @ columns, hermitian=True, rtol=1e-24)
    gains = np.zeros((len(wanted), 2))
    for gain, target in zip(gains, wanted, strict=True):
        kept, taken = inverse @ (columns.T @ target)
        doubt = _ROWS_FOR_A_VALUE * inverse[1, 1] * (target**2).mean()
        taken = max(taken, 0) * max(1 - doubt / max(taken**2, 1e-300), 0)
        gain[:] = (max(kept, 0), taken) if taken else (1, 0)
    return np.einsum("dk,krc->rdc", gains, np.array([own, borrowed])), gains
