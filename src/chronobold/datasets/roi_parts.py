"""The parts of an ROI that divide it into regions: an atlas, masks or spheres."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import InputError, warn_of_data
from chronobold.core.space import Geometry, Grid
from chronobold.datasets.atlas_tables import check_numbering, find_table, read_names
from chronobold.datasets.atlases import Layer, check_names, listing, read_layers
from chronobold.datasets.masks import read_mask, read_own_mask, resample
from chronobold.datasets.rois import RoiOptions
from chronobold.io.files import warn
from chronobold.io.formats import stem_of
from chronobold.io.labels import are_whole, is_background
from chronobold.io.limits import MAX_REGIONS, check_limit
from chronobold.io.nifti import read_grid, read_labels

#: A template's ROI always overhangs a brain a little, and should lose no more than this.
MAX_LOSS = 0.25


@dataclass(frozen=True, eq=False)
class Part:
    """`regions` (x, y, z) is 0 outside, and counts the regions in `names` from 1.

    A voxel is in one region. `ceded` has, by name, the flat indices of those that a region
    covers and that went to another.
    """

    regions: Array
    names: list[str]
    ceded: dict[str, Array] = field(default_factory=dict)


def _warn_if_out_of_view(path: str, given: Array, source: Grid, grid: Grid) -> None:
    """`given` is on the `source` grid. No brain mask is to blame for what was never scanned."""
    transform = np.linalg.solve(grid.affine, source.affine)
    places = np.argwhere(given) @ transform[:3, :3].T + transform[:3, 3]
    beyond = ((places < -0.501) | (places > np.array(grid.shape) - 0.499)).any(axis=1)
    if beyond.size and MAX_LOSS < beyond.mean() < 1:
        warn_of_data(
            f"{beyond.mean():.0%} of {os.path.basename(path)} lies outside the runs' field of "
            "view. Unless they cover only a part of the brain, it is in another space."
        )


def _mask(path: str, threshold: float | None, grid: Geometry) -> Array:
    if not isinstance(grid, Grid):
        return read_mask(path, grid, threshold)
    mask, source = read_own_mask(path, threshold)
    _warn_if_out_of_view(path, mask, source, grid)
    return resample(mask, source, grid, "nearest") > 0


def of_masks(options: RoiOptions, grid: Geometry, names: Sequence[str] = ()) -> Part:
    """Where masks overlap, a voxel goes to the first. The `names` default to the files'."""
    paths = options.mask or []
    names = list(names) or [stem_of(path) for path in paths]
    if len(set(names)) < len(names):
        names = list(paths)
    regions, ceded = np.zeros(grid.shape, np.int32), {}
    is_shared = np.zeros(grid.shape, bool)
    for index, (name, path) in enumerate(zip(names, paths, strict=True), 1):
        mask = _mask(path, options.threshold, grid)
        taken = mask & (regions > 0)
        regions[mask & ~taken] = index
        ceded[name] = np.flatnonzero(taken)
        is_shared |= taken
    if is_shared.any():
        warn_of_data(
            f"{is_shared.sum()} voxels lie in several of the masks; each goes to the first that "
            "has it."
        )
    return Part(regions, names, ceded)


def of_spheres(centres: Sequence[Sequence[float]], radius_mm: float, grid: Grid) -> Part:
    """Where spheres overlap, a voxel goes to the nearest centre."""
    places, reach_mm = grid.coordinates(), radius_mm + 1e-6
    regions, nearest = np.zeros(grid.shape, np.int32), np.full(grid.shape, reach_mm)
    for index, centre in enumerate(centres, 1):
        distance = np.linalg.norm(places - centre, axis=-1)
        regions[distance < nearest] = index
        nearest = np.minimum(nearest, distance)
    names: list[str] = []
    ceded: dict[str, Array] = {}
    covered = np.flatnonzero(regions)
    covered_places, owners = places.reshape(-1, 3)[covered], regions.ravel()[covered]
    for index, centre in enumerate(centres, 1):
        names.append(f"({', '.join(f'{value:g}' for value in centre)})")
        is_within = np.linalg.norm(covered_places - centre, axis=-1) < reach_mm
        ceded.setdefault(names[-1], covered[is_within & (owners != index)])
    return Part(regions, names, ceded)


@dataclass(frozen=True)
class _Label:
    """`layer` counts the atlas's files, and `side` is L or R for one hemisphere's."""

    layer: int
    key: int
    name: str
    side: str
    #: The table that should have named it, and did not.
    unnamed_in: str = ""

    @property
    def sided_name(self) -> str:
        return f"{self.side}_{self.name}" if self.side else self.name

    @property
    def sided_key(self) -> str:
        return f"{self.side}_{self.key}" if self.side else str(self.key)


def _keys(layer: Layer) -> list[int]:
    """The labels that a file holds, wherever they lie."""
    stored = layer.stored[np.isfinite(layer.stored)]
    has_zero = 0 in layer.labels and not stored.all()
    levels = np.unique(stored[stored != 0]).astype(float)
    if not are_whole(levels):
        raise InputError(
            layer.path,
            "An atlas must hold whole numbers, and this does not.",
            "Save it without scaling, and resample it by nearest neighbour. If it is a mask, use "
            "it as a `mask`.",
        )
    keys = {int(level) for level in levels.round()} - {0}
    return sorted(keys | {0} if has_zero else keys)


def _table_of(layer: Layer, atlas: str) -> str | None:
    table = find_table(layer.path) or find_table(atlas)
    if table is None or not layer.labels:
        return table
    # The file has names of its own. Only a table that was made for it takes their place.
    own_tables = {stem_of(path) + ".tsv" for path in (layer.path, atlas)}
    return table if os.path.basename(table) in own_tables else None


def _listed_names(table: str, layer: Layer, keys: list[int], is_needed: bool) -> dict[int, str]:
    """Empty, with a warning, if the table cannot be used and nothing `is_needed` of it."""
    try:
        listed = read_names(table)
        check_numbering(table, listed, keys, layer.labels)
    except InputError as error:
        if is_needed:
            raise
        warn(table, f"It does not name the atlas's regions. {error.problem} {error.remedy}")
        return {}
    if 0 in listed and 0 not in keys and not is_background(0, listed[0]):
        warn(table, f"Its region '{listed[0]}' is left out, as the label 0 is the background.")
    return listed


def _labels(atlas: str, layers: list[Layer], options: RoiOptions) -> list[_Label]:
    keys_of_layers = [_keys(layer) for layer in layers]
    remedy = "Give an atlas with fewer regions. To decode around every voxel, use `searchlight`."
    check_limit(atlas, sum(map(len, keys_of_layers)), MAX_REGIONS, "labels", remedy)
    labels = []
    for number, (layer, keys) in enumerate(zip(layers, keys_of_layers, strict=True)):
        table = _table_of(layer, atlas)
        is_needed = not layer.labels and not all(map(str.isdigit, options.regions or ()))
        listed = _listed_names(table, layer, keys, is_needed) if table else {}
        for key in keys:
            name = listed.get(key) or layer.labels.get(key)
            unnamed_in = table if table and listed and not name else ""
            labels.append(_Label(number, key, name or str(key), layer.side, unnamed_in))
    return labels


def _chosen_labels(atlas: str, options: RoiOptions, labels: list[_Label]) -> list[_Label]:
    by_name: dict[str, list[_Label]] = {}
    by_key: dict[int, list[_Label]] = {}
    for label in labels:
        by_key.setdefault(label.key, []).append(label)
        for name in dict.fromkeys([label.name, label.sided_name]):
            by_name.setdefault(name, []).append(label)
    if options.regions:
        # A region that has a name still answers to its number.
        known = {str(key): own for key, own in by_key.items()} | by_name
        check_names(atlas, "region", [n for n in options.regions if n not in known], list(by_name))
        return list(dict.fromkeys(label for name in options.regions for label in known[name]))
    if absent := [key for key in options.labels or () if key not in by_key]:
        remedy = f"Choose `labels` from {list(by_key)[:200]}."
        raise InputError(atlas, f"The atlas has no label {absent}.", remedy)
    if options.labels:
        return [label for key in dict.fromkeys(options.labels) for label in by_key[key]]
    if 0 in by_key:
        warn(
            atlas,
            f"Its label 0 is named '{by_key[0][0].name}', and so is taken as a region. If it is "
            "the background, list the others under `labels` or `regions`.",
        )
    return labels


def _region_names(atlas: str, labels: list[_Label]) -> list[str]:
    """The plainest spelling that tells the regions apart."""
    if unnamed := [label for label in labels if label.unnamed_in]:
        keys = listing([label.sided_key for label in unnamed])
        warn(unnamed[0].unnamed_in, f"It has no name for these labels of the atlas: {keys}.")
    names = [label.name for label in labels]
    if len(set(names)) == len(names):
        return names
    names = [label.sided_name for label in labels]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        warn(atlas, f"Several labels are named '{twice[0]}', so all go by their numbers.")
        return [label.sided_key for label in labels]
    return names


def _counted(layer: Layer, counts: dict[int, int]) -> Array:
    """The layer with `counts[key]` in place of each key, and 0 for every other value."""
    if not counts:
        return np.zeros(layer.values.shape, np.int32)
    keys = np.array(sorted(counts))
    indices = np.array([counts[key] for key in keys], np.int32)
    values = layer.values.round()
    nearest = np.searchsorted(keys, values).clip(max=len(keys) - 1)
    return np.where(keys[nearest] == values, indices[nearest], 0)


def _read_atlas(atlas: str, grid: Geometry | None) -> list[Layer]:
    """A volume stays on its own grid, unless the runs are grayordinates."""
    if grid is None or isinstance(grid, Grid):
        volume = read_labels(atlas)[0]
        return [Layer(atlas, volume, volume)]
    return read_layers(atlas, grid)


def region_names(options: RoiOptions, grid: Geometry | None = None) -> list[str]:
    """Those that `of_atlas` gives, without laying the atlas on volumes."""
    atlas = str(options.atlas)
    labels = _labels(atlas, _read_atlas(atlas, grid), options)
    return _region_names(atlas, _chosen_labels(atlas, options, labels))


def of_atlas(options: RoiOptions, grid: Geometry) -> Part:
    """A label that both hemispheres' files have is two regions."""
    atlas = str(options.atlas)
    layers = _read_atlas(atlas, grid)
    chosen = _chosen_labels(atlas, options, _labels(atlas, layers, options))
    counts: list[dict[int, int]] = [{} for _ in layers]
    for index, label in enumerate(chosen, 1):
        counts[label.layer][label.key] = index
    regions = np.max(list(map(_counted, layers, counts)), axis=0)
    if isinstance(grid, Grid):
        source = read_grid(atlas)
        _warn_if_out_of_view(atlas, regions > 0, source, grid)
        regions = resample(regions, source, grid, "nearest").astype(np.int32)
    return Part(regions, _region_names(atlas, chosen))
