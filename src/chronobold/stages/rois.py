"""The ROI job: a mask on the data's grid with its regions, and which file took the other voxels."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import InputError, warn_of_data
from chronobold.core.space import Geometry, Grid, Regions
from chronobold.datasets import roi_parts
from chronobold.datasets.atlases import listing, named_regions, named_structures, read_values
from chronobold.datasets.masks import resample
from chronobold.datasets.roi_parts import MAX_LOSS, Part
from chronobold.datasets.rois import RoiOptions
from chronobold.io.files import read_json
from chronobold.io.layout import MASK, OUTSIDE_MASK, OUTSIDE_SERIES, SERIES, SIDECAR
from chronobold.io.maps import read_image, with_extension, write_image
from chronobold.io.matrices import mask_of
from chronobold.io.nifti import read_volume
from chronobold.io.results import write_csv
from chronobold.stages.stage import Stage


@dataclass(frozen=True, eq=False)
class AvailableVoxels:
    """`common` (x, y, z) is in every run's brain mask. `recorded` adds what only a computed mask
    leaves out, and `in_any_run` has the voxels that any run recorded. `runs` are the cleaned
    series' files.
    """

    common: Array
    recorded: Array
    in_any_run: Array
    grid: Geometry
    runs: Sequence[str] = ()

    def blame(self, lost: Array) -> dict[str, int]:
        """How many of the voxels `lost` each of the user's files leaves out, the worst first."""
        counts: dict[str, int] = {}
        for path in self.runs if lost.any() else ():
            if count := int((lost & ~_recorded(path, mask_of(path))).sum()):
                cause = _cause(path)
                counts[cause] = max(count, counts.get(cause, 0))
        return dict(sorted(counts.items(), key=lambda item: -item[1]))


def _recorded(series: str, mask: Array) -> Array:
    has_outside = os.path.exists(series.removesuffix(SERIES) + OUTSIDE_SERIES)
    return mask | mask_of(series, OUTSIDE_MASK) if has_outside else mask


def _cause(path: str) -> str:
    run = read_json(path.removesuffix(SERIES) + SIDECAR)
    flat = f"flat or missing values in {run.get('Image', os.path.basename(path))}"
    if not run.get("BrainMask"):
        return flat
    return f"{run['BrainMask']} or {flat}" if run["DroppedVoxels"] else str(run["BrainMask"])


def read_brain(runs: Sequence[str]) -> AvailableVoxels:
    """From the brain masks of the cleaned runs, whose series' files are given."""
    masks = [with_extension(path.removesuffix(SERIES) + MASK) for path in runs]
    grid = read_image(masks[0])[1]
    common, recorded = np.ones(grid.shape, bool), np.ones(grid.shape, bool)
    in_any_run = np.zeros(grid.shape, bool)
    for series, path in zip(runs, masks, strict=True):
        volume, other = read_image(path)
        if not other.matches(grid):
            raise InputError(path, f"Its grid differs from that of {masks[0]}.", "Clean it again.")
        own = _recorded(series, volume > 0)
        common &= volume > 0
        recorded &= own
        in_any_run |= own
    return AvailableVoxels(common, recorded, in_any_run, grid, runs)


def warn_of_little_overlap(brain: AvailableVoxels) -> None:
    sizes = {path: int(mask_of(path).sum()) for path in brain.runs}
    if sizes and brain.common.sum() < 0.7 * max(sizes.values()):
        smallest = min(sizes, key=sizes.__getitem__)
        run = read_json(smallest.removesuffix(SERIES) + SIDECAR)
        source = run.get("BrainMask") or f"computed from {run.get('Image', 'its run')}"
        warn_of_data(
            f"The runs have only {brain.common.sum()} {brain.grid.noun} in common, of up to "
            f"{max(sizes.values())} in one run. The smallest brain mask, of {sizes[smallest]}, is "
            f"{source}. Check it, and that the runs are aligned."
        )


# Runs should differ by less than a template's ROI overhangs a brain.
_MAX_LOSS_TO_SOME_RUNS = 0.1


@dataclass(frozen=True, eq=False)
class Roi:
    """`regions` (x, y, z) is 0 outside, and counts the regions in `names` from 1.

    `n_lost` has each region's voxels that were given and are not in every run or, where each is
    scored, went to another region. `lost_to` has the files that leave out most of the ROI.
    """

    regions: Array
    names: list[str]
    grid: Geometry
    n_lost: list[int]
    lost_to: str


def _parts(options: RoiOptions, grid: Geometry, mask_names: Sequence[str]) -> list[Part]:
    parts = []
    if options.atlas:
        parts.append(roi_parts.of_atlas(options, grid))
    elif isinstance(grid, Regions):
        parts.append(Part(*named_regions(grid, options.regions)))
    if options.structures:
        parts.append(Part(*named_structures(grid, options.structures)))
    if options.spheres and isinstance(grid, Grid):
        parts.append(roi_parts.of_spheres(options.spheres, options.radius_mm, grid))
    if options.mask:
        parts.append(roi_parts.of_masks(options, grid, mask_names))
    return parts


def _dividing(parts: list[Part], options: RoiOptions, grid: Geometry) -> Part | None:
    """The part that gives the regions: the first that has several."""
    if with_regions := [part for part in parts if len(part.names) > 1]:
        return with_regions[0]
    # A subject's own atlas may hold one label, which must be pooled with the others' by its name.
    is_whole_atlas = options.each and options.atlas and not (options.labels or options.regions)
    return parts[0] if is_whole_atlas or isinstance(grid, Regions) else None


def build_roi(
    name: str,
    options: RoiOptions,
    brain: AvailableVoxels,
    t_map: str = "",
    mask_names: Sequence[str] = (),
) -> Roi:
    """`t_map` is the file of its localiser's contrast, and `mask_names` name its masks' regions."""
    grid = brain.grid
    parts = _parts(options, grid, mask_names)
    dividing = _dividing(parts, options, grid)
    asked = np.ones(grid.shape, bool)
    for part in parts:
        asked &= part.regions > 0
    strength = _strength(options.map, t_map, grid)
    if strength is not None:
        asked &= _strongest(strength, options, brain.common)
    for axis, limits in enumerate((options.x_mm, options.y_mm, options.z_mm)):
        if limits and isinstance(grid, Grid):
            along = grid.coordinates()[..., axis]
            asked &= along >= (-np.inf if limits[0] is None else limits[0])
            asked &= along <= (np.inf if limits[1] is None else limits[1])
    # Limits and a fraction of the brain say which part of the brain; the others name voxels.
    if not parts and (options.top_fraction is not None or (options.map_threshold or 0) <= 0):
        warn_of_little_overlap(brain)
        asked &= brain.common
    candidates = asked & brain.recorded
    if options.n_voxels and strength is not None:
        within = dividing.regions if dividing and options.each else asked
        asked = _highest(name, strength, within * candidates, options.n_voxels)
    inside = asked & brain.recorded
    lost_to = _described(brain.blame(asked & ~inside))
    if not inside.any():
        raise InputError(
            ", ".join(options.paths) or f"rois.{name}",
            f"The ROI '{name}' has no voxel inside the brain mask that the runs share."
            + (f" Its {asked.sum()} voxels are lost to {lost_to}." if lost_to else ""),
            "Check that it lies in the same space as the images, and its thresholds and limits.",
        )
    dividing = dividing or Part(asked, [name])
    labelled, names = dividing.regions, dividing.names
    present = np.unique(labelled[inside]).astype(int)
    # A table's regions that a mask or a map leaves out were never asked for.
    meant = labelled[asked] if isinstance(grid, Regions) else np.arange(len(names) + 1)
    lost = [names[index - 1] for index in np.setdiff1d(meant, [0, *present])]
    if lost:
        what = "voxel" if isinstance(grid, Grid) else "data"
        warn_of_data(f"The ROI '{name}' has no {what} in these regions: {listing(lost)}.")
    _warn_of_losses(name, np.where(asked, labelled, 0), names, brain, lost_to)
    regions = np.where(inside, np.searchsorted(present, labelled) + 1, 0).astype(np.int32)
    n_lost = np.bincount(labelled[asked & ~inside], minlength=len(names) + 1)[present]
    kept = [names[index - 1] for index in present]
    if options.each and any(n_ceded := _count_ceded(name, dividing, kept, candidates, grid.noun)):
        n_lost += n_ceded
        lost_to = ", ".join(filter(None, [lost_to, f"overlapping regions ({sum(n_ceded)})"]))
    return Roi(regions, kept, grid, n_lost.tolist(), lost_to)


def _count_ceded(name: str, part: Part, kept: list[str], candidates: Array, noun: str) -> list[int]:
    """For each of the regions `kept`, the `candidates` (x, y, z) that went to another region."""
    counts = [int(candidates.flat[part.ceded.get(region, [])].sum()) for region in kept]
    if any(counts):
        losses = [f"{region} loses {n}" for region, n in zip(kept, counts, strict=True) if n]
        warn_of_data(
            f"The regions of the ROI '{name}' overlap, and shared {noun} go to one region only: "
            f"{listing(losses)}. To score such a region whole, make it an ROI of its own."
        )
    return counts


def _described(counts: dict[str, int]) -> str:
    shown = [f"{cause} ({count})" for cause, count in list(counts.items())[:3]]
    return ", ".join(shown) + (f" and {len(counts) - 3} more" if len(counts) > 3 else "")


def _warn_of_losses(
    name: str, asked: Array, names: list[str], brain: AvailableVoxels, lost_to: str
) -> None:
    """`asked` (x, y, z) has the regions as they were given."""
    given, somewhere, kept, in_brain = (
        np.bincount(asked[where], minlength=len(names) + 1)[1:]
        for where in (asked > 0, brain.in_any_run, brain.recorded, brain.common)
    )
    n_given, n_kept = given.sum(), kept.sum()
    halved = [names[i] for i in np.flatnonzero((kept > 0) & (2 * kept < somewhere))]
    if (
        n_kept < (1 - MAX_LOSS) * n_given
        or n_kept < (1 - _MAX_LOSS_TO_SOME_RUNS) * somewhere.sum()
        or halved
    ):
        worst = f" Less than half is left of {listing(halved)}." if halved and names[1:] else ""
        warn_of_data(
            f"The ROI '{name}' keeps {n_kept} of its {n_given} {brain.grid.noun}. The others are "
            f"lost to {lost_to or 'the brain mask'}.{worst} Check that it lies in the runs' space; "
            "to keep more, give a wider `preprocess.brain_mask`, or list a poor run under "
            "`exclude`."
        )
    if 2 * in_brain.sum() < n_kept:
        warn_of_data(
            f"{n_kept - in_brain.sum()} of the {n_kept} voxels of the ROI '{name}' are as dark as "
            "the background in some run. They are decoded. Check that it lies in the runs' space."
        )


def save_roi(roi: Roi, mask: str, regions: str, names: str) -> None:
    write_image(mask, roi.regions > 0, roi.grid)
    write_image(regions, roi.regions, roi.grid)
    sizes = np.bincount(roi.regions.ravel())
    rows = [
        {"index": index, "name": name, "n_voxels": sizes[index]}
        | {"n_lost": n_lost, "lost_to": roi.lost_to if n_lost else ""}
        for index, (name, n_lost) in enumerate(zip(roi.names, roi.n_lost, strict=True), 1)
    ]
    write_csv(names, rows)


def _strength(path: str | None, t_map: str, grid: Geometry) -> Array | None:
    """The values of the user's map or of the localiser's, in the places of `grid`."""
    if path and not isinstance(grid, Grid):
        return read_values(path, grid)
    if not (path or t_map):
        return None
    values, source = read_volume(path) if path else read_image(t_map)
    if isinstance(grid, Grid) and isinstance(source, Grid):
        return resample(np.nan_to_num(values.astype(float)), source, grid, "linear")
    if isinstance(grid, Regions) and isinstance(source, Regions):
        return np.nan_to_num(grid.take(values, source))
    if not grid.matches(source):
        problem = f"The localiser has {source}, and the decoded runs have {grid}."
        raise InputError(t_map, problem, "Choose a `space` and `den` that both tasks have.")
    return values


def _highest(name: str, values: Array, regions: Array, count: int) -> Array:
    """The `count` highest `values` in each of the `regions`, which are counted from 1."""
    keep, fewest = np.zeros(regions.size, bool), count
    for region in np.unique(regions[regions > 0]):
        places = np.flatnonzero(regions == region)
        keep[places[np.argsort(-values.ravel()[places], kind="stable")[:count]]] = True
        fewest = min(fewest, len(places))
    if fewest < count:
        warn_of_data(f"The ROI '{name}' asks for {count} voxels, and finds as few as {fewest}.")
    return keep.reshape(regions.shape)


def _strongest(values: Array, options: RoiOptions, brain: Array) -> Array:
    keep = values > (0 if options.map_threshold is None else options.map_threshold)
    if options.top_fraction is not None and brain.any():
        count = max(1, round(options.top_fraction * int(brain.sum())))
        keep &= values >= np.sort(values[brain])[-count]
    return keep


STAGE = Stage(
    settings={"rois": lambda plan, roi: plan.all_rois[roi]},
    notes=lambda plan: plan.roi_files("rois", "notes.csv", plan.all_rois),
    drawn=lambda plan: [
        path
        for suffix in ("dseg.csv", f"mask{plan.map_extension}")
        for path in plan.roi_files("rois", suffix, plan.all_rois)
    ],
)
