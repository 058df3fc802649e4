"""Which of the dataset's files each of the first stages reads."""

from typing import Any

from chronobold.plan.study_plan import Plan

_READS = {
    "ingest": ("bold", "sidecars", "confounds", "events"),
    "preprocess": ("bold", "sidecars", "mask", "confounds", "confounds_sidecar", "reference"),
}


def paths_by_run(plan: Plan, stage: str, unit: str) -> dict[str, dict[str, Any]]:
    """By run name and kind: a path, None if the run has no such file, or a tuple of sidecars."""
    mask, paths = plan.config.preprocess.brain_mask, {}
    for run in plan.runs(unit):
        known = vars(run) | {"reference": plan.inventory.references.get(run.name)}
        if mask:
            known["mask"] = plan.resolve(mask, run.subject)
        paths[run.name] = {kind: known[kind] for kind in _READS[stage]}
    return paths


def paths(by_run: dict[str, dict[str, Any]]) -> list[str]:
    """Each of the paths once."""
    entries = (each for run in by_run.values() for each in run.values())
    flat = (path for each in entries for path in (each if isinstance(each, tuple) else [each]))
    return list(dict.fromkeys(filter(None, flat)))
