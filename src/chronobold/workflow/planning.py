"""From a config to its plan, with those of its analyses and localisers, checked before any job."""

import os
from dataclasses import asdict, replace

from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.core.errors import InputError, raise_all
from chronobold.datasets.inventory import Inventory
from chronobold.datasets.options import EventOptions
from chronobold.datasets.rois import RoiOptions
from chronobold.evaluation.schemes import CvOptions
from chronobold.io.layout import OutputLayout, digest
from chronobold.stages.config import Config
from chronobold.stages.plan import Plan
from chronobold.workflow.checks import align_grids, check_plan
from chronobold.workflow.choices import multiverse_errors
from chronobold.workflow.idle import dropped_options, idle_settings
from chronobold.workflow.inventory import foresee_download, foresee_simulation, survey_dataset


def make_plan(
    config: Config, is_cluster_job: bool = False, name: str = "", common: Plan | None = None
) -> Plan:
    """Of a study, or of the analysis with this `name` on the cleaning that is in `common`.

    A cluster job takes over what the main process has found and checked.
    """
    plan = _laid_out(config, is_cluster_job, name, common)
    if common:
        _join(plan, common, is_cluster_job)
    _plan_localisers(plan, is_cluster_job)
    if config.analyses:
        _plan_analyses(plan, is_cluster_job)
    elif not is_cluster_job:
        if not common:
            plan.inventory.warnings += idle_settings(config, plan.inventory.simulated)
        check_plan(plan)
        raise_all(multiverse_errors(plan))
    return plan


def _laid_out(config: Config, is_cluster_job: bool, name: str, common: Plan | None) -> Plan:
    folders = {
        key: os.path.normpath(os.path.expanduser(path))
        for key in ("bids_dir", "derivatives_dir", "output_dir")
        if (path := getattr(config, key))
    }
    layout, makes_dataset = OutputLayout(folders["output_dir"]), config.bids_dir is None
    if downloads := makes_dataset and config.download.dataset is not None:
        folders["bids_dir"] = layout.top(f"{config.download.dataset}")
    config = replace(config, **folders)
    bids_dir = config.bids_dir or layout.top("simulated")
    saved = layout.top(f".chronobold/plans/{digest([name, asdict(config)])}")
    if is_cluster_job:
        if not os.path.exists(os.path.join(saved, "study.json")):
            problem = "The config was changed while this job waited in the queue."
            raise InputError(config.output_dir, problem, "Start the workflow again.")
        inventory = Inventory.load(saved)
    elif makes_dataset:
        inventory = (foresee_download if downloads else foresee_simulation)(config, bids_dir)
    elif common:
        cleaning = replace(config.preprocess, confounds=common.inventory.confounds)
        inventory = survey_dataset(replace(config, preprocess=cleaning), common.inventory)
    else:
        inventory = survey_dataset(config)
    if inventory.classes:
        config = replace(config, events=replace(config.events, classes=inventory.classes))
    return Plan(config, inventory, layout, bids_dir, saved, makes_dataset, downloads, name)


def _located(error: InputError, where: str) -> list[InputError]:
    every = (error, *error.others)
    return [InputError(f"{each.source}, {where}", each.problem, each.remedy) for each in every]


def _plan_analyses(plan: Plan, is_cluster_job: bool) -> None:
    errors = []
    _as_cleaning(plan, is_cluster_job)
    for name, config in plan.config.analyses.items():
        try:
            common = _cleaning_for(plan, config.preprocess, is_cluster_job)
            plan.analyses[name] = make_plan(config, is_cluster_job, name, common)
        except InputError as error:
            errors += _located(error, f"in analysis '{name}'")
    raise_all(errors)


def _as_cleaning(plan: Plan, is_cluster_job: bool) -> None:
    """Make it the plan of what the analyses with its `preprocess` have in common."""
    config = plan.config
    users = [each for each in config.analyses.values() if each.preprocess == config.preprocess]
    # Subjects are brought to one grid if any of them decodes across subjects.
    is_across = any(each.cv.scheme == "subject" for each in users)
    plan.config = replace(config, cv=CvOptions(scheme="subject" if is_across else "run"))
    if not is_cluster_job:
        if not config.first_level.tool:  # each analysis's survey has those that concern it
            plan.inventory.warnings.clear()
        plan.inventory.warnings += idle_settings(plan.config, plan.inventory.simulated)
        align_grids(plan)


def _cleaning_for(study: Plan, options: PreprocessOptions, is_cluster_job: bool) -> Plan:
    """Its folder is named after its settings, so no other analysis can change that."""
    if options == study.config.preprocess:
        return study
    if (name := digest(asdict(options))) not in study.cleanings:
        plan = _laid_out(replace(study.config, preprocess=options), is_cluster_job, "", None)
        plan.layout = study.layout.of_cleaning(name)
        _plan_localisers(plan, is_cluster_job)
        _as_cleaning(plan, is_cluster_job)
        study.cleanings[name] = plan
    return study.cleanings[name]


def _join(plan: Plan, common: Plan, is_cluster_job: bool) -> None:
    inventory = plan.inventory
    if not is_cluster_job:
        inventory.warnings += common.inventory.warnings
        inventory.warnings += dropped_options(common.config, plan.config)
        inventory.is_whole = all(plan.run_keys(u) == common.run_keys(u) for u in plan.units)
    shares_rois = inventory.is_whole and plan.config.rois == common.config.rois
    study = OutputLayout(common.layout.study)
    plan.layout = study.of_analysis(plan.name, shares_rois, common.layout.cleaning)


def _plan_localisers(plan: Plan, is_cluster_job: bool) -> None:
    errors = []
    for roi, name in plan.all_rois.items():
        if (options := plan.config.rois[name]).localiser:
            try:
                plan.localisers[roi] = _localiser_plan(plan, options, is_cluster_job)
            except InputError as error:
                errors += _located(error, f"for `rois.{name}`")
    raise_all(errors)


def _localiser_plan(plan: Plan, options: RoiOptions, is_cluster_job: bool) -> Plan:
    labels = list(options.contrast or ())
    config = replace(
        plan.config,
        task=options.localiser,
        participants=plan.inventory.subjects,
        sessions=None,
        runs=None,
        events=EventOptions(label_column=options.label_column, classes=labels),
        analyses={},
    )
    saved = os.path.join(plan.saved, digest([options.localiser, options.label_column, labels]))
    inventory = Inventory.load(saved) if is_cluster_job else survey_dataset(config)
    own = replace(plan, config=config, inventory=inventory, saved=saved, analyses={}, localisers={})
    if is_cluster_job:
        return own
    for subject in plan.inventory.subjects:
        runs = own.inventory.runs(subject) if subject in own.inventory.subjects else []
        if absent := [label for label in labels if all(label not in run.classes for run in runs)]:
            raise InputError(
                f"sub-{subject}",
                f"No run of the task '{options.localiser}' has the event '{absent[0]}'.",
                "Correct the `contrast`, or list the participant under `exclude`.",
            )
        decoded = plan.inventory.runs(subject)
        if not plan.config.analyses and {run.bold for run in runs} & {run.bold for run in decoded}:
            raise InputError(
                "localiser",
                f"The task '{options.localiser}' is decoded too, so the ROI would be chosen by the "
                "test trials.",
                "Decode only other tasks, or choose the voxels inside each fold with "
                "`features: {method: contrast}`.",
            )
        if runs[0].space != decoded[0].space:
            problem = f"Its space is not that of {os.path.basename(decoded[0].bold)}."
            raise InputError(runs[0].bold, problem, "Set `space` to one that both tasks have.")
    align_grids(own)
    plan.inventory.warnings += own.inventory.warnings
    return own
