import os

from chronobold.evaluation.questions.registry import question_class
from chronobold.io.layout import GROUP
from chronobold.stages import resources as estimate
from chronobold.stages import dataset, descriptions, papers, searchlight, stage

OUT = PLAN.layout


wildcard_constraints:
    unit=r"group|sub-[^_/]+",
    subject=r"[^_/]+",
    roi=r"[\w+]+",
    method=r"[\w+]+",
    part=r"\d+of\d+",


def settings(name, wildcard=None):
    """A job's settings; `wildcard` names the ROI, selector or method."""
    return lambda w: stage.settings(PLAN, name, w[wildcard] if wildcard else "all")


def memory(kind):
    return lambda w, attempt: estimate.memory_mb(PLAN, kind, w.get("unit"), attempt)


def minutes(kind, effort=1):
    return lambda w, attempt: estimate.runtime_min(PLAN, kind, w.get("unit"), attempt, effort)


def source_paths(stage):
    return lambda w: dataset.source_files(PLAN, stage, w.unit)


def each_subject(stage):
    return lambda w: PLAN.run_folders(stage, w.unit)


def run_keys(w):
    return PLAN.run_keys(w.unit)


def study_files(w):
    return PLAN.study_files(w.unit, w.roi)


def descriptions_for(questions):
    return lambda w: descriptions.description_files(PLAN, w.unit, questions)


def maps_of(question):
    folder = OUT.of_roi("questions", f"question-{question}_maps")
    return {"maps": directory(folder)} if question_class(question).has_maps else {}


def prepared_files(w):
    """The cached stages that the job's method uses."""
    found = (each.prepared(PLAN, w.unit, w.roi, w.method) for each in stage.stages())
    return {name: paths for each in found for name, paths in each.items()}


def method_threads(wildcards):
    return ALL_THREADS if PLAN.decoders[wildcards.method].uses_threads else 1


def spare_cores(n_jobs, memory_mb):
    """On one machine, the cores for each of `n_jobs` like jobs, if each core takes `memory_mb`."""
    if not (workflow.is_main_process and workflow.local_exec):
        return 1
    return estimate.spare_cores(workflow.resource_settings.cores or 1, n_jobs, memory_mb)


def selecting_threads(w):
    if PLAN.selectors[w.selector].method == "forest":
        return ALL_THREADS
    return spare_cores(len(PLAN.units) * len(PLAN.rois) * len(PLAN.selectors), memory("unit")(w, 1))


def decoding_threads(w):
    if PLAN.decoders[w.method].uses_threads or w.method in HEAVY_METHODS:
        return method_threads(w)
    return spare_cores(len(PLAN.units) * len(PLAN.rois) * len(PLAN.methods), method_memory(w, 1))


def method_memory(wildcards, attempt):
    return estimate.method_memory_mb(PLAN, PLAN.decoders[wildcards.method], wildcards.unit, attempt)


def method_minutes(wildcards, attempt):
    decoder = PLAN.decoders[wildcards.method]
    return estimate.method_runtime_min(PLAN, decoder, wildcards.unit, attempt)


def gpus(wildcards):
    return int(PLAN.decoders[wildcards.method].wants_gpu)


def cleaning_group(wildcards):
    """On a cluster, a subject's cleaning and ROIs are one job. A whole study's would be too long."""
    return None if wildcards.unit == GROUP else "cleaning"


def one_of(slugs):
    """A wildcard constraint that admits these methods or selectors."""
    return "|".join(name.replace("+", r"\+") for name in slugs) or "(?!)"


def each_part(suffix):
    return lambda w: [
        OUT.of_part(suffix, w.unit, w.roi, w.method, part) for part in PLAN.parts(w.unit)
    ]


def each_searchlight_part(suffix):
    return lambda w: [
        searchlight.part_file(PLAN, suffix, w.unit, part) for part in searchlight.parts(PLAN, w.unit)
    ]


def all_subjects(stage):
    return [folder for unit in PLAN.units for folder in PLAN.run_folders(stage, unit)]


def all_run_keys(w):
    return [key for unit in PLAN.units for key in PLAN.run_keys(unit)]


def every_stage(kind):
    return lambda w: stage.files(PLAN, kind)


def top_tables(w):
    """The tables at the top of the output folder, of those that this config makes."""
    if PLAN.config.loula_simulation.n_repetitions:
        return [rules.loula_simulation.output.table]
    made = [*rules.summary.output, *rules.tables.output, *stage.files(PLAN, "study_targets")]
    return [path for path in made if os.path.dirname(path) == OUT.root and path.endswith(".csv")]


def wanted_tables():
    return [*top_tables(None), *papers.comparison(PLAN)]


# Snakemake lowers this to the cores that it was given.
ALL_THREADS = 8
HEAVY_METHODS = [method for method, decoder in PLAN.decoders.items() if decoder.is_heavy]
LIGHT_METHODS = [method for method in PLAN.methods if method not in HEAVY_METHODS]
