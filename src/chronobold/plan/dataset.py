"""Which of the dataset's files each of the first stages reads."""

from typing import Any

from chronobold.plan.study_plan import Plan

_READS = {
    "ingest": ("bold", "sidecars", "confounds", "events"),
    "preprocess": ("bold", "sidecars", "mask", "confounds", "confounds_sidecar", "reference"),
}
# The stamps hold the whole content of the other files, and the images' headers.
_INPUTS = {"ingest": ("events",), "preprocess": ("bold", "mask", "reference")}


def paths_by_run(plan: Plan, stage: str, unit: str) -> dict[str, dict[str, Any]]:
    """By run name and kind: a path, None if the run has no such file, or a tuple of sidecars."""
    mask, paths = plan.config.preprocess.brain_mask, {}
    for run in plan.runs(unit):
        known = vars(run) | {"reference": plan.inventory.references.get(run.name)}
        if mask:
            known["mask"] = plan.resolve(mask, run.subject)
        paths[run.name] = {kind: known[kind] for kind in _READS[stage]}
    return paths


def inputs(plan: Plan, stage: str, by_run: dict[str, dict[str, Any]]) -> list[str]:
    """Those that Snakemake must know of, each once. Every one costs time in planning."""
    kinds = _READS[stage] if plan.makes_dataset else _INPUTS[stage]
    entries = (run[kind] for run in by_run.values() for kind in kinds)
    flat = (path for each in entries for path in (each if isinstance(each, tuple) else [each]))
    return list(dict.fromkeys(filter(None, flat)))
