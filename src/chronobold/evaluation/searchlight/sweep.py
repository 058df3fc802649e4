"""Visiting every sphere in bounded memory: a slab of the brain is read, and scored tile by tile."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.notices import announce
from chronobold.core.runs import Run
from chronobold.core.space import Mesh

_TILE = 64  # centres, whose spheres overlap enough to share their products
_TILE_VALUES = 2**20  # in the covariances of a tile
_SLAB_VALUES = 2**24  # in the series of a slab's centres
_MOST_TILES = 256  # in a slab
_QUIET_S = 10.0


@dataclass(frozen=True, eq=False)
class Spheres:
    """`centres` (features,) marks the features to visit, by default all.

    Of several jobs, each visits its `part`: (0, 3) is the first of three.
    """

    radius_mm: float
    centres: Array | None = None
    meshes: Mapping[str, Mesh] | None = None
    part: tuple[int, int] = (0, 1)


@dataclass(frozen=True, eq=False)
class Tile:
    """Neighbouring spheres. `series` holds each run's (places + 1, scans).

    `features` (places,) index the study's. `members` (spheres, size) lists each sphere's places.
    The last place is zero throughout. It fills up the smaller spheres, and ends every one.
    """

    series: Sequence[Array]
    features: Array
    members: Array

    def runs(self, runs: Sequence[Run]) -> list[Run]:
        """The study's `runs`, with the tile's places as their features."""
        return [run.with_series(own[:-1].T) for run, own in zip(runs, self.series, strict=True)]

    def spheres(self) -> Iterator[Array]:
        """Each sphere's places, in the order of the study's features."""
        return (np.sort(padded[padded < len(self.features)]) for padded in self.members)


#: Gives each sphere's score above chance, shape (spheres, labellings).
Scorer = Callable[[Tile], Array]


@dataclass(frozen=True, eq=False)
class Swept:
    """`scores` and the spheres' `sizes` are (features,), and zero where no sphere was visited.

    `maxima` (relabellings,) holds the highest score of any sphere.
    """

    scores: Array
    sizes: Array
    maxima: Array


class Progress:
    """Says on standard error how far the work has come, once it takes a while."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._start = self._said = time.monotonic()

    def __call__(self, share: float) -> None:
        now = time.monotonic()
        if now - self._said >= max(_QUIET_S, (now - self._start) / 10) and share < 1:
            self._said, left = now, (now - self._start) * (1 - share) / share
            amount = f"{left:.0f} s" if left < 120 else f"{left / 60:.0f} min"
            text = f"Progress: {share:.0%} of {self._name}, about {amount} left"
            announce(text)


def _tiles(places: Array, centres: Array) -> list[Array]:
    """The `centres`, halved along their longest side until they are few."""
    if len(centres) <= _TILE:
        return [centres]
    own = places[centres]
    order = centres[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")]
    half = -(-len(order) // (2 * _TILE)) * _TILE
    return _tiles(places, order[:half]) + _tiles(places, order[half:])


def _read(series: Any, columns: Array) -> Array:
    """Shape (columns + 1, scans). Of a series on disk, no other column is held."""
    values = series.select(columns)[:] if hasattr(series, "select") else series[:][:, columns]
    padded = np.zeros((len(columns) + 1, len(values)), np.float32)
    padded[:-1] = values.T
    return padded


def _batches(tiles: Sequence[Array], sizes: Array) -> Iterator[Array]:
    for tile in tiles:
        count = -(-len(tile) * int(sizes[tile].max()) ** 2 // _TILE_VALUES)
        yield from np.array_split(tile, min(count, len(tile)))


def _score(scorer: Scorer, slab: Sequence[Array], near: Array, within: Any, tile: Array) -> Array:
    rows = within[np.searchsorted(near, tile)]
    used, local = np.unique(rows.indices, return_inverse=True)
    sizes = np.diff(rows.indptr)
    members = np.full((len(tile), sizes.max() + 1), len(used))
    members[np.arange(members.shape[1]) < sizes[:, None]] = local
    return scorer(Tile([series[np.r_[used, -1]] for series in slab], near[used], members))


def sweep(
    runs: Sequence[Run],
    scorer: Scorer,
    spheres: Spheres,
    n_relabellings: int = 0,
    n_jobs: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Swept:
    """The `scorer`'s first labelling is the true one. Threads and parts change no result."""
    from scipy.spatial import KDTree
    from threadpoolctl import threadpool_limits

    space = runs[0].space
    places = space.coordinates(spheres.meshes)
    if not np.isfinite(places).all():
        raise ValueError("A searchlight needs voxels, or vertices and their meshes.")
    centres = np.arange(len(places)) if spheres.centres is None else np.flatnonzero(spheres.centres)
    tiles, (number, count) = _tiles(places, centres) if len(centres) else [], spheres.part
    tiles = tiles[number * len(tiles) // count : (number + 1) * len(tiles) // count]
    n_scans = sum(len(run.frame_times) for run in runs)
    step = int(np.clip(_SLAB_VALUES // (n_scans * _TILE), 1, _MOST_TILES))
    scores, sizes = np.zeros(len(places)), np.zeros(len(places), np.int32)
    maxima, done, total = np.full(n_relabellings, -np.inf), 0, sum(map(len, tiles))
    with threadpool_limits(1), ThreadPoolExecutor(n_jobs) as pool:
        for start in range(0, len(tiles), step):
            own = np.concatenate(tiles[start : start + step])
            reach = spheres.radius_mm + 0.01  # no path along a mesh is shorter than a line
            is_near = np.isfinite(KDTree(places[own]).query(places, distance_upper_bound=reach)[0])
            near = np.flatnonzero(is_near)
            within = space.select(is_near).neighbours(spheres.radius_mm, spheres.meshes)
            sizes[own] = np.diff(within.indptr)[np.searchsorted(near, own)]
            score = partial(_score, scorer, [_read(run.series, near) for run in runs], near, within)
            batches = list(_batches(tiles[start : start + step], sizes))
            for tile, found in zip(batches, pool.map(score, batches), strict=True):
                if not np.isfinite(found).all():
                    raise FloatingPointError("The searchlight gave a score that is not finite.")
                scores[tile], maxima = found[:, 0], np.maximum(maxima, found[:, 1:].max(axis=0))
                done += len(tile)
                if progress:
                    progress(done / total)
            del score  # frees the slab before the next is read
    return Swept(scores, sizes, maxima)
