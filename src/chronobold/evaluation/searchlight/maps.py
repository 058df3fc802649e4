"""A subject's searchlight map and its family-wise p-values, from a study or from runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from chronobold.core.arrays import Array
from chronobold.core.errors import warn_of_data
from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.core.runs import Run
from chronobold.core.space import Mesh
from chronobold.core.target import target_of
from chronobold.evaluation.api import checked_study, method_of
from chronobold.evaluation.confounding import checked_relabelling
from chronobold.evaluation.crossed_null import turns
from chronobold.evaluation.questions.decode import Decode
from chronobold.evaluation.relabelling import Relabelling
from chronobold.evaluation.searchlight.scorers import (
    EachSphere,
    Linear,
    Scoring,
    fold_delays,
    side_by_side,
)
from chronobold.evaluation.searchlight.sweep import Progress, Spheres, Swept, sweep
from chronobold.evaluation.study import Study
from chronobold.methods.base import Decoder
from chronobold.methods.delay import check_delay

LINEAR_METHODS = ("joint", "lss", "lsa", "average")
_TIE = 1e-6  # scores are stored in single precision


def search(
    study: Study,
    scoring: Scoring,
    spheres: Spheres,
    relabellings: Sequence[Relabelling] = (),
    permutations: int = 0,
    n_jobs: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Swept:
    """Only `permutations` need the study's `relabellings`."""
    drawn = list(turns(study.folds, relabellings, range(1, permutations + 1)))
    if len(relabellings) < 2:  # the true labels share the work of the relabelled ones
        scorer = scoring(study, [study.labels, *(drawn[0].labellings if drawn else ())])
    else:
        others = [scoring(replace(study, folds=list(t.folds)), t.labellings) for t in drawn]
        scorer = side_by_side([scoring(study, [study.labels]), *others])
    return sweep(study.runs, scorer, spheres, permutations, n_jobs, progress)


def corrected_p(swept: Swept) -> Array:
    """The share of labellings, the true one included, whose best sphere scores as high."""
    lower = np.searchsorted(np.sort(swept.maxima), swept.scores - _TIE)
    return np.where(swept.sizes > 0, 1 - lower / (len(swept.maxima) + 1), 1.0)


@dataclass(frozen=True, eq=False)
class SearchlightMap:
    """What `searchlight` returns. Its docstring describes the arrays."""

    score: Array
    p_value: Array | None
    sizes: Array = field(repr=False)
    null: Array = field(repr=False)


def searchlight(
    runs: Sequence[Run],
    labels: Sequence[ArrayLike],
    *,
    radius_mm: float = 6.0,
    method: str | Decoder = "joint",
    target: str = "classes",
    period: float | None = None,
    centres: ArrayLike | None = None,
    meshes: Mapping[str, Any] | None = None,
    leave_out: int = 1,
    permutations: int = 0,
    seed: int = 0,
    n_jobs: int = 1,
    progress: bool = True,
    delay_s: float | Literal["learnt"] = CANONICAL_DELAY_S,
) -> SearchlightMap:
    """Cross-validate a decoder in the sphere around every voxel of one subject's runs.

    Vertices have discs along their mesh. See docs/searchlight.md.

    Parameters
    ----------
    runs : sequence of Run
        Each series has shape (scans, features), and each `space` has the same mask.
    labels : sequence of arrays of shape (trials,)
        For each run, the label of each of its trials.
    radius_mm : float, default=6
        A sphere holds the features within this many millimetres of its centre.
    method : 'joint' or 'lss' or 'lsa' or 'average' or Decoder, default='joint'
        A name solves all spheres at once. A decoder, such as `LSS(classifier="svm")`, is fitted
        to one sphere after the other, which takes hundreds of times as long.
    target : 'classes' or 'number' or 'angle', default='classes'
        What the labels are. A decoder has its own.
    period : float, optional
        With angles, the full turn in their units.
    centres : boolean array of shape (features,), optional
        The features to visit, by default all. Their spheres reach beyond them.
    meshes : dict, optional
        For vertices: each hemisphere's `(points, faces)`, under "CORTEX_LEFT" and "CORTEX_RIGHT".
    leave_out : int, default=1
        How many consecutive runs each fold tests, after training on the rest.
    permutations : int, default=0
        How many relabellings give the map its family-wise p-values.
    seed : int, default=0
        Seeds the relabellings.
    n_jobs : int, default=1
        The number of threads. It changes no result.
    progress : bool, default=True
        Whether a search that takes over ten seconds reports on standard error.
    delay_s : float or 'learnt', default=6
        The response's delay in seconds, where `method` is a name. Each fold learns one from the
        `centres` of its training runs.

    Returns
    -------
    SearchlightMap
        `score` (features,) is the balanced accuracy, r or fidelity minus chance, and zero outside
        the `centres`. `p_value` (features,) is corrected for all centres, or None without
        permutations. `sizes` (features,) counts each sphere's features, and `null`
        (permutations,) holds each relabelling's highest score.

    Examples
    --------
    >>> import numpy as np, chronobold as cb
    >>> rng = np.random.default_rng(0)
    >>> space = cb.Space(np.ones((4, 4, 4), bool), np.diag([3.0, 3.0, 3.0, 1.0]))
    >>> series = rng.normal(size=(3, 75, 64))  # simulated noise: (runs, scans, voxels)
    >>> onsets = np.arange(10, 130, 10)  # seconds
    >>> runs = [cb.Run.from_arrays(each, 2.0, onsets, space=space) for each in series]
    >>> labels = [rng.permutation(["face", "house"] * 6) for _ in runs]
    >>> space.unmask(cb.searchlight(runs, labels, radius_mm=4).score).shape
    (4, 4, 4)
    """
    if isinstance(method, Decoder):
        if target != "classes" and (target, period) != (method.target, method.period):
            raise ValueError("Give the decoder itself the target and the period.")
        if delay_s != CANONICAL_DELAY_S:
            raise ValueError("Give the decoder itself the delay.")
        target, period = method.target, method.period
    elif method not in LINEAR_METHODS:
        raise ValueError(f"method must be a decoder, or one of {', '.join(LINEAR_METHODS)}.")
    check_delay(delay_s)
    if not 0 < radius_mm < np.inf or n_jobs < 1 or permutations < 0:
        raise ValueError("radius_mm and n_jobs must be above 0, and permutations 0 or more.")
    study = checked_study(runs, labels, leave_out, target_of(target, period))
    space = study.space
    if any(
        run.n_features != space.inside.sum()
        or not np.array_equal(run.space.inside, space.inside)
        or not run.space.geometry.matches(space.geometry)
        for run in runs
    ):
        raise ValueError("All runs need one space, whose mask marks a place for each feature.")
    if space.places is None and space.affine is None:
        raise ValueError("A radius in millimetres needs the space's affine.")
    chosen = np.ones(runs[0].n_features, bool) if centres is None else np.asarray(centres)
    if chosen.shape != (runs[0].n_features,) or chosen.dtype != bool or not chosen.any():
        raise ValueError("centres must have a boolean for each feature, and at least one True.")
    surfaces = {
        name: mesh if isinstance(mesh, Mesh) else Mesh(*map(np.asarray, mesh))
        for name, mesh in (meshes or {}).items()
    }
    relabellings = []
    if permutations:
        relabellings = [checked_relabelling(runs, study.labels, seed, study.target)]
    if isinstance(method, Decoder):
        scoring: Scoring = EachSphere(Decode(), method_of(method))
    else:
        scoring = Linear(method, fold_delays(study, delay_s, chosen))
    spheres = Spheres(radius_mm, chosen, surfaces)
    say = Progress("the searchlight") if progress else None
    swept = search(study, scoring, spheres, relabellings, permutations, n_jobs, say)
    if swept.sizes.max() == 1:
        warn_of_data(f"Within {radius_mm:g} mm, every sphere holds only its centre.")
    p_value = corrected_p(swept) if permutations else None
    return SearchlightMap(swept.scores, p_value, swept.sizes, swept.maxima)
