"""The ROI job: a mask on the data's grid, with its regions."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chronobold.arrays import Array
from chronobold.errors import InputError, warn_of_data
from chronobold.io.nifti import Grid, read_volume, write_image
from chronobold.io.results import write_csv
from chronobold.io.text import read_text
from chronobold.preprocess.masks import read_mask
from chronobold.preprocess.spatial import resample
from chronobold.rois.options import RoiOptions


@dataclass(frozen=True, eq=False)
class Roi:
    """`regions` (x, y, z) is 0 outside, and counts the regions in `names` from 1."""

    regions: Array
    names: list[str]
    grid: Grid


def common_brain(masks: Sequence[str]) -> tuple[Array, Grid]:
    """The voxels that every run has."""
    first, grid = read_volume(masks[0])
    brain, largest = first > 0, int((first > 0).sum())
    for path in masks[1:]:
        volume, other = read_volume(path)
        if not other.matches(grid):
            raise InputError(path, f"Its grid differs from that of {masks[0]}.", "Clean it again.")
        brain &= volume > 0
        largest = max(largest, int((volume > 0).sum()))
    if brain.sum() < 0.7 * largest:
        warn_of_data(
            f"The runs have only {brain.sum()} voxels in common, of up to {largest} in one run. "
            "Check that they are aligned."
        )
    return brain, grid


def build_roi(name: str, options: RoiOptions, brain: Array, grid: Grid) -> Roi:
    inside = brain.copy()
    parts: list[tuple[Array, list[str]]] = []  # the first part that is divided gives the regions
    if options.atlas:
        parts.append(_atlas(options.atlas, options.labels, grid))
    if options.spheres:
        parts.append(_spheres(options.spheres, options.radius_mm, grid))
    if options.mask:
        parts.append(_masks(options.mask, options.threshold, grid))
    for labelled, _ in parts:
        inside &= labelled > 0
    if options.map:
        inside &= _strongest(options.map, options, brain, grid)
    for axis, limits in enumerate((options.x_mm, options.y_mm, options.z_mm)):
        if limits:
            along = grid.coordinates()[..., axis]
            inside &= along >= (-np.inf if limits[0] is None else limits[0])
            inside &= along <= (np.inf if limits[1] is None else limits[1])
    if not inside.any():
        raise InputError(
            ", ".join(options.paths) or f"rois.{name}",
            f"The ROI '{name}' has no voxel inside the brain mask that the runs share.",
            "Check that it lies in the same space as the images, and its thresholds and limits.",
        )
    labelled, names = next((part for part in parts if len(part[1]) > 1), (inside, [name]))
    present = np.unique(labelled[inside]).astype(int)
    lost = [each for index, each in enumerate(names, 1) if index not in present]
    if lost:
        warn_of_data(f"The ROI '{name}' has no voxel in these regions: {', '.join(lost)}.")
    regions = np.where(inside, np.searchsorted(present, labelled) + 1, 0).astype(np.int32)
    return Roi(regions, [names[index - 1] for index in present], grid)


def save_roi(roi: Roi, mask: str, regions: str, names: str) -> None:
    write_image(mask, roi.regions > 0, roi.grid.affine)
    write_image(regions, roi.regions, roi.grid.affine)
    sizes = np.bincount(roi.regions.ravel())
    rows = [
        {"index": index, "name": name, "n_voxels": sizes[index]}
        for index, name in enumerate(roi.names, 1)
    ]
    write_csv(names, rows)


def _stem(path: str) -> str:
    return Path(path).name.removesuffix(".gz").removesuffix(".nii")


def _masks(paths: Sequence[str], threshold: float | None, grid: Grid) -> tuple[Array, list[str]]:
    masks = np.array([read_mask(path, grid, threshold) for path in paths])
    shared = int((masks.sum(axis=0) > 1).sum())
    if shared:
        warn_of_data(
            f"{shared} voxels lie in several of the masks; each goes to the first that has it."
        )
    names = [_stem(path) for path in paths]
    labelled = np.where(masks.any(axis=0), masks.argmax(axis=0) + 1, 0)
    return labelled, names if len(set(names)) == len(names) else list(paths)


def _atlas(path: str, labels: list[int] | None, grid: Grid) -> tuple[Array, list[str]]:
    volume, source = read_volume(path)
    volume = np.nan_to_num(volume.astype(float))
    if not np.allclose(volume, volume.round(), atol=0.01):
        raise InputError(
            path, "An atlas must hold whole numbers, and this does not.", "Use it as a `mask`."
        )
    found = [int(value) for value in np.unique(volume.round()) if value]
    wanted = list(dict.fromkeys(labels or found))
    if absent := [label for label in wanted if label not in found]:
        raise InputError(
            path, f"The atlas has no label {absent}.", f"Choose `labels` from {found[:200]}."
        )
    on_grid = resample(volume.round(), source, grid, "nearest")
    labelled = np.zeros(grid.shape, np.int32)
    for index, label in enumerate(wanted, 1):
        labelled[on_grid == label] = index
    known = _atlas_names(Path(path).with_name(_stem(path) + ".tsv"))
    names = [known.get(str(label), str(label)) for label in wanted]
    return labelled, names if len(set(names)) == len(names) else [str(each) for each in wanted]


def _atlas_names(table: Path) -> dict[str, str]:
    """Names by label, from a BIDS segmentation's table."""
    rows = [line.split("\t") for line in read_text(table).splitlines()] if table.is_file() else []
    if not rows or not {"index", "name"} <= set(rows[0]):
        return {}
    index, name = rows[0].index("index"), rows[0].index("name")
    return {row[index].strip(): row[name].strip() for row in rows[1:] if len(row) == len(rows[0])}


def _spheres(
    centres: Sequence[Sequence[float]], radius_mm: float, grid: Grid
) -> tuple[Array, list[str]]:
    """Where spheres overlap, a voxel goes to the nearest centre."""
    places = grid.coordinates()
    labelled, nearest = np.zeros(grid.shape, np.int32), np.full(grid.shape, radius_mm + 1e-6)
    for index, centre in enumerate(centres, 1):
        distance = np.linalg.norm(places - centre, axis=-1)
        labelled[distance < nearest] = index
        nearest = np.minimum(nearest, distance)
    return labelled, [f"({', '.join(f'{value:g}' for value in centre)})" for centre in centres]


def _strongest(path: str, options: RoiOptions, brain: Array, grid: Grid) -> Array:
    volume, source = read_volume(path)
    values = resample(np.nan_to_num(volume.astype(float)), source, grid, "linear")
    keep = values > (0 if options.map_threshold is None else options.map_threshold)
    if options.top_fraction is not None and brain.any():
        count = max(1, round(options.top_fraction * int(brain.sum())))
        keep &= values >= np.sort(values[brain])[-count]
    return keep
