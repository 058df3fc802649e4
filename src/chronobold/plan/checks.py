"""What can be refused before any job, once the config and the dataset are both known."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from chronobold.errors import InputError, raise_all
from chronobold.folds.schemes import check_scheme
from chronobold.ingest.sources import RunSource

if TYPE_CHECKING:
    from chronobold.plan.study_plan import Plan

_NATIVE_SPACES = {"", "T1w", "T2w", "anat", "func", "orig", "individual", "scanner", "boldref"}


def check_plan(plan: "Plan") -> None:
    """Raise every problem at once, and note in the inventory which runs need resampling."""
    errors = []
    for unit in plan.units:
        runs = plan.runs(unit)
        try:
            check_scheme(unit, plan.run_keys(unit), sum(r.n_trials for r in runs), plan.config.cv)
            _check_classes(unit, runs)
            _align_grids(plan, runs)
        except InputError as error:
            errors.append(error)
    errors += _missing_images(plan)
    raise_all(errors)


def _check_classes(unit: str, runs: Sequence[RunSource]) -> None:
    classes = sorted({name for run in runs for name in run.classes})
    if len(classes) < 2:
        raise InputError(
            unit,
            f"Decoding needs two classes, and these runs have {classes}.",
            "Check `events.classes`, or list the participant under `exclude`.",
        )


def _same_grid(one: RunSource, other: RunSource) -> bool:
    rows = zip(one.affine, other.affine, strict=True)
    close = all(abs(a - b) <= 1e-3 for pair in rows for a, b in zip(*pair, strict=True))
    return close and one.shape[:3] == other.shape[:3]


def _align_grids(plan: "Plan", runs: Sequence[RunSource]) -> None:
    first, inventory = runs[0], plan.inventory
    moved = [run for run in runs if not _same_grid(run, first)]
    if len({run.subject for run in runs}) > 1 and first.space in _NATIVE_SPACES:
        if strangers := [run for run in moved if run.subject != first.subject]:
            raise InputError(
                strangers[0].bold,
                f"Its grid differs from that of {first.bold}, and neither is in a template space, "
                "so the subjects' voxels do not correspond.",
                "Decode across subjects in a template, such as `space: MNI152NLin2009cAsym`.",
            )
        inventory.warnings.append(
            "The images name no template space. Decoding across subjects takes their voxels to "
            "correspond because their grids are equal."
        )
    inventory.references |= {run.name: first.bold for run in moved}
    if moved:
        inventory.warnings.append(
            f"Resampled to the grid of {first.name}, by their headers alone: "
            f"{', '.join(run.name for run in moved[:5])}{' and more' if moved[5:] else ''}."
        )


def _missing_images(plan: "Plan") -> list[InputError]:
    paths = {
        path
        for unit in plan.units
        for roi in plan.rois
        for path in plan.roi_options(unit, roi).paths
    }
    if mask := plan.config.preprocess.brain_mask:
        paths |= {plan.resolve(mask, subject) for subject in plan.inventory.subjects}
    return [
        InputError(
            path,
            "The config names this image, and it is missing or empty.",
            f"Correct the path. A relative one starts at {os.getcwd()}.",
        )
        for path in sorted(paths)
        if not (os.path.isfile(path) and os.path.getsize(path))
        and (plan.config.bids_dir or not path.startswith(plan.bids_dir))
    ]
