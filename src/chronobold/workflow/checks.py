"""What can be refused before any job, once the config and the dataset are both known."""

import os
import warnings
from collections.abc import Sequence

from chronobold.core.errors import DataWarning, InputError, raise_all, suggestion
from chronobold.datasets.bids.header import Header, check_complete, read_header
from chronobold.datasets.bids.participants import read_groups
from chronobold.datasets.options import RunSource
from chronobold.datasets.rois import NATIVE_SPACES, RoiOptions, space_problem
from chronobold.datasets.simulate.layout import truth_file
from chronobold.evaluation.crossing import fold_roles
from chronobold.evaluation.schemes import check_scheme, check_tested_classes
from chronobold.io.formats import hemisphere_files, kind_of
from chronobold.stages import windows
from chronobold.stages.groups import participants_file
from chronobold.stages.plan import Plan
from chronobold.stages.stage import stages
from chronobold.stages.trials import check_selectors, check_variation, place_trials, read_run
from chronobold.workflow.spaces import check_same_places, space_errors


def check_plan(plan: Plan) -> None:
    """Raise every problem at once, and note in the inventory which runs need resampling."""
    errors = []
    for unit in plan.units:
        runs = plan.runs(unit)
        try:
            check_scheme(unit, plan.run_keys(unit), sum(r.n_trials for r in runs), plan.config.cv)
            has_classes = plan.predicts_labels and not plan.config.events.target
            if has_classes or (plan.config.rsa.enabled and not plan.config.events.target):
                _check_classes(unit, runs)
            if has_classes and not plan.config.cv.is_crossed:
                classes = [run.classes for run in runs]
                check_tested_classes(unit, plan.run_keys(unit), classes, plan.config.cv)
            if not plan.name:
                _align_grids(plan, runs)
        except InputError as error:
            errors.append(error)
    if (plan.config.cv.is_crossed or plan.config.events.target) and not (
        errors or plan.makes_dataset
    ):
        errors += _check_sides(plan)
    errors += _missing_images(plan) + _check_betas(plan)
    misfits = space_errors(plan)
    errors += misfits or (_check_given_images(plan) if plan.kind == "volume" else [])
    if not errors:
        errors += _check_atlases(plan)
    errors += _too_many_regions(plan) + _check_groups(plan) + _check_contrasts(plan)
    errors += [error for stage in stages() for error in stage.check(plan)]
    raise_all(errors)


def align_grids(plan: Plan) -> None:
    """For the cleaning that several analyses have in common."""
    for unit in plan.units:
        _align_grids(plan, plan.runs(unit))


def _check_sides(plan: Plan) -> list[InputError]:
    """Make the folds that the selectors ask for, as if no scan were censored."""
    config, errors = plan.config, []
    runs = [(run.name, run.events) for unit in plan.units for run in plan.runs(unit)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        check_selectors(runs, config.cv)
    plan.inventory.warnings += [str(w.message) for w in caught if w.category is DataWarning]
    for unit in plan.units:
        keys = plan.run_keys(unit)
        try:
            pairs = zip(keys, plan.runs(unit), strict=True)
            read = (read_run(key, run.events, config.events, config.cv) for key, run in pairs)
            rows = [row for events in read for event, row in events if event.role == "trial"]
            trials = place_trials(unit, keys, rows, config.cv, target := config.events.predicted)
            folds = fold_roles(unit, keys, trials, config.cv, not target.is_continuous)
            if target.is_continuous:
                check_variation(unit, rows, folds, target)
        except InputError as error:
            errors.append(error)
            continue
        if not any("test" in roles for roles in folds) and (names := _need_accuracy(plan)):
            problem = "No test trial is of a class that is trained, so there is no accuracy."
            errors.append(InputError(unit, problem, f"Leave out what needs one: {names}."))
    return errors


def _need_accuracy(plan: Plan) -> str:
    asked = {
        "permutations": plan.config.permutations,
        "learning_curve": plan.config.learning_curve.n_repeats,
    }
    methods = [*windows.searching(plan), *windows.sweeping(plan)]
    methods += [name for name, each in plan.decoders.items() if hasattr(each, "shift_s")]
    names = [key for key in asked if asked[key]] + [f"methods.{plan.methods[m]}" for m in methods]
    return ", ".join(f"`{name}`" for name in names)


def _check_betas(plan: Plan) -> list[InputError]:
    config, errors = plan.config, []
    if not plan.inventory.has_onsets and config.inference.relabelling in ("blocks", "shift"):
        problem = "It needs the trials' order, and the betas have no onsets."
        errors.append(InputError("inference.relabelling", problem, "Leave it out."))
    in_mm = any(r.spheres or r.x_mm or r.y_mm or r.z_mm for r in config.rois.values())
    if config.first_level.glmsingle and (config.searchlight.enabled or in_mm):
        first = plan.runs(plan.units[0])[0]
        if first.betas and not first.betas.reference:
            problem = "It has no grid, which a searchlight and an ROI in millimetres need."
            remedy = "Set `preprocess.brain_mask` to an image on the grid of GLMsingle's input."
            errors.append(InputError(first.bold, problem, remedy))
    return errors


def _check_groups(plan: Plan) -> list[InputError]:
    try:
        if column := plan.config.groups.column:
            read_groups(participants_file(plan), column, plan.inventory.subjects)
    except InputError as error:
        return [error]
    return []


def _check_contrasts(plan: Plan) -> list[InputError]:
    selectors = [plan.config.features, *plan.selectors.values()]
    named = dict.fromkeys(name for selector in selectors for name in selector.contrast or ())
    errors = []
    for unit in plan.units if named else ():
        classes = sorted({name for run in plan.runs(unit) for name in run.classes})
        problem = "`features.contrast` names '{}', which is none of its decoded classes."
        errors += [
            InputError(unit, problem.format(name), suggestion(name, classes))
            for name in named
            if name not in classes
        ]
    return errors


def _check_classes(unit: str, runs: Sequence[RunSource]) -> None:
    classes = sorted({name for run in runs for name in run.classes})
    if len(classes) < 2:
        raise InputError(
            unit,
            f"Decoding needs two classes, and these runs have {classes}.",
            "Check `events.classes`, or list the participant under `exclude`.",
        )


def _align_grids(plan: Plan, runs: Sequence[RunSource]) -> None:
    first, inventory = runs[0], plan.inventory
    moved = [run for run in runs if not run.has_grid_of(first)]
    if moved and first.betas:
        problem = f"It is not on the grid of {first.bold}, and `cv: subject` decodes them together."
        raise InputError(moved[0].bold, problem, "Estimate the models in one template space.")
    if first.kind != "volume":
        check_same_places(runs)
        inventory.references |= {run.name: first.bold for run in moved}
        if moved:
            inventory.warnings.append(
                f"The regions of {moved[0].name}{' and other runs' if moved[1:] else ''} are not "
                f"those of {first.name}, or in another order. They were matched by name."
            )
        return
    if len({run.subject for run in runs}) > 1 and first.space in NATIVE_SPACES:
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


def _missing_images(plan: Plan) -> list[InputError]:
    paths = {
        path
        for unit in plan.units
        for roi in plan.all_rois
        for path in plan.roi_options(unit, roi).files
    }
    if mask := plan.config.preprocess.brain_mask:
        masks = (plan.resolve(mask, subject) for subject in plan.inventory.subjects)
        paths |= {path for mask in masks for path in hemisphere_files(mask)}
    return [
        InputError(
            path,
            "The config names this image, and it is missing or empty.",
            f"Correct the path. A relative one starts at {os.getcwd()}.",
        )
        for path in sorted(paths)
        if not (os.path.isfile(path) and os.path.getsize(path))
        and (plan.config.bids_dir or not plan.makes(path))
    ]


def _given_header(path: str) -> Header:
    header = read_header(path)
    check_complete(path, header)
    if header.shape[3] != 1:
        problem = f"It has {header.shape[3]} volumes, where one is expected."
        raise InputError(path, problem, "Save the volume that you mean as a 3D image.")
    return header


def _check_given_images(plan: Plan) -> list[InputError]:
    """Refuse the config's images that cannot be read, and warn of those in another space."""
    errors: list[InputError] = []
    warnings: list[str] = []
    users: dict[str, list[RunSource]] = {}
    for unit in plan.units:
        paths = [path for roi in plan.all_rois for path in plan.roi_options(unit, roi).paths]
        for subject in plan.subjects(unit):
            run, mask = plan.inventory.runs(subject)[0], plan.config.preprocess.brain_mask
            for path in dict.fromkeys(paths + ([plan.resolve(mask, subject)] if mask else [])):
                is_made = plan.makes_dataset and path.startswith(plan.bids_dir)
                if not is_made and os.path.isfile(path) and os.path.getsize(path):
                    users.setdefault(path, []).append(run)
    for path, runs in users.items():
        try:
            header = _given_header(path)
        except InputError as error:
            errors.append(error)
            continue
        problems = (
            space_problem(path, header, run.space, _header(plan, run), run.subject) for run in runs
        )
        problem = next(filter(None, problems), "")
        if not problem and _are_unaligned(runs):
            problem = (
                "It is laid on several participants whose runs are each in their own space. Write "
                "{subject} in its path, or choose a template `space`."
            )
        warnings += [f"{os.path.basename(path)}: {problem}"] if problem else []
    firsts = [plan.inventory.runs(subject)[0] for subject in plan.inventory.subjects]
    if _are_unaligned(firsts) or (firsts[0].space and firsts[0].space in NATIVE_SPACES):
        warnings += [
            f"rois.{name}: Its spheres are placed in each participant's own space, where a "
            "template's coordinates do not apply. For those, choose a template `space`."
            for name, options in plan.config.rois.items()
            if options.spheres
        ]
    plan.inventory.warnings += dict.fromkeys(warnings)
    return errors


def _header(plan: Plan, run: RunSource) -> Header:
    """The image itself is read only where its name leaves the space open."""
    if run.space not in NATIVE_SPACES or plan.makes_dataset or run.betas:
        return Header(run.shape, run.affine, run.tr_s, "s", 0)
    return read_header(run.bold)


def _are_unaligned(runs: Sequence[RunSource]) -> bool:
    """Of one run for each participant. Without a `space`, equal grids suggest a template."""
    first = runs[0]
    is_own = bool(first.space) or not all(run.has_grid_of(first) for run in runs)
    return len(runs) > 1 and first.space in NATIVE_SPACES and is_own


def _atlas_regions(plan: Plan, options: RoiOptions) -> list[str]:
    """The names of the regions that the ROI takes from its atlas, as in the first unit's job."""
    from chronobold.datasets.bids.series import read_geometry
    from chronobold.datasets.roi_parts import region_names

    first = plan.runs(plan.units[0])[0]
    return region_names(options, None if plan.kind == "volume" else read_geometry(first.bold))


def _can_be_read(plan: Plan, atlas: str | None) -> bool:
    """Other checks report an atlas that is missing or of another kind."""
    if not atlas or plan.makes(atlas) or (plan.makes_dataset and plan.kind != "volume"):
        return False
    if plan.kind == "volume" and kind_of(atlas) != "volume":
        return False
    return all(os.path.isfile(path) and os.path.getsize(path) for path in hemisphere_files(atlas))


def _check_atlases(plan: Plan) -> list[InputError]:
    """One unit's atlas stands for all, to keep planning quick. Each job checks its own."""
    errors: list[InputError] = []

    def caveats(options: RoiOptions) -> list[str]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            try:
                if _can_be_read(plan, options.atlas):
                    _atlas_regions(plan, options)
            except InputError as error:
                errors.append(error)
        return [str(warning.message) for warning in caught if warning.category is DataWarning]

    for roi in plan.all_rois:
        caveats(plan.roi_options(plan.units[0], roi))  # its job gives these
    searchlight = plan.config.searchlight
    if searchlight.enabled and searchlight.atlas:
        plan.inventory.warnings += caveats(RoiOptions(atlas=plan.resolve(searchlight.atlas, "")))
    return errors


def _too_many_regions(plan: Plan) -> list[InputError]:
    limits = {
        plan.methods[method]: limit
        for method, decoder in plan.decoders.items()
        if (limit := getattr(decoder, "max_regions", None))
        and not getattr(decoder, "regions", None)  # those were counted with the config
    }
    errors = []
    for roi, roi_name in plan.rois.items() if limits else ():
        try:
            # One unit's atlas stands for all, to keep planning quick. Each job checks its own.
            count, key = _count_regions(plan, plan.roi_options(plan.units[0], roi))
        except InputError:  # the check of the atlases reports it
            continue
        errors += [
            InputError(
                f"rois.{roi_name}",
                f"It has {count} regions, and `methods.{name}` takes at most {limit}: exact "
                f"inference would need 2^{count} joint states.",
                f"List at most {limit} under its `{key}` or under the method's `regions`, or use "
                "`dbn`, which has no limit.",
            )
            for name, limit in limits.items()
            if count > limit
        ]
    return errors


def _count_regions(plan: Plan, options: RoiOptions) -> tuple[int, str]:
    """The regions that an ROI names, before any is cut away, and the key that lists them."""
    if options.regions or (plan.kind == "regions" and not options.paths):
        return len(set(options.regions or ())) or plan.runs(plan.units[0])[0].shape[0], "regions"
    counts = {
        "labels": len(set(options.labels or ())) or _count_labels(plan, options.atlas),
        "spheres": len(options.spheres or ()),
        "mask": len(options.mask or ()),
    }
    # As in the ROI job, the first part that is divided gives the regions.
    return next(((count, key) for key, count in counts.items() if count > 1), (1, ""))


def _count_labels(plan: Plan, atlas: str | None) -> int:
    """0 if there is no atlas to count, which other checks report."""
    planted = os.path.normpath(truth_file(plan.bids_dir, "atlas_dseg.nii.gz"))
    if atlas == planted and not plan.config.bids_dir:  # it may be yet to be simulated
        from chronobold.datasets.simulate.brain import REGION_NAMES

        return len(REGION_NAMES)
    if plan.kind != "volume" or not _can_be_read(plan, atlas):
        return 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return len(_atlas_regions(plan, RoiOptions(atlas=atlas)))
