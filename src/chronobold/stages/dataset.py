"""Where the dataset comes from, and which of its files each of the first stages reads."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace

from chronobold.datasets.atlas_tables import find_table
from chronobold.datasets.bids.xcpd import outliers_file
from chronobold.datasets.options import SourceFiles
from chronobold.datasets.rois import shared_mask_names
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.io.formats import both_hemispheres, hemisphere_files, stem_of
from chronobold.io.layout import digest
from chronobold.stages.stage import Plan, Stage

# Beside an image: its labels, its sidecar, or the rest of a format that takes several files.
_COMPANIONS = (".tsv", ".json", ".hdr", ".img", ".mat", ".HEAD", ".BRIK")
_COMPRESSIONS = ("", ".gz", ".bz2", ".zst")


def source_files(plan: Plan, stage: str, unit: str) -> dict[str, SourceFiles]:
    """By run name, only those that the stage reads, so that no other can rerun it."""
    mask, files = plan.config.preprocess.brain_mask, {}
    for run in plan.runs(unit):
        if stage == "ingest":
            files[run.name] = SourceFiles(
                run.bold, run.sidecars, confounds=run.confounds, events=run.events
            )
            continue
        files[run.name] = SourceFiles(
            run.bold,
            run.sidecars,
            plan.resolve(mask, run.subject) if mask else run.mask,
            run.confounds,
            run.confounds_sidecar,
            plan.inventory.references.get(run.name),
        )
    return files


def beside_image(plan: Plan, bold: str) -> list[str]:
    """What is read with a run's image: both hemispheres, and XCP-D's list of censored scans."""
    hemispheres = both_hemispheres(bold) if plan.kind == "surface" else ()
    return [*hemispheres, *paths_in([outliers_file(bold)])]


def files_of_runs(plan: Plan, stage: str, unit: str) -> list[str]:
    """All that the stage reads for the unit, each once."""
    runs = source_files(plan, stage, unit).values()
    paths = paths_in([each for run in runs for each in vars(run).values()])
    paths += [path for run in runs for path in beside_image(plan, run.bold)]
    for reference in paths_in(run.reference for run in runs if plan.kind != "volume"):
        paths += paths_in([outliers_file(reference)])
    if plan.config.preprocess.brain_mask:
        paths = [each for path in paths for each in hemisphere_files(path)]
        paths += with_companions(plan, paths_in([run.mask for run in runs]))
    return list(dict.fromkeys(paths))


def files_of_roi(plan: Plan, unit: str, roi: str) -> list[str]:
    return with_companions(plan, plan.roi_options(unit, roi).paths)


def mask_names(plan: Plan, roi: str) -> list[str]:
    return shared_mask_names(plan.config.rois[plan.all_rois[roi]].mask or [])


def spelling_of_masks(plan: Plan, unit: str, roi: str) -> str | None:
    """Masks that share a name lend their regions their whole paths, which must then count."""
    masks = plan.roi_options(unit, roi).mask or []
    names = {stem_of(path) for path in masks}
    return digest(masks) if len(names) < len(masks) else None


def paths_in(entries: Iterable[object]) -> list[str]:
    """Each once, of entries that are a path, a tuple of paths, or anything else."""
    flat = (path for entry in entries for path in (entry if isinstance(entry, tuple) else [entry]))
    return list(dict.fromkeys(path for path in flat if path and isinstance(path, str)))


def with_companions(plan: Plan, images: list[str]) -> list[str]:
    """The images, and the files that exist beside them and may be read with them."""
    beside = (
        os.path.join(os.path.dirname(image), stem_of(image)) + ending + compression
        for image in images
        if not plan.makes(image)
        for ending in _COMPANIONS
        for compression in _COMPRESSIONS
    )
    files = [each for path in images for each in hemisphere_files(path)]
    tables = paths_in(find_table(path) for path in (*files, *images) if not plan.makes(path))
    return list(dict.fromkeys([*files, *filter(os.path.isfile, beside), *tables]))


@dataclass(frozen=True)
class Simulation:
    options: SimulationOptions
    seed: int


def _simulation(plan: Plan, _: str) -> Simulation:
    # A subject's data do not depend on how many others there are.
    options = plan.config.simulation
    return Simulation(replace(options, n_subjects=1), plan.config.seed)


STAGE = Stage(settings={"simulate": _simulation})
