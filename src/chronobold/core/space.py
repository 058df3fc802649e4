"""Where the columns of a series lie: in a volume, on the cortex, in grayordinates or in regions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from chronobold.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Grid:
    """The voxels of a volume. `affine` (4, 4) maps their indices to millimetres."""

    shape: tuple[int, ...]
    affine: Array
    kind: ClassVar[str] = "volume"
    extension: ClassVar[str] = ".nii.gz"
    noun: ClassVar[str] = "voxels"

    def __str__(self) -> str:
        size, origin = (
            ", ".join(f"{value + 0:.6g}" for value in each.round(3))
            for each in (self.voxel_mm, self.affine[:3, 3])
        )
        return f"{' × '.join(map(str, self.shape))} voxels of ({size}) mm from ({origin})"

    def matches(self, other: object) -> bool:
        if not isinstance(other, Grid):
            return False
        same_place = np.allclose(self.affine, other.affine, rtol=0, atol=1e-3)
        return tuple(self.shape) == tuple(other.shape) and same_place

    @property
    def voxel_mm(self) -> Array:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def coordinates(self) -> Array:
        """Each voxel's centre in millimetres, shape (x, y, z, 3)."""
        indices = np.moveaxis(np.indices(self.shape), 0, -1)
        return indices @ self.affine[:3, :3].T + self.affine[:3, 3]


#: The structure of each hemisphere's cortex, by its `hemi` label.
CORTEX = {"L": "CORTEX_LEFT", "R": "CORTEX_RIGHT"}


@dataclass(frozen=True, eq=False)
class Structure:
    """A part of the brain, under its CIFTI name, such as THALAMUS_LEFT.

    `indices` are vertices (n,) of a mesh that has `n_vertices`, or else voxels (n, 3).
    """

    name: str
    indices: Array
    n_vertices: int = 0


@dataclass(frozen=True, eq=False)
class Mesh:
    """`points` (vertices, 3) are in millimetres, and `faces` (triangles, 3) index them."""

    points: Array
    faces: Array


@dataclass(frozen=True, eq=False)
class Grayordinates:
    """The `structures`, one after the other. Those of voxels lie on the `grid`."""

    structures: tuple[Structure, ...]
    grid: Grid | None = None
    kind: ClassVar[str] = "grayordinates"
    extension: ClassVar[str] = ".dscalar.nii"
    noun: ClassVar[str] = "grayordinates"

    def __str__(self) -> str:
        meshes = " and ".join(
            f"{structure.n_vertices:,}" for structure in self.structures if structure.n_vertices
        )
        on = f" on meshes of {meshes} vertices" if meshes else ""
        return f"{self.shape[0]:,} {self.noun}{on}"

    @property
    def shape(self) -> tuple[int, ...]:
        return (sum(len(structure.indices) for structure in self.structures),)

    @cached_property
    def parts(self) -> list[tuple[Structure, slice]]:
        """Each structure, with the places that it takes."""
        ends = np.cumsum([len(structure.indices) for structure in self.structures])
        pairs = zip(self.structures, ends, strict=True)
        return [(each, slice(end - len(each.indices), end)) for each, end in pairs]

    def matches(self, other: object) -> bool:
        if not isinstance(other, Grayordinates) or len(other.structures) != len(self.structures):
            return False
        return (self.grid is None or self.grid.matches(other.grid)) and all(
            (a.name, a.n_vertices) == (b.name, b.n_vertices)
            and np.array_equal(a.indices, b.indices)
            for a, b in zip(self.structures, other.structures, strict=True)
        )

    def coordinates(self, meshes: Mapping[str, Mesh]) -> Array:
        """Each place in millimetres, shape (places, 3). A vertex without a mesh is at NaN."""
        places = np.full((*self.shape, 3), np.nan)
        for structure, own in self.parts:
            if structure.n_vertices and structure.name in meshes:
                places[own] = meshes[structure.name].points[structure.indices]
            elif not structure.n_vertices and self.grid:
                places[own] = self.grid.coordinates()[tuple(structure.indices.T)]
        return places


class Surface(Grayordinates):
    """Every vertex of the left hemisphere, and then of the right.

    A map is two files. The left one stands for both, and the right one has `.R.` in its name.
    """

    kind: ClassVar[str] = "surface"
    extension: ClassVar[str] = ".L.func.gii"
    noun: ClassVar[str] = "vertices"

    @classmethod
    def of(cls, n_left: int, n_right: int) -> "Surface":
        pairs = zip(CORTEX.values(), (n_left, n_right), strict=True)
        return cls(tuple(Structure(name, np.arange(count), count) for name, count in pairs))


@dataclass(frozen=True, eq=False)
class Regions:
    """The columns of a table of region series."""

    names: tuple[str, ...]
    kind: ClassVar[str] = "regions"
    extension: ClassVar[str] = ".regions.csv"
    noun: ClassVar[str] = "regions"

    def __str__(self) -> str:
        return f"{len(self.names):,} regions"

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.names),)

    def matches(self, other: object) -> bool:
        return isinstance(other, Regions) and self.names == other.names

    def take(self, values: Array, source: "Regions") -> Array:
        """`values` (..., the source's regions) in this order. An absent region is NaN."""
        known = {name: index for index, name in enumerate(source.names)}
        index = np.array([known.get(name, -1) for name in self.names])
        return np.where(index >= 0, values[..., index], np.nan)


#: All the places that a file has values for.
Geometry = Grid | Grayordinates | Regions
KINDS = {each.kind: each for each in (Grid, Surface, Grayordinates, Regions)}


@dataclass(frozen=True, eq=False)
class Space:
    """What a run's features are. Only methods that use their places or regions need it.

    Parameters
    ----------
    mask : boolean array of shape (x, y, z), optional
        Where the features are voxels: their places on the grid, in the order of `volume[mask]`.
    affine : array of shape (4, 4), optional
        From the grid's indices to millimetres.
    regions : integer array of shape (features,), optional
        Each feature's index in `region_names`, or -1 outside all regions.
    region_names : tuple of str
        The regions' names.
    n_dims : int, optional
        The number of voxels that principal components stand for, so that a rotation does not
        change a classifier's scale.
    places : Surface, Grayordinates or Regions, optional
        Of data that are no volume, as the workflow sets it. `mask` then has shape (places,).

    Examples
    --------
    >>> import numpy as np, chronobold as cb
    >>> space = cb.Space(np.ones((4, 4, 4), bool), np.diag([3.0, 3.0, 3.0, 1.0]))  # 3 mm voxels
    >>> cb.Run.from_arrays(np.zeros((75, 64)), 2.0, [10, 40], space=space).n_features
    64
    """

    mask: Array | None = None
    affine: Array | None = None
    regions: Array | None = None
    region_names: tuple[str, ...] = ()
    n_dims: int | None = None
    places: Grayordinates | Regions | None = None

    @classmethod
    def of(cls, mask: Array, geometry: Geometry) -> "Space":
        """The places of `geometry` that the booleans `mask` mark."""
        if isinstance(geometry, Grid):
            return cls(mask, geometry.affine)
        return cls(mask, places=geometry)

    @property
    def inside(self) -> Array:
        """The mask, of features that are known to have a place."""
        if self.mask is None:
            raise ValueError("These features have no place: give the runs a Space with a mask.")
        return self.mask

    @property
    def geometry(self) -> Geometry:
        """All the places, of which the mask takes some."""
        if self.places is not None:
            return self.places
        return Grid(self.inside.shape, np.eye(4) if self.affine is None else self.affine)

    def select(self, kept: Array) -> "Space":
        """The space of the features that the booleans `kept` (features,) mark."""
        mask = None if self.mask is None else self.unmask(kept)
        return replace(
            self, mask=mask, regions=None if self.regions is None else self.regions[kept]
        )

    def unmask(self, values: Array) -> Array:
        """`values` (features,) in their places, and zero elsewhere."""
        whole = np.zeros(self.inside.shape, values.dtype)
        whole[self.inside] = values
        return whole

    def of_regions(self, values: Mapping[str, float]) -> Array:
        """A map (features,) in which each has its region's entry in `values`, or zero."""
        if self.regions is None:
            raise ValueError("This space is not divided into regions.")
        return np.array([*(values.get(name, 0.0) for name in self.region_names), 0.0])[self.regions]

    def coordinates(self, meshes: Mapping[str, Mesh] | None = None) -> Array:
        """Each feature's place in millimetres, shape (features, 3), or NaN where it has none.

        `meshes` place the vertices, by the name of their structure.
        """
        geometry = self.geometry
        if isinstance(geometry, Grid):
            return geometry.coordinates()[self.inside]
        if isinstance(geometry, Regions):
            return np.full((self.inside.sum(), 3), np.nan)
        return geometry.coordinates(meshes or {})[self.inside]

    def neighbours(self, radius_mm: float, meshes: Mapping[str, Mesh] | None = None) -> Any:
        """Which features lie within `radius_mm` of each, itself included.

        A sparse boolean array (features, features) in CSR form. Voxels have spheres, which in
        grayordinates stay inside their structure. Vertices have discs along the edges of their
        structure's entry in `meshes`. A region has itself alone.
        """
        from scipy import sparse

        from chronobold.core.neighbours import discs, spheres

        geometry, inside = self.geometry, self.inside
        if isinstance(geometry, Grid):
            return spheres(self.coordinates(), radius_mm)
        if isinstance(geometry, Regions):
            return sparse.eye_array(int(inside.sum()), dtype=bool, format="csr")
        blocks, places = [], geometry.coordinates({})
        for structure, own in geometry.parts:
            if not structure.n_vertices:
                blocks.append(spheres(places[own][inside[own]], radius_mm))
            elif inside[own].any():
                if not meshes or structure.name not in meshes:
                    raise ValueError(f"Neighbours on {structure.name} need its mesh.")
                mesh, vertices = meshes[structure.name], structure.indices[inside[own]]
                blocks.append(discs(mesh.points, mesh.faces, vertices, radius_mm))
        return sparse.csr_array(sparse.block_diag(blocks, format="csr"))
