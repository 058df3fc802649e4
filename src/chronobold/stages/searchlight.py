"""The searchlight in the plan: its maps, its jobs and their sizes, and what it refuses."""

import math
import os
from functools import cache
from typing import Any

import numpy as np

from chronobold.core.errors import InputError, suggestion
from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.core.options import option
from chronobold.core.space import KINDS
from chronobold.evaluation.questions.registry import QUESTIONS
from chronobold.evaluation.questions.rsa import RSA_BETA
from chronobold.evaluation.searchlight.options import OF_OWN_DECODER, SearchlightOptions
from chronobold.io.formats import FSAVERAGE5, hemisphere_files
from chronobold.io.layout import GROUP, slug
from chronobold.stages import resources
from chronobold.stages.rsa import check_rsa
from chronobold.stages.rsa_models import study_classes
from chronobold.stages.spheres import Joining, MapName, Searching
from chronobold.stages.stage import Plan, Stage
from chronobold.stages.tasks import (
    NO_METHOD,
    Task,
    check_tasks,
    fold_tasks,
    methods_of,
    model_tasks,
)

_MOST_PARTS = 50


def permutations(plan: Plan) -> int:
    own = plan.config.searchlight.permutations
    return int(plan.config.permutations if own is None else own)


def study_files(plan: Plan, unit: str) -> dict[str, Any]:
    """With the ROI of the centres. Without one, any serves to load the runs."""
    return plan.study_files(unit, slug(plan.config.searchlight.roi or next(iter(plan.config.rois))))


def mesh_files(plan: Plan, unit: str) -> list[str]:
    mesh = plan.mesh(unit)
    return hemisphere_files(mesh) if mesh and mesh != FSAVERAGE5 else []


def _tasks(plan: Plan, unit: str) -> list[Task]:
    config, tasks = plan.config, []
    options = config.searchlight
    for name in options.asked:
        if name == "rsa":
            models = [options.model] if options.model else list(config.rsa.models)
            tasks += model_tasks(plan, unit, models)
        elif name not in OF_OWN_DECODER or options.methods:
            tasks += fold_tasks(plan, name, methods_of(plan, name, options.methods), unit)
        else:
            named = options.named_method(config.events.predicted, config.seed)
            tasks += fold_tasks(plan, name, [named or NO_METHOD], unit)
    return tasks


@cache
def map_names(plan: Plan) -> list[MapName]:
    tasks, names = _tasks(plan, plan.units[0]), []
    has_models = len({task.model for task in tasks} - {""}) > 1
    statistics = {"decode": plan.config.events.predicted.score_column, RSA_BETA: "beta"}
    for task in tasks:
        entry, model = task.method.name, task.model * has_models
        statistic = statistics.get(task.name, getattr(task.question, "statistic", "correlation"))
        parts = {"question": task.name.replace("_", ""), "method": entry, "model": model}
        prefix = "".join(f"{key}-{slug(name)}_" for key, name in parts.items() if name)
        own = plan.config.searchlight.method if task.name in OF_OWN_DECODER else "rsa"
        about = prefix if len(tasks) > 1 else "", bool(entry), task.question.biased_by, model
        names.append(MapName(task.name, entry or own, statistic, *about))
    return names


def _sizes(plan: Plan, unit: str) -> tuple[float, float]:
    """At most about how many spheres there are, and how many features each has."""
    run, radius_mm = plan.runs(unit)[0], plan.config.searchlight.radius_mm
    if plan.kind != "volume":  # both hemispheres have about 200,000 square millimetres
        return run.shape[0], 1 + math.pi * radius_mm**2 * run.shape[0] / 2e5
    coarser = plan.config.preprocess.downsample**3
    voxel = abs(float(np.linalg.det(np.array(run.affine)[:3, :3]))) * coarser
    return math.prod(run.shape[:3]) / coarser / 2, 1 + 4.2 * radius_mm**3 / voxel


def _work_min(plan: Plan, unit: str) -> float:
    """A generous estimate for one core."""
    options, (n_spheres, size) = plan.config.searchlight, _sizes(plan, unit)
    count, n_folds = permutations(plan), plan.n_folds(unit)
    total_s = 0.0
    for name in map_names(plan):
        if name.question in ("rsa", RSA_BETA, "encoding"):
            total_s += 0.003 * max(size / 33, 1) * (1 + count)
        elif name.question != "similarity" and (name.is_entry or not options.has_own_decoder):
            is_heavy = name.is_entry and plan.method_named(name.method).build().is_heavy
            n_pairs = math.comb(len(study_classes(plan)), 2) if name.question == "pairwise" else 1
            total_s += (10 if is_heavy else 0.05) * n_folds * n_pairs * (1 + count)
        else:
            total_s += n_folds * 1e-4 * max(size / 33, 1) ** 2 * (1 + count / 20)
    return n_spheres * total_s / 60


def parts(plan: Plan, unit: str) -> list[str]:
    options = plan.config.searchlight
    by_work = math.ceil(_work_min(plan, unit) / (120 if options.is_batched else 10))
    count = options.n_parts or min(by_work, _MOST_PARTS)
    return [f"{number + 1}of{count}" for number in range(count)]


def part_file(plan: Plan, suffix: str, unit: str = "{unit}", part: str = "{part}") -> str:
    return plan.layout.of_unit("searchlight_parts", f"part-{part}_{suffix}", unit)


def folder(plan: Plan, unit: str = "{unit}") -> str:
    return plan.layout.top(f"{unit}/searchlight")


def memory_mb(plan: Plan, unit: str, attempt: int) -> int:
    """Python, a slab with its tiles, one run's pages, and the matrices of the folds' pieces."""
    runs, n_places = plan.runs(unit), _sizes(plan, unit)[0]
    cuts = plan.n_folds(unit) if plan.config.cv.is_within_run or plan.config.cv.group_by else 2
    values = n_places * max(run.shape[3] for run in runs)
    values += cuts * sum(run.shape[3] * (run.n_trials + 60) for run in runs)
    if "similarity" in plan.config.searchlight.asked:  # each labelling's weight of each pair
        values += sum(run.n_trials for run in runs) ** 2 * (permutations(plan) / 2 + 40)
    needed = 1300 + 4 * values / 2**20
    if plan.config.searchlight.delay_s == "learnt":  # from the kernel of all scans
        needed = max(needed, resources.memory_mb(plan, "unit", unit, 1))
    return int(needed * 2 ** (attempt - 1))


def runtime_min(plan: Plan, unit: str, attempt: int) -> int:
    return math.ceil((10 + _work_min(plan, unit) / len(parts(plan, unit))) * 2 ** (attempt - 1))


def _check(plan: Plan) -> list[InputError]:
    options, found = plan.config.searchlight, []
    if not options.enabled:
        return []
    if plan.kind == "regions":
        found.append(("Regions have no neighbours.", "Leave it out, or use images."))
    elif plan.kind != "volume":
        meshes = [plan.mesh(unit) for unit in plan.units]
        if not all(meshes):
            problem = f"Discs of {KINDS[plan.kind].noun} follow a mesh, and none was found."
            found.append((problem, "Set `mesh` to the midthickness surface of the runs' space."))
        elif any(w in os.path.basename(meshes[0] or "") for w in ("inflated", "sphere", "flat")):
            plan.inventory.warnings.append(
                "The searchlight measures its radius along `mesh`, whose name says that it is not "
                "the cortex's true shape. Give the midthickness surface."
            )
    if options.roi and options.roi not in plan.config.rois:
        problem = f"Its `roi` is '{options.roi}', which is not among `rois`."
        found.append((problem, suggestion(options.roi, plan.config.rois)))
    if options.model and options.model not in plan.config.rsa.models:
        problem = f"Its `model` is '{options.model}', which is not among `rsa.models`."
        found.append((problem, suggestion(options.model, plan.config.rsa.models)))
    if "rsa" in options.asked and (plan.config.cv.is_crossed or plan.units == [GROUP]):
        problem = "Distances are taken between all of one subject's runs, whatever `cv` says."
        found.append((problem, "Give `method: rsa` an analysis with `cv: run` and no selectors."))
    if "similarity" in options.asked and plan.units == [GROUP]:
        problem = "A map of `similarity` is of one subject's runs, and `cv: subject` joins them."
        found.append((problem, "Give it an analysis with `cv: run`."))
    try:
        if named := options.named_method(plan.config.events.predicted):
            named.build()
    except ValueError as error:
        found.append((f"Its decoder cannot be made: {error}.", "Correct these settings."))
    errors = [InputError("searchlight", *each) for each in found]
    errors += check_tasks(plan, "searchlight", options.asked, options.methods)
    for name in (name for name in options.asked if name in QUESTIONS and not options.methods):
        errors += check_tasks(plan, name, [name], getattr(plan.config, name).methods)
    if "rsa" in options.asked and not errors and check_rsa(plan):  # which its stage reports
        return []
    return errors or _check_methods(plan)


def _check_methods(plan: Plan) -> list[InputError]:
    errors = []
    methods = {task.method.name: task.method for task in _tasks(plan, plan.units[0])}
    for name, method in methods.items():
        decoder, features = method.build(), method.features
        if decoder.needs_regions or features.method == "supervoxel":
            problem = f"`methods.{name}` combines regions, and a sphere has none."
            errors.append(InputError("searchlight", problem, "Name other `methods` for it."))
        elif decoder.needs_shift and plan.config.label_shift.roi:
            problem = "Every sphere fits its own shift, and not `label_shift.roi`'s."
            errors.append(InputError("searchlight", problem, "Leave `label_shift.roi` out."))
    return errors


def _searching(plan: Plan, unit: str) -> Searching:
    options = plan.config.searchlight
    is_linear = options.has_own_decoder
    return Searching(
        unit=unit,
        tasks=_tasks(plan, unit),
        radius_mm=options.radius_mm,
        has_roi=bool(options.roi),
        mesh=plan.mesh(unit),
        permutations=permutations(plan),
        relabeller=plan.relabeller,
        linear=options.method if is_linear else None,
        delay_s=options.delay_s if is_linear else CANONICAL_DELAY_S,
    )


def _joining(plan: Plan, _: str) -> Joining:
    return Joining(map_names(plan), plan.config.searchlight.radius_mm, plan.inference)


def _units(plan: Plan) -> list[str]:
    return plan.units if plan.config.searchlight.enabled else []


def notes_file(plan: Plan, unit: str = "{unit}") -> str:
    return plan.layout.of_unit("searchlight_parts", "notes.csv", unit)


STAGE = Stage(
    options={"searchlight": option(SearchlightOptions(), "A score for every place of the brain.")},
    settings={"search": _searching, "searchlight": _joining},
    check=_check,
    unit_targets=lambda plan: [folder(plan, unit) for unit in _units(plan)],
    notes=lambda plan: [notes_file(plan, unit) for unit in _units(plan)],
    sections={660: "chronobold.report.searchlight:searchlight_section"},
)
