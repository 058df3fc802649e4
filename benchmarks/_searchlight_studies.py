"""Simulated runs with a planted region, on any space, and the searchlight under the null."""

import numpy as np

from benchmarks._engine import decoding
from chronobold.core.hrf import event_regressors
from chronobold.core.runs import Run, Space
from chronobold.core.space import CORTEX, Mesh, Surface
from chronobold.core.target import CLASSES
from chronobold.evaluation.api import study_of
from chronobold.evaluation.clusters import edges_of
from chronobold.evaluation.flips import Tester
from chronobold.evaluation.searchlight.maps import search
from chronobold.evaluation.searchlight.sweep import Spheres
from chronobold.evaluation.significance import ALPHA

CORRECTIONS = ("tfce", "cluster_mass", "max")


def box(shape, voxel_mm=(3.0, 3.0, 3.0)):
    return Space(np.ones(shape, bool), np.diag([*voxel_mm, 1.0]))


def hairpin(length, width, step_mm=3.0):
    """Two hemispheres, each a sheet that is folded back on itself with its banks 2 mm apart."""
    along, across = np.indices((length, width)).reshape(2, -1)
    is_back = along >= length // 2
    x = step_mm * np.where(is_back, length - 1 - along, along)
    points = np.column_stack([x, step_mm * across, 2.0 * is_back])
    corner = np.arange(length * width).reshape(length, width)[:-1, :-1].ravel()
    faces = np.vstack([corner[:, None] + [0, 1, width], corner[:, None] + [1, width + 1, width]])
    meshes = {
        name: Mesh(points + np.array([0, 0, 50 * i]), faces)
        for i, name in enumerate(CORTEX.values())
    }
    surface = Surface.of(len(points), len(points))
    return Space.of(np.ones(surface.shape, bool), surface), meshes


def simulated(space, region, rng, values="abcd" * 6, n_runs=4, interval_s=4.0, signal=1.0,
              target=CLASSES):  # fmt: skip
    """Runs and labels. Each run shows the `values` in a random order, with a TR of 2 s.

    Every place responds to every trial. In the `region`, the label adds a pattern whose peak has
    the size `signal`, in units of the noise. That is AR(1), and adjacent columns share some.
    """
    values, n_places = np.array(list(values)), len(region)
    onsets = 6 + interval_s * np.arange(len(values))
    times = np.arange(0, onsets[-1] + 16, 2.0)
    design = event_regressors(times, onsets, np.ones(len(onsets)), 6.0)
    design /= design.max()
    outputs = target.outputs(values)
    patterns = signal * rng.normal(size=(len(outputs), int(region.sum())))
    runs, labels = [], []
    for _ in range(n_runs):
        labels.append(rng.permutation(values))
        series = rng.standard_normal((len(times), n_places), np.float32)
        series = 0.9 * series + 0.44 * np.roll(series, 1, axis=1)
        for scan in range(1, len(times)):
            series[scan] = 0.3 * series[scan - 1] + 0.95 * series[scan]
        series += design.sum(axis=1, keepdims=True).astype(np.float32)
        series[:, region] += design @ target.centred(labels[-1:])[0] @ patterns
        runs.append(Run.from_arrays(series, 2.0, onsets, 1.0, space=space))
    return runs, labels


def score_map(runs, labels, method="joint", radius_mm=4.0, meshes=None):
    study = study_of(runs, labels, np.arange(len(runs)))
    return search(study, decoding(method), Spheres(radius_mm, meshes=meshes)).scores


def null_groups(n_studies, n_subjects=8, n_runs=3, radius_mm=4.0):
    """By correction, how many studies of simulated noise have a significant place."""
    space, found = box((5, 5, 5)), dict.fromkeys(CORRECTIONS, 0)
    edges, nowhere = edges_of(space), np.zeros(125, bool)
    for number in range(n_studies):
        rng = np.random.default_rng([0, number])
        subjects = (simulated(space, nowhere, rng, "ab" * 10, n_runs) for _ in range(n_subjects))
        maps = np.array([score_map(*each, radius_mm=radius_mm) for each in subjects])
        for name in found:
            found[name] += Tester(edges, name).against_zero(maps).p.min() <= ALPHA
    return found
