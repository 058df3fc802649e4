"""Each stage's own slice of the config, with a fingerprint of the code that it runs."""

from collections.abc import Callable
from dataclasses import asdict, fields
from functools import cache
from importlib.resources import files
from typing import Any

from chronobold.config.load import full_settings
from chronobold.plan import glm, inference, label_shift, learning_curve, models, papers, windows
from chronobold.plan.fingerprint import fingerprint
from chronobold.plan.study_plan import Plan, Slice, digest
from chronobold.preprocess.options import CensorOptions


def _simulate(plan: Plan, _: str) -> Slice:
    # A subject's data do not depend on how many others there are.
    options = asdict(plan.config.simulation) | {"n_subjects": 1}
    return {"options": options, "seed": plan.config.seed}, ["chronobold.simulate.write"]


def _ingest(plan: Plan, _: str) -> Slice:
    censoring = {f.name: getattr(plan.config.preprocess, f.name) for f in fields(CensorOptions)}
    settings = {"events": asdict(plan.config.events), "censoring": censoring}
    return settings, ["chronobold.ingest.stage"]


def _preprocess(plan: Plan, _: str) -> Slice:
    options = asdict(plan.config.preprocess) | {"confounds": plan.inventory.confounds}
    return {"options": options}, ["chronobold.preprocess.stage"]


def _rois(plan: Plan, roi: str) -> Slice:
    name = plan.rois[roi]
    return {"name": name, "options": asdict(plan.config.rois[name])}, ["chronobold.rois.stage"]


def _folds(plan: Plan, _: str) -> Slice:
    return {"options": asdict(plan.config.cv)}, ["chronobold.folds.stage"]


def _features(plan: Plan, selector: str) -> Slice:
    options = plan.selectors[selector]
    seed = plan.config.seed if options.method == "forest" else 0
    modules = ["chronobold.features.stage", "chronobold.features.kernels"]
    return {"options": asdict(options), "seed": seed}, modules


def _kernel(plan: Plan, _: str) -> Slice:
    return {}, ["chronobold.features.kernels", "chronobold.study"]


def _decode(plan: Plan, method: str) -> Slice:
    settings, modules = plan.method_slice(method)
    return settings, ["chronobold.decode.stage", *modules]


def _study(plan: Plan) -> dict[str, Any]:
    return {"units": plan.units, "rois": plan.rois, "methods": plan.methods}


def _aggregate(plan: Plan, _: str) -> Slice:
    settings = _study(plan) | {
        "scheme": plan.config.cv.scheme,
        "permutations": plan.config.permutations,
        "inference": asdict(plan.config.inference),
        "seed": plan.config.seed,
        "simulated": plan.inventory.simulated,
        "excluded": plan.inventory.excluded,
        "warnings": plan.inventory.warnings,
    }
    return settings, ["chronobold.aggregate.summary", "chronobold.aggregate.stage"]


def _report(plan: Plan, _: str) -> Slice:
    config = full_settings(plan.config)
    config["preprocess"]["confounds"] = plan.inventory.confounds
    settings = _study(plan) | {"config": config, "simulated": plan.inventory.simulated}
    template = files("chronobold.report").joinpath("page.html.j2").read_text(encoding="utf-8")
    return settings | {"template": digest(template)}, ["chronobold.report.build"]


_STAGES: dict[str, Callable[[Plan, str], Slice]] = {
    "simulate": _simulate,
    "download": lambda plan, _: ({}, ["chronobold.download.haxby"]),
    "ingest": _ingest,
    "preprocess": _preprocess,
    "rois": _rois,
    "folds": _folds,
    "features": _features,
    "kernel": _kernel,
    "decode": _decode,
    "aggregate": _aggregate,
    "report": _report,
    **label_shift.STAGES,
    **windows.STAGES,
    **inference.STAGES,
    **models.STAGES,
    **learning_curve.STAGES,
    **glm.STAGES,
    **papers.STAGES,
}


@cache
def settings(plan: Plan, stage: str, name: str = "all") -> dict[str, Any]:
    """`name` is the slug of an ROI, selector or method, for the stages that have several."""
    values, modules = _STAGES[stage](plan, name)
    return values | {"code": fingerprint(*modules)}
