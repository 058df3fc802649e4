"""Where the dataset comes from, and which of its files each of the first stages reads."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from chronobold.datasets.atlas_tables import find_table
from chronobold.datasets.bids.xcpd import outliers_file
from chronobold.datasets.options import BetaFiles, SourceFiles
from chronobold.datasets.rois import shared_mask_names
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.io.formats import both_hemispheres, hemisphere_files, kind_of, stem_of
from chronobold.io.layout import OutputLayout, digest, resolved
from chronobold.stages.stage import Plan, Stage

if TYPE_CHECKING:
    from chronobold.datasets.bids.discovery import Discovery
    from chronobold.datasets.bids.survey import Inspected
    from chronobold.stages.config import Config

# Beside an image: its labels, its sidecar, or the rest of a format that takes several files.
_COMPANIONS = (".tsv", ".json", ".hdr", ".img", ".mat", ".HEAD", ".BRIK")
_HALVES = {".img": (".hdr", ".mat"), ".HEAD": (".BRIK", ".BRIK.gz", ".BRIK.bz2")}
_COMPRESSIONS = ("", ".gz", ".bz2", ".zst")


def source_files(plan: Plan, stage: str, unit: str) -> dict[str, SourceFiles]:
    """By run name, only those that the stage reads, so that no other can rerun it."""
    mask, files = plan.config.preprocess.brain_mask, {}
    for run in plan.runs(unit):
        if run.betas:
            given = plan.resolve(mask, run.subject) if mask else None
            whole = SourceFiles(run.bold, mask=given, betas=run.betas)
            counted = replace(run.betas, paths=(), volumes=(), reference=None)
            files[run.name] = (
                SourceFiles("", events=run.events, betas=counted) if stage == "ingest" else whole
            )
            continue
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


def _references(config: "Config", subject: str) -> list[str]:
    """The config's volumes for a subject, with any brain mask first."""
    rois = [roi for each in (config, *config.analyses.values()) for roi in each.rois.values()]
    named = [config.preprocess.brain_mask, *(path for roi in rois for path in roi.paths)]
    paths = [resolved(path, subject, str(config.bids_dir), "") for path in named if path]
    return [path for path in paths if kind_of(path) == "volume"]


def find_first_level(config: "Config", known: "Inspected | None" = None) -> "Discovery":
    """The runs of betas. Their tables are written into the output folder, for the jobs to read."""
    from chronobold.datasets.first_level.discovery import find_betas, inspected

    folder = OutputLayout(config.output_dir).top(".chronobold/first_level")
    found, geometries = find_betas(config.first_level, config, partial(_references, config), folder)
    if known is not None:
        known |= {run.name: inspected(run, geometries[run.name]) for run in found.runs}
    return found


def beta_files(betas: BetaFiles) -> list[str]:
    """With the other halves of `.img`, `.HEAD` and the left hemisphere's files."""
    found = []
    for path in dict.fromkeys(betas.paths):
        stem, ending = os.path.splitext(path)
        others = [stem + other for other in _HALVES.get(ending, ())]
        found += (
            [*both_hemispheres(path)]
            if ending == ".gii"
            else [path, *filter(os.path.isfile, others)]
        )
    return found


def files_of_runs(plan: Plan, stage: str, unit: str) -> list[str]:
    """All that the stage reads for the unit, each once."""
    runs = source_files(plan, stage, unit).values()
    paths = paths_in([each for run in runs for each in vars(run).values()])
    paths += [path for run in runs if not run.betas for path in beside_image(plan, run.bold)]
    paths += [path for run in runs if run.betas for path in beta_files(run.betas)]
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
