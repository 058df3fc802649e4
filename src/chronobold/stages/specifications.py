"""A multiverse's specifications: every combination of its choices, crossed with the methods."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from chronobold.core.arrays import Row
from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.evaluation.study import MethodOptions
from chronobold.methods.features.selection import USUAL_VOXELS, FeatureOptions
from chronobold.methods.registry import decoder_class
from chronobold.stages.stage import Plan

MOST_SPECIFICATIONS = 2000
SMOOTHING, HIGH_PASS = "preprocess.smoothing_fwhm_mm", "preprocess.high_pass_s"
CONFOUNDS, VOXELS = "preprocess.confounds", "features.n_voxels"


@dataclass(frozen=True, eq=False)
class Specification:
    """`choices` holds its value of each key, and `options` are those of its `method`."""

    number: int
    choices: Mapping[str, Any]
    cleaning: PreprocessOptions
    method: str
    options: MethodOptions
    is_main: bool

    @property
    def columns(self) -> Row:
        shown = {key: in_text(value) for key, value in self.choices.items()}
        return {"specification": self.number} | shown


def in_text(value: object) -> str:
    if isinstance(value, list | tuple):
        return " ".join(map(in_text, value)) or "none"
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _follows_features(plan: Plan, method: MethodOptions) -> bool:
    takes_them = decoder_class(method.type).takes_default_features
    return bool(takes_them) and method.features == plan.config.features


def _standard(plan: Plan) -> dict[str, list[Any]]:
    """Those of the usual choices that the study has."""
    config, found = plan.config, dict[str, list[Any]]()
    has_scans = not config.first_level.tool
    if has_scans and plan.kind == "volume":
        found[SMOOTHING] = [0, config.preprocess.smoothing_fwhm_mm or 4]
    if has_scans and config.preprocess.clean:
        found[HIGH_PASS] = [64, 128]
        if all(run.confounds for unit in plan.units for run in plan.runs(unit)):
            found[CONFOUNDS] = [[], plan.inventory.confounds or ["motion"]]
    selects = config.features.method == "anova" and not config.features.fraction
    is_followed = any(_follows_features(plan, each) for each in config.methods.values())
    if selects and is_followed and plan.kind != "regions":
        found[VOXELS] = [100, 1000, USUAL_VOXELS]
    return found


@cache
def choices_of(plan: Plan) -> Mapping[str, list[Any]]:
    given = plan.config.multiverse
    return _standard(plan) if isinstance(given, str) else given or {}


def _under(prefix: str, choices: Mapping[str, Any]) -> dict[str, Any]:
    own = (key for key in choices if key.startswith(prefix))
    return {key.removeprefix(prefix): choices[key] for key in own}


def main_cleaning(plan: Plan) -> PreprocessOptions:
    return replace(plan.config.preprocess, confounds=plan.inventory.confounds)


def _written_out(features: FeatureOptions) -> FeatureOptions:
    if features.method != "anova" or features.fraction:
        return features
    return replace(features, n_voxels=features.n_voxels or USUAL_VOXELS)


def _settled(method: MethodOptions) -> tuple[FeatureOptions, dict[str, Any]]:
    """Equal for a default and the same value written out."""
    return _written_out(method.features), decoder_class(method.type)(**method.params).get_params()


def _specification(plan: Plan, number: int, choices: Mapping[str, Any], name: str) -> Specification:
    """It raises ValueError for choices that contradict each other."""
    main = plan.config.methods[name]
    cleaning = replace(main_cleaning(plan), **_under("preprocess.", choices))
    cleaning = replace(cleaning, confounds=cleaning.confounds or [])
    features = replace(plan.config.features, **_under("features.", choices))
    options = replace(
        main,
        features=features if _follows_features(plan, main) else main.features,
        params=main.params | _under(f"methods.{name}.", choices),
    )
    is_main = _settled(options) == _settled(main) and cleaning == main_cleaning(plan)
    return Specification(number, choices, cleaning, name, options, is_main)


def _own_choices(plan: Plan) -> Iterator[tuple[str, Any]]:
    config = plan.config
    for key in choices_of(plan):
        where, _, name = key.rpartition(".")
        section: object = (
            main_cleaning(plan) if where == "preprocess" else _written_out(config.features)
        )
        if where.startswith("methods."):
            method = config.methods[where.removeprefix("methods.")]
            section = decoder_class(method.type)(**method.params)
        yield key, getattr(section, name)


def count_of(plan: Plan) -> int:
    """Without making them, and before any main analysis is added."""
    count = len(plan.config.methods)
    for values in choices_of(plan).values():
        count *= len(values)
    return count


@cache
def specifications(plan: Plan) -> list[Specification]:
    """If the choices lack the config's own settings, those are added at the end."""
    keys, found = list(choices_of(plan)), list[Specification]()
    for *values, name in itertools.product(*choices_of(plan).values(), plan.config.methods):
        choices = dict(zip(keys, values, strict=True))
        found.append(_specification(plan, len(found) + 1, choices, name))
    own = dict(_own_choices(plan))
    for name in plan.config.methods:
        # A choice that a method does not take repeats its main analysis. One of them is marked.
        same = [each for each in found if each.method == name and each.is_main]
        same.sort(key=lambda each: sum(each.choices[key] != own[key] for key in keys))
        for repeat in same[1:]:
            found[repeat.number - 1] = replace(repeat, is_main=False)
        if not same:
            found.append(_specification(plan, len(found) + 1, own, name))
    return found


def cleanings_of(plan: Plan) -> list[PreprocessOptions]:
    distinct = {repr(each.cleaning): each.cleaning for each in specifications(plan)}
    return list(distinct.values())
