"""chronobold: decode each trial of a task-fMRI study with several methods, and compare them."""

import time

from snakemake.utils import min_version

min_version("9.27")

from chronobold.workflow import snakemake_internals as internals

ROOT = str(workflow.current_basedir)
IS_MAIN = internals.is_main_snakefile(workflow)
STARTED = time.time()


include: "workflow/rules/study.smk"


rule all:
    localrule: True
    input:
        lambda w: papers.final_targets(PLAN),


# Everything that lies under sub-<label>/, and none of the study's tables.
rule participant:
    localrule: True
    input:
        lambda w: [path for plan in PLAN.each_analysis for path in stage.files(plan, "unit_targets")],


include: f"workflow/rules/{'analyses' if PLAN.analyses else 'analysis'}.smk"
include: "workflow/rules/stamps.smk"


if IS_MAIN:

    onerror:
        end()

    onsuccess:
        end()
        warn_of_leftovers()
        logger.info(f"The results are in {os.path.abspath(OUT.root)}")
