"""What is refused before any job because the runs are, or are not, volumes."""

import os
import warnings
from collections.abc import Iterator, Sequence

from chronobold.core.errors import DataWarning, InputError
from chronobold.core.space import KINDS, Grid, Regions
from chronobold.datasets.options import RunSource
from chronobold.datasets.rois import RoiOptions
from chronobold.io.formats import hemisphere_files, kind_of
from chronobold.stages.plan import Plan


def misfit_errors(plan: Plan) -> list[InputError]:
    return [
        InputError(key, f"It needs {needed}, and the runs hold {KINDS[plan.kind].noun}.", remedy)
        for key, needed, remedy in _misfits(plan)
    ]


def space_errors(plan: Plan) -> list[InputError]:
    errors = misfit_errors(plan)
    if errors or plan.makes_dataset:
        return errors
    checked = set()
    for unit in plan.units:
        rois = [plan.roi_options(unit, roi) for roi in plan.all_rois]
        first, paths = plan.runs(unit)[0], [path for roi in rois for path in roi.paths]
        if mask := plan.config.preprocess.brain_mask:
            paths.append(plan.resolve(mask, first.subject))
        mesh = plan.config.mesh and plan.mesh(unit)
        if (case := (first.places, mesh, *paths)) not in checked:
            checked.add(case)
            try:
                _try_out(first, paths, rois, mesh)
            except InputError as error:
                errors.append(error)
    return errors


def _misfits(plan: Plan) -> Iterator[tuple[str, str, str]]:
    """Each setting that the runs' kind rules out, what it needs, and the remedy."""
    config, kind, grid = plan.config, plan.kind, "a grid of voxels"
    for name, roi in config.rois.items():
        if roi.structures and kind in ("volume", "regions"):
            yield f"rois.{name}.structures", "surfaces or grayordinates", "Leave it out."
        if roi.regions and not roi.atlas and kind != "regions":
            yield f"rois.{name}.regions", "an atlas or a table of regions", "Give an `atlas`."
        for key in ("spheres", "x_mm", "y_mm", "z_mm") if kind != "volume" else ():
            if getattr(roi, key):
                remedy = "Use `regions`." if kind == "regions" else "Use a `mask` or an `atlas`."
                yield f"rois.{name}.{key}", grid, remedy
    if config.mesh and kind in ("volume", "regions"):
        yield "mesh", "surfaces or grayordinates", "Leave it out."
    if kind == "volume":
        return
    for method, decoder in plan.decoders.items():
        if decoder.needs_voxels:
            yield f"methods.{plan.methods[method]}", grid, "Remove it, or choose a volume `space`."
    if config.preprocess.smoothing_fwhm_mm:
        remedy = "Leave it out. Connectome Workbench smooths along the surface."
        yield "preprocess.smoothing_fwhm_mm", grid, remedy
    if config.preprocess.downsample > 1:
        yield "preprocess.downsample", grid, "Leave it out, or choose a coarser `space`."


def _try_out(
    run: RunSource, paths: Sequence[str], rois: Sequence[RoiOptions], mesh: str | None
) -> None:
    """Lay the config's files on the run. Another check reports those that are missing."""
    if run.kind == "volume" and all(kind_of(path) == "volume" for path in paths):
        return
    from chronobold.datasets import atlases
    from chronobold.datasets.bids.series import read_geometry
    from chronobold.io.surfaces import read_meshes

    for path in paths:
        atlases.check_kind(path, run.kind)
    geometry = read_geometry(run.bold)
    if isinstance(geometry, Grid):
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the jobs give these
        for path in paths:
            if all(map(os.path.isfile, hemisphere_files(path))):
                atlases.read_layers(path, geometry)
    for roi in rois:
        if roi.structures:
            atlases.named_structures(geometry, roi.structures)
        if isinstance(geometry, Regions):
            atlases.named_regions(geometry, roi.regions)
    read_meshes(mesh, geometry)


def check_same_places(runs: Sequence[RunSource]) -> None:
    """Of runs that are decoded together. Volumes can be resampled, and regions matched by name."""
    first = runs[0]
    for run in runs:
        is_own = first.space == "fsnative" and run.subject != first.subject
        if first.kind in ("surface", "grayordinates") and (is_own or run.places != first.places):
            raise InputError(
                run.bold,
                f"Its {KINDS[run.kind].noun} ({run.shape[0]:,}) are not those of "
                f"{os.path.basename(first.bold)} ({first.shape[0]:,}).",
                "Use a `space` that the runs share, such as fsaverage5 or fsLR.",
            )
