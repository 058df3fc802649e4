"""Which places touch, and the statistics of their clusters.

Maps have shape (maps, places). `edges` (2, pairs) lists the places that touch.
"""

import math
from collections.abc import Mapping

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.space import Grayordinates, Mesh, Space

#: TFCE's heights, as z. Each adds its square times the root of the cluster's size (Smith and
#: Nichols 2009).
_STEP = 0.1
TFCE_HEIGHTS = _STEP * np.arange(1, 81)


def _touching(indices: Array) -> Array:
    from scipy.spatial import KDTree

    return np.asarray(KDTree(indices).query_pairs(1.1, output_type="ndarray").T)


def edges_of(space: Space, meshes: Mapping[str, Mesh] | None = None) -> Array:
    """Voxels that share a face, and vertices that share an edge, inside one structure."""
    geometry, inside = space.geometry, space.inside
    if not isinstance(geometry, Grayordinates):
        return _touching(np.argwhere(inside))
    feature, found = np.where(inside, np.cumsum(inside) - 1, -1), [np.empty((2, 0), int)]
    for structure, own in geometry.parts:
        if not structure.n_vertices:
            found.append(feature[own][_touching(structure.indices)])
        elif inside[own].any():
            faces = (meshes or {})[structure.name].faces
            of_vertex = np.full(structure.n_vertices, -1)
            of_vertex[structure.indices] = feature[own]
            found.append(of_vertex[[faces.ravel(), np.roll(faces, 1, axis=1).ravel()]])
    edges = np.sort(np.hstack(found), axis=0)
    return np.unique(edges[:, edges[0] >= 0], axis=1)


def edges_in_time(shape: tuple[int, ...]) -> Array:
    """Of an array (ROIs, times) or (ROIs, times, times): adjacent times touch, and ROIs do not."""
    index, found = np.arange(math.prod(shape)).reshape(shape), []
    for axis in range(1, len(shape)):
        along = np.moveaxis(index, axis, 0)
        found.append([along[:-1].ravel(), along[1:].ravel()])
    return np.hstack(found)


def _components(count: int, first: Array, second: Array) -> tuple[int, Array]:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    graph = csr_array((np.ones(len(first)), (first, second)), shape=(count, count))
    count, labels = connected_components(graph, directed=False)
    return count, labels


def _stacked(edges: Array, marked: Array) -> Array:
    """The edges between the `marked` (maps, places), as indices into all the maps' places."""
    maps, pairs = np.nonzero(marked[:, edges[0]] & marked[:, edges[1]])
    return np.asarray(edges[:, pairs] + maps * marked.shape[1])


def clusters_of(marked: Array, edges: Array) -> Array:
    """The number of each cluster of the `marked` (maps, places), from 1; any other place has 0."""
    members = np.flatnonzero(marked)
    numbers = np.zeros(marked.size, int)
    if len(members):
        pairs = members.searchsorted(_stacked(edges, marked))
        numbers[members] = 1 + _components(len(members), *pairs)[1]
    return numbers.reshape(marked.shape)


def tfce(levels: Array, edges: Array) -> Array:
    """`levels` (maps, places) counts the heights that each place reaches.

    Clusters are joined from the highest level down, so that each edge is visited once.
    """
    depth = (len(TFCE_HEIGHTS) - levels.ravel()).astype(np.uint8)
    order = np.argsort(depth, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    pairs = _stacked(edges, levels > 0)
    joins = depth[pairs].max(axis=0, initial=0)
    pairs = rank[pairs[:, np.argsort(joins, kind="stable")]]
    n_places, n_pairs = (
        np.r_[0, np.cumsum(np.bincount(each, minlength=len(TFCE_HEIGHTS)))]
        for each in (depth, joins)
    )
    count, labels, totals = 0, np.empty(0, int), np.zeros(len(order))
    for step, height in enumerate(TFCE_HEIGHTS[::-1]):
        if new := n_places[step + 1] - n_places[step]:
            labels = np.r_[labels, count + np.arange(new)]
            joined = labels[pairs[:, n_pairs[step] : n_pairs[step + 1]]]
            count, merged = _components(count + new, *joined)
            labels = merged[labels]
        totals[: len(labels)] += (np.sqrt(np.bincount(labels)) * (height**2 * _STEP))[labels]
    return totals[rank].reshape(levels.shape)
