"""Ways in which a design can give a trial's class away without any help from the brain.

Scanner drift, the start of a run and fatigue all leave patterns. Where the class goes with one of
them, a decoder scores above chance although the brain does not tell the classes apart.
No image is read here.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import warn_of_data
from chronobold.core.runs import Run, RunKey
from chronobold.core.target import CLASSES, Target
from chronobold.evaluation.predictability import CLEAR_Z, standard_score
from chronobold.evaluation.relabelling import Relabelling, Scheme, Timed
from chronobold.evaluation.schemes import CvOptions, run_roles

#: What else the class can go with: how to say so, and what would help.
CONFOUNDS = {
    "order": (
        "the runs repeat one order of classes, wholly or in part",
        "Runs in different orders would avoid this.",
    ),
    "time": (
        "the class goes with the time in the run",
        "Decode classes that are spread over the whole run.",
    ),
    "session": ("the class goes with the session", "Decode classes that share their sessions."),
    "run": ("the class goes with the run", "Decode classes that share their runs."),
    "neighbours": (
        "a trial's class goes with that of an overlapping neighbour on the other side",
        "Train and test on different runs, or on trials whose order is random.",
    ),
    "control": (
        "a control all but gives the class",
        "Decode classes that overlap in that control.",
    ),
    "side": (
        "the test trials lack a class that was trained, and may all lean one way",
        "Compare their scores in predictions.csv with those of a control condition.",
    ),
}
_CONFOUNDING_CLEAR_Z = 4.0
_CLEAR_LIKENESS = 0.2  # ten points above chance with two classes, as in the other checks
_ONE_ORDER = 0.8  # runs this alike need no test
_CLEAR_SHARE = 0.05
_MOST = 0.5  # of the labels' variance; with enough trials this needs no test either
_ENOUGH_TRIALS = 16
_BRIEF_S = 3.0  # the response to a briefer event lasts hardly less


@dataclass(frozen=True)
class Confound:
    """`kind` is a key of `CONFOUNDS`. `strength` runs from 0 to 1.

    `is_permuted` says that `auto` relabelling keeps the confound in every draw, so that the
    permutation test holds although the score and its interval do not.
    """

    kind: str
    strength: float
    is_permuted: bool = False

    @property
    def message(self) -> str:
        cause, remedy = CONFOUNDS[self.kind]
        test = "Only a test with `permutations` can" if self.is_permuted else "No test here can"
        return (
            f"{cause[0].upper()}{cause[1:]}, so a score above chance need not come from the "
            f"classes. {test} tell the two apart. {remedy}"
        )


def confounds(
    runs: Sequence[Timed],
    labels: Sequence[Array],
    cv: CvOptions | None = None,
    keys: Sequence[RunKey] | None = None,
    target: Target = CLASSES,
) -> list[Confound]:
    """What else the class goes with. If nothing, the design supports a claim under `cv`.

    `labels` holds an array for each run. `keys` are needed where sessions or a split matter.
    """
    keys = keys or [RunKey(f"run-{n}", r.subject, "", str(n)) for n, r in enumerate(runs, 1)]
    used = [index for index, each in enumerate(labels) if len(each)]
    roles = np.array(run_roles("cv", [keys[index] for index in used], cv or CvOptions()))
    return _confounds(runs, labels, keys, used, roles, target)


def checked_relabelling(
    runs: Sequence[Timed], labels: Sequence[Array], seed: int, target: Target
) -> Relabelling:
    """For a test that leaves out runs, with a warning of all that its p-value cannot show."""
    scheme: Scheme = "auto" if _have_onsets(runs) else "shuffle"
    relabelling = Relabelling.for_design(runs, labels, scheme, seed, target)
    found = confounds(runs, labels, target=target)
    for caveat in [each.message for each in found if not each.is_permuted] + relabelling.caveats():
        warn_of_data(target.worded(caveat))
    return relabelling


def crossed_confounds(
    runs: Sequence[Run],
    labels: Sequence[Array],
    keys: Sequence[RunKey],
    folds: Sequence[list[str]],
    sides: Sequence[str],
    target: Target = CLASSES,
) -> list[Confound]:
    """As `confounds`, among the trials that train or are scored.

    `folds` holds every trial's role in each fold, and `sides` its side by the selectors.
    """
    by_run = np.split(np.array(folds), np.cumsum(list(map(len, labels)))[:-1], axis=1)
    masks = [np.asarray(np.isin(own, ["train", "test"]).any(axis=0)) for own in by_run]
    used = [index for index, mask in enumerate(masks) if mask.any()]
    codes = [
        2 * (by_run[i] == "test").any(axis=1) + (by_run[i] == "train").any(axis=1) for i in used
    ]
    roles = np.array(["unused", "train", "test", "both"])[np.transpose(codes)]
    runs = [run.restrict(mask) for run, mask in zip(runs, masks, strict=True)]
    found = _confounds(runs, list(map(np.compress, masks, labels)), keys, used, roles, target)
    found += _neighbours(
        runs, list(map(np.compress, masks, labels)), np.array(sides)[np.concatenate(masks)], target
    )
    pooled, has_role = np.concatenate(labels), np.array(folds)
    trained, tested = (set(pooled[(has_role == role).any(axis=0)]) for role in ("train", "test"))
    is_partial = not target.is_continuous and tested and trained - tested
    return found + [Confound("side", 1 - len(tested) / len(trained))] * bool(is_partial)


_OVERLAP_S = 10.0
_MANY_MEETINGS = 0.2  # of all pairs of neighbours


def _neighbours(
    runs: Sequence[Run], labels: Sequence[Array], sides: Array, target: Target
) -> list[Confound]:
    """Some of a trial's pattern leaks into its neighbours' estimates, and so into the other side.

    That passes for a shared pattern if neighbours' classes are related. Where the sides often
    meet, all pairs of neighbours are evidence of it, and not only those that straddle the sides.
    """
    coded = np.vstack(target.centred(labels))
    gaps = [np.r_[np.inf, r.trials.onsets[1:] - r.trials.ends[:-1]][: len(r.trials)] for r in runs]
    near = np.flatnonzero(np.concatenate(gaps) < _OVERLAP_S)
    straddling = near[sides[near] != sides[near - 1]]
    if not (len(straddling) and coded.any() and _have_onsets(runs)):
        return []
    covariance = coded.T @ coded / len(coded)
    # Drawn without replacement, a run's neighbours are slightly unlike.
    expected = -np.trace(covariance) * sum(map(bool, map(len, labels))) / len(coded)
    for pairs in (straddling, near)[: 1 + (len(straddling) >= _MANY_MEETINGS * len(near))]:
        excess = abs((coded[pairs] * coded[pairs - 1]).sum(axis=1).mean() - expected)
        if excess * math.sqrt(len(pairs) / (covariance**2).sum()) > CLEAR_Z:
            return [Confound("neighbours", min(excess / np.trace(covariance), 1))]
    return []


def _confounds(
    runs: Sequence[Timed],
    labels: Sequence[Array],
    keys: Sequence[RunKey],
    used: list[int],
    roles: Array,
    target: Target,
) -> list[Confound]:
    """`roles` has the shape (folds, `used` runs)."""
    takes_part = (roles != "unused").any(axis=0)
    used, roles = np.array(used)[takes_part].tolist(), roles[:, takes_part]
    runs, keys = [runs[i] for i in used], [keys[i] for i in used]
    labels = [np.asarray(labels[i]) for i in used]
    if not target.can_be_learnt(labels):
        return []
    outputs = target.outputs(np.concatenate(labels))
    coded = [target.encode(run_labels, outputs) for run_labels in labels]
    if target.is_continuous:  # a run's level is never learnt, and the labels' units must not matter
        coded = target.centred(labels)
        coded = [each / np.vstack(coded).std() for each in coded]
    trains, tests = (np.isin(roles, [role, "both"]).astype(float) for role in ("train", "test"))
    meet = np.triu(trains.T @ tests + tests.T @ trains, 1) > 0
    if not _have_onsets(runs):
        return _run(runs, keys, coded)
    order = _order(runs, labels, coded, meet, target)
    # An order's chance trend is no surer for being repeated.
    n_repeats = 1 + (len(runs) - 1) * sum(each.strength for each in order)
    return [*order, *_time(runs, coded, n_repeats), *_run(runs, keys, coded)]


def _have_onsets(runs: Sequence[Timed]) -> bool:
    return all(getattr(run, "has_onsets", True) for run in runs)


def _memory(runs: Sequence[Timed], coded: Sequence[Array]) -> float:
    """How many successive trials count as one, as in a block, from their lag-one correlation."""
    if not _have_onsets(runs):
        return 1.0
    rows = [c[np.argsort(r.trials.onsets)] - c.mean(0) for r, c in zip(runs, coded, strict=True)]
    energy = sum((row**2).sum() for row in rows)
    rho = max(sum((row[1:] * row[:-1]).sum() for row in rows) / (energy or 1), 0)
    return float((1 + rho) / (1 - rho))


def _by_place(run: Timed, with_nuisance: bool) -> Array:
    """The trial at each place in the run's order, or -1."""
    events = run.trials + run.context
    order = np.argsort((events + run.nuisance if with_nuisance else events).onsets, kind="stable")
    return np.where(order < len(run.trials), order, -1)


def _by_second(run: Timed) -> Array:
    """The trial that holds each second of the run, or -1."""
    trials = run.trials
    ends = np.maximum(trials.ends, trials.onsets + _BRIEF_S)
    held = np.full(max(math.ceil(ends.max()), 1), -1)
    for index in np.argsort(trials.onsets):
        held[max(round(trials.onsets[index]), 0) : max(round(ends[index]), 0)] = index
    return held


def _likeness(slots: Sequence[Array], centred: Sequence[Array]) -> Array:
    """The correlation of the runs' classes, slot by slot; shape (runs, runs)."""
    rows = np.zeros((len(slots), max(map(len, slots)), centred[0].shape[1]))
    for row, own, values in zip(rows, slots, centred, strict=True):
        row[: len(own)] = values[own] * (own >= 0)[:, None]
    flat = rows.reshape(len(rows), -1)
    flat /= np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1e-12)
    return flat @ flat.T


def _order(
    runs: Sequence[Timed],
    labels: Sequence[Array],
    coded: Sequence[Array],
    meet: Array,
    target: Target,
) -> list[Confound]:
    """`meet` (runs, runs) marks each pair of which one trains the other's decoder."""
    centred = [each - each.mean(axis=0) for each in coded]
    readings = [[_by_place(run, each) for run in runs] for each in (False, True)]
    likenesses = [_likeness(slots, centred) for slots in (*readings, list(map(_by_second, runs)))]
    # The variance of two unrelated runs' likeness.
    spread = np.array([(c.T @ c).ravel() / max((c**2).sum(), 1e-12) for c in centred])
    counts = np.array([len(each) for each in coded])
    variance = spread @ spread.T * _memory(runs, coded) / np.minimum.outer(counts, counts)

    def strength(pairs: Array) -> float:
        """The mean likeness of the `pairs` of runs if it is beyond doubt, else 0."""
        pairs = pairs & (variance > 0)
        if not pairs.any():
            return 0.0
        mean = max(float(each[pairs].mean()) for each in likenesses)
        z = mean * pairs.sum() / math.sqrt(variance[pairs].sum())
        likeness = np.max(likenesses, axis=0)[pairs]
        twins = (likeness >= _ONE_ORDER) & (
            likeness > _CONFOUNDING_CLEAR_Z * np.sqrt(variance[pairs])
        )
        # Twins are counterbalanced where other runs have the opposite order.
        is_clear = mean > 0 and twins.mean() > _CLEAR_LIKENESS
        is_clear |= mean > _CLEAR_LIKENESS and (z > _CONFOUNDING_CLEAR_Z or twins.any())
        return mean if is_clear or mean >= _ONE_ORDER else 0.0

    if not (found := strength(meet)):
        return []
    relabelling = Relabelling.for_design(runs, labels, target=target)
    apart = meet.copy()
    for group in relabelling.groups:
        apart[np.ix_(list(group), list(group))] = False
    # Nobody drew a periodic order at random, and slow noise favours it over its shuffles.
    is_shuffled = not relabelling.by_shift and any(map(_is_periodic, labels))
    return [Confound("order", found, not (is_shuffled or strength(apart)))]


def _is_periodic(labels: Array) -> bool:
    return any(np.array_equal(labels[n:], labels[:-n]) for n in range(1, len(labels) // 2 + 1))


def _explained(cues: Array, values: Array, memory: float) -> tuple[float, bool]:
    """The share of the labels' variance that `cues` (trials, cues) explain, and if it is clear."""
    axes = []
    for each in (cues, values):
        left, singular, _ = np.linalg.svd(each - each.mean(axis=0), full_matrices=False)
        axes.append(left[:, singular > 1e-8])
    n_cues, n_contrasts = (each.shape[1] for each in axes)
    if not n_cues * n_contrasts:
        return 0.0, False
    total = float(((axes[0].T @ axes[1]) ** 2).sum())
    z = standard_score(total * len(values) / memory, n_cues * n_contrasts)
    return total / n_contrasts, z > _CONFOUNDING_CLEAR_Z and total / min(
        n_cues, n_contrasts
    ) > _CLEAR_SHARE


def _time(runs: Sequence[Timed], coded: Sequence[Array], n_repeats: float) -> list[Confound]:
    """Classes that come early, midway or late in their runs."""
    places = [(run.trials.onsets.argsort().argsort() + 0.5) / len(run.trials) for run in runs]
    cues = np.vstack([np.column_stack([each - 0.5, (each - 0.5) ** 2]) for each in places])
    values = np.vstack([each - each.mean(axis=0) for each in coded])
    share, is_clear = _explained(cues, values, n_repeats * _memory(runs, coded))
    is_plain = share > _MOST and len(values) >= _ENOUGH_TRIALS
    return [Confound("time", share)] if is_clear or is_plain else []


def _run(runs: Sequence[Timed], keys: Sequence[RunKey], coded: Sequence[Array]) -> list[Confound]:
    """Classes whose shares differ between a subject's sessions, or else between the runs."""
    counts, memory = [len(each) for each in coded], _memory(runs, coded)
    values = np.vstack(coded)
    subjects = np.repeat([key.subject for key in keys], counts)
    for subject in np.unique(subjects):  # each subject's series are cleaned and scaled apart
        values[subjects == subject] -= values[subjects == subject].mean(axis=0)
    for kind, names in (
        ("session", [f"{key.subject} {key.session}" for key in keys]),
        ("run", [key.name for key in keys]),
    ):
        units = np.repeat(names, counts)
        share, is_clear = _explained((units[:, None] == np.unique(names)) * 1.0, values, memory)
        if is_clear or share > 1 - 1e-6:
            # Relabelling within runs keeps each run's classes, so runs of one class never change.
            return [Confound(kind, share, any(np.ptp(each, axis=0).any() for each in coded))]
    return []
