# What is done once for a run of the workflow: the plan, the locks and the stamps.
import atexit
import functools
import os
import sys


# A user's Snakefile that loads ours keeps its own hooks, and its own way of starting jobs.
if IS_MAIN and workflow.is_main_process and not workflow.output_settings.dryrun:
    # First, so that the jobs' Python starts while the study is being planned.
    internals.start_jobs_warm()

from chronobold.core.errors import InputError
from chronobold.core.notices import Notice, notify
from chronobold.stages.multiverse import announcement
from chronobold.workflow.folder import leftover_tables, lock_units, study_warnings
from chronobold.workflow.hosting import handed_config
from chronobold.workflow.loading import check_config, load_config
from chronobold.workflow.planning import make_plan
from chronobold.workflow.stamps import Stamps


def checked_config():
    """Read the config files again, ourselves: Snakemake's reader turns `010` into 8.

    config/config.yaml is no `configfile:`, because its methods would merge into a user's study.
    """
    files = [str(path) for path in workflow.config_settings.configfiles]
    overrides = dict(workflow.config_settings.config or {})
    if config and not IS_MAIN:
        read = [str(path) for path in workflow.configfiles] + files
        return check_config(handed_config(config, read), f"the config of {workflow.main_snakefile}")
    if not files and not {"bids_dir", "first_level"} & overrides.keys():
        if not IS_MAIN:
            remedy = "Give its `module` a `config:`, or run with `--configfile`."
            raise InputError(workflow.main_snakefile, "It gives chronobold no settings.", remedy)
        local = os.path.join("config", "config.yaml")
        files = [local if os.path.exists(local) else os.path.join(ROOT, local)]
    return load_config(files, overrides)


def say(text, log=logger.info):
    log(text)
    notify(Notice("message", text))


def or_exit(function):
    """Call it, and end without a traceback on a user's mistake."""
    try:
        return function()
    except InputError as error:
        notify(Notice("problem", str(error)))
        sys.exit(f"\n{error}\n")


if IS_MAIN:
    internals.collect_garbage_rarely()

PLAN = or_exit(lambda: make_plan(checked_config(), is_cluster_job=not workflow.is_main_process))
STAMPS = Stamps(PLAN, say)
ENVIRONMENT = os.path.join(ROOT, "envs", "chronobold.yaml")
WARNED = set()

for planned in PLAN.each_analysis:
    if planned.config.multiverse and workflow.is_main_process:
        say(announcement(planned))


def warn(message):
    if message not in WARNED:
        WARNED.add(message)
        say(f"Warning: {message}", logger.warning)


@functools.cache
def begin():
    """When Snakemake first asks for one of our jobs. A module cannot have an `onstart`."""
    if workflow.executor_plugin is None or workflow.dryrun:
        return
    units = [unit for plan in PLAN.each_analysis for unit in plan.units]
    if not or_exit(lambda: lock_units(OUT, units)):
        warn(f"The file system cannot lock {OUT.root}. See to it that no other run writes there.")
    PLAN.save()
    STAMPS.enforce()
    say(PLAN.found())
    for plan in PLAN.each_analysis:
        for message in plan.inventory.warnings:
            warn(message)
    if not IS_MAIN:
        atexit.register(end)


def end():
    for path in STAMPS.revoke_outdated():
        warn(f"{path} changed while the jobs ran. Run the same command again.")
    for message in study_warnings(OUT, since=STARTED):
        warn(message)


def warn_of_leftovers():
    declared = [str(path) for each in own_rules().values() for path in each.output]
    wanted = [*rules.summary.output, *wanted_tables(), OUT.top("analysis_differences.csv")]
    if names := leftover_tables(OUT, declared, wanted):
        warn(f"These are from earlier settings and were not updated: {', '.join(names)}.")


def own_rules():
    """By the names that they have here, which a user's Snakefile may change."""
    declared = internals.declared_rules(rules)
    folder = os.path.join(ROOT, "workflow", "rules")
    return {name: each for name, each in declared.items() if str(each.basedir) == folder}
