"""From YAML files to a checked `Config`."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import is_dataclass, replace
from inspect import isabstract
from typing import Any, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.core.errors import InputError, raise_all, suggestion
from chronobold.core.options import documented_fields
from chronobold.core.target import Target
from chronobold.datasets.options import EventOptions
from chronobold.datasets.rois import RoiOptions
from chronobold.evaluation.questions.registry import QUESTIONS
from chronobold.evaluation.study import MethodOptions
from chronobold.io.files import PathLike
from chronobold.methods.base import Decoder
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS, decoder_class, installed_methods
from chronobold.stages.config import CONFIG_VERSION, DEFAULT_METHODS, FIXED_KEYS, MOST_NAMED, Config
from chronobold.workflow.compatibility import check_compatibility
from chronobold.workflow.yaml_text import read_yaml

_RULES = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)


class Checker:
    """Collects every mistake in a config, so that they can be reported together."""

    def __init__(self, source: str, homes: Mapping[str, str]) -> None:
        """`homes` says, for keys that may have been put in the wrong section, where they belong."""
        self.source = source
        self.homes = homes
        self.errors: list[InputError] = []

    def refuse(self, problem: str, remedy: str) -> None:
        self.errors.append(InputError(self.source, problem, remedy))

    def mapping(self, given: object, where: str) -> dict[str, Any]:
        if given is None or isinstance(given, Mapping):
            return {str(key): value for key, value in (given or {}).items()}
        self.refuse(f"`{where}` is {given!r}.", f"Give it keys and values: `{where}: {{...}}`.")
        return {}

    def values(self, section: type, given: object, where: str, also: tuple[str, ...] = ()) -> Any:
        """The keys that are set, converted to their types. Those in `also` are the caller's."""
        hints = get_type_hints(section, include_extras=True)
        known = {option_field.name: option_field for option_field in documented_fields(section)}
        values = {}
        for key, value in self.mapping(given, where).items():
            path = f"{where}.{key}" if where else key
            if key in also:
                continue
            if key not in known:
                home = self.homes.get(key)
                remedy = f"It belongs {home}." if home else suggestion(key, [*known, *also])
                self.refuse(f"`{path}` is not a setting.", remedy)
                continue
            try:
                values[key] = _convert(hints[key], value)
            except ValidationError as error:
                self.refuse(*_explain(path, value, error, known[key].metadata["doc"]))
        return values

    def build(self, section: type, values: dict[str, Any], where: str) -> Any:
        """The section, or its defaults if its values contradict each other."""
        try:
            return section(**values)
        except ValueError as error:
            self.refuse(f"In `{where}`: {error}.", "Change these settings so that they agree.")
            return section()

    def section(self, section: type, given: object, where: str) -> Any:
        before = len(self.errors)
        values = self.values(section, given, where)
        return self.build(section, values if len(self.errors) == before else {}, where)


def _convert(hint: Any, value: object) -> Any:
    adapter: TypeAdapter[Any] = TypeAdapter(hint, config=_RULES)
    try:
        return adapter.validate_python(value)
    except ValidationError:
        for reading in _other_readings(value):
            try:
                return adapter.validate_python(reading)
            except ValidationError:
                continue
        raise


def _other_readings(value: object) -> list[Any]:
    """`off` for null, and one item for a list of one."""
    if isinstance(value, Mapping):
        return [{k: each if isinstance(each, list | dict) else [each] for k, each in value.items()}]
    if value is False or (isinstance(value, str) and value.lower() in ("off", "none", "false")):
        return [None]
    return [] if value is None else [[value]]


def _explain(path: str, value: object, error: ValidationError, doc: str) -> tuple[str, str]:
    details = error.errors()
    expected = " or ".join(
        dict.fromkeys(each["msg"].removeprefix("Input ").split(", unable")[0] for each in details)
    )
    remedy = f"Correct it. What it means: {doc}"
    if len(details) == 1 and details[0]["type"] == "literal_error":
        choices = details[0]["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        remedy = suggestion(str(value), choices)
    shown = repr(value)
    shown = shown if len(shown) <= 200 else f"{shown[:200]}..."
    return f"`{path}` is {shown}, but {expected}.", remedy


SECTIONS: dict[str, Any] = {
    name: hint for name, hint in get_type_hints(Config).items() if is_dataclass(hint)
}


def read_configs(paths: Sequence[PathLike], overrides: Mapping[str, Any] | None = None) -> Any:
    """The files' settings, each merged over the one before it, and `overrides` over them all."""
    merged: Any = {}
    for layer in (*map(read_yaml, paths), overrides or {}):
        merged = _merge(merged, layer)
    return merged


def load_config(paths: Sequence[PathLike], overrides: Mapping[str, Any] | None = None) -> Config:
    return check_config(read_configs(paths, overrides), ", ".join(map(str, paths)) or "the config")


def check_config(given: Mapping[str, Any], source: str = "the config") -> Config:
    """Raise one InputError with every mistake in `given`, or return it as a Config."""
    checker = Checker(source, _homes())
    values = checker.values(Config, given, "", also=(*SECTIONS, "rois", "methods", "analyses"))
    if values.get("config_version", 1) > CONFIG_VERSION:
        checker.errors.clear()
        checker.refuse("This config was written for a later chronobold.", "Upgrade chronobold.")
        raise_all(checker.errors)
    for key, most in MOST_NAMED.items():
        if isinstance(named := given.get(key), Mapping | list) and len(named) > most:
            remedy = "Divide them among several configs. An atlas with `each` is one ROI."
            checker.refuse(f"`{key}` has {len(named):,} entries; the limit is {most:,}.", remedy)
            raise_all(checker.errors)
    for name, section in SECTIONS.items():
        values[name] = checker.section(section, _spelled_out(name, given.get(name)), name)
    if rois := _named(checker, given.get("rois"), "rois"):
        values["rois"] = {
            name: checker.section(RoiOptions, roi, f"rois.{name}") for name, roi in rois.items()
        }
    usual: Sequence[str] = ["lsa"] if values["events"].pool else DEFAULT_METHODS
    if values["first_level"].tool:
        usual, values["bids_dir"] = ["pattern"], values.get("bids_dir") or os.curdir
    methods = _named(checker, given.get("methods"), "methods") or dict.fromkeys(usual)
    target = (values["events"] or EventOptions()).predicted
    checked = {
        name: _method(checker, name, methods[name], values["features"], target) for name in methods
    }
    analyses = checker.mapping(given.get("analyses"), "analyses")
    raise_all(checker.errors)
    config = Config(**values, methods={name: each for name, each in checked.items() if each})
    if isinstance(config.multiverse, dict):
        config = replace(config, multiverse=dict(_choices(checker, config, config.multiverse)))
        raise_all(checker.errors)
    if analyses:
        return replace(config, analyses=_analyses(checker, given, analyses))
    check_compatibility(checker.refuse, config)
    raise_all(checker.errors)
    return config


_UNVARIED = ("preprocess.brain_mask", "preprocess.save_4d", "preprocess.clean")


def _choices(
    checker: Checker, config: Config, given: Mapping[str, Any], prefix: str = ""
) -> Iterator[tuple[str, list[Any]]]:
    """The keys of a multiverse in full, each with its values as their setting takes them."""
    sections: dict[str, type] = {"preprocess": PreprocessOptions, "features": FeatureOptions}
    sections |= {f"methods.{name}": decoder_class(m.type) for name, m in config.methods.items()}
    for key, listed in given.items():
        where, _, name = f"{prefix}{key}".rpartition(".")
        where = where if where in sections else f"methods.{where}"
        if isinstance(listed, Mapping):
            yield from _choices(checker, config, listed, f"{prefix}{key}.")
        elif where not in sections or f"{where}.{name}" in _UNVARIED:
            remedy = f"It takes keys of {', '.join(sections)}, but for {', '.join(_UNVARIED)}."
            checker.refuse(f"`multiverse` cannot vary `{prefix}{key}`.", remedy)
        elif not (isinstance(listed, list) and listed):
            checker.refuse(f"`multiverse.{prefix}{key}` is no list.", "List the values to try.")
        else:
            read = [
                checker.values(sections[where], {name: v}, f"multiverse.{where}") for v in listed
            ]
            values = [each[name] for each in read if each]
            if len(set(map(repr, values))) < len(values):
                checker.refuse(f"`multiverse.{prefix}{key}` repeats a value.", "List each once.")
            yield f"{where}.{name}", values


_MOST_TRIED = 20


def _analyses(
    checker: Checker, rest: Mapping[str, Any], named: dict[str, Any]
) -> dict[str, Config]:
    configs = {}
    for name, given in named.items():
        own = checker.mapping(given, f"analyses.{name}")
        if not name.strip():
            checker.refuse("One of the `analyses` has no name.", "Give it one.")
        for key in [key for key in own if key in FIXED_KEYS]:
            remedy = "Set it at the top level, or use another config with its own `output_dir`."
            if key in ("task", "sessions", "runs", "participants"):
                column = "subject" if key == "participants" else key.removesuffix("s")
                remedy = (
                    f"Choose the analysis's trials with `events: {{where: {{{column}: ...}}}}`."
                )
            problem = f"`analyses.{name}` sets `{key}`, which all analyses have in common."
            checker.refuse(problem, remedy)
            del own[key]
        try:
            merged = _over(rest, own) | {"analyses": None}
            configs[name] = check_config(merged, f"{checker.source}, analysis '{name}'")
        except InputError as error:
            advice = "" if checker.errors else _inherited_cause(rest, own)
            checker.errors += [
                InputError(each.source, each.problem, each.remedy + advice)
                for each in (error, *error.others)
            ]
    if any(config.loula_simulation.n_repetitions for config in configs.values()):
        checker.refuse("`loula_simulation` cannot have `analyses`.", "Leave one out.")
    raise_all(checker.errors)
    return configs


def _inherited_cause(rest: Mapping[str, Any], own: Mapping[str, Any]) -> str:
    """A sentence on the top-level setting without which a refused analysis would be accepted."""
    for section, given in rest.items():
        inherited = _spelled_out(section, given)
        if section in FIXED_KEYS or not isinstance(inherited, Mapping):
            continue
        overridden = _spelled_out(section, own.get(section, {}))
        if not isinstance(overridden, Mapping):
            continue
        for key in [key for key in inherited if key not in overridden][:_MOST_TRIED]:
            cleared = {**own, section: {**overridden, key: None}}
            with suppress(InputError):
                check_config(_over(rest, cleared) | {"analyses": None})
                return (
                    f" The analysis inherits `{section}.{key}` from the top level: to clear it, "
                    f"write `{key}: null` in the analysis's `{section}`."
                )
    return ""


#: What an analysis replaces whole, as half of one and half of another would mean neither.
_WHOLE = (("events", "classes"), ("cv", "train"), ("cv", "test"), ("features", "contrast"))


def _over(base: object, own: object, path: tuple[str, ...] = ()) -> Any:
    """An analysis's `own` settings, merged over the rest of the config."""
    if len(path) == 1 and own is not None:
        base, own = _spelled_out(path[0], base), _spelled_out(path[0], own)
    is_whole = path in _WHOLE or path[:-1] == ("events", "where") or path[2:] == ("contrast",)
    if is_whole or not (isinstance(base, Mapping) and isinstance(own, Mapping)):
        return own
    return {**base, **{key: _over(base.get(key), each, (*path, key)) for key, each in own.items()}}


def _merge(base: object, layer: object) -> Any:
    if not (isinstance(base, Mapping) and isinstance(layer, Mapping)):
        return layer
    return {**base, **{key: _merge(base.get(key), value) for key, value in layer.items()}}


def _homes() -> dict[str, str]:
    rare = {"simulation", "loula_simulation", "paper", "download", "timecourse", "groups"}
    rare |= {"betas", "rsa", "searchlight", "first_level", "controls", "behaviour", *QUESTIONS}
    usual = {name: section for name, section in SECTIONS.items() if name not in rare}
    homes = {f.name: f"under `{n}`" for n, s in usual.items() for f in documented_fields(s)}
    return homes | {
        option_field.name: "at the top level" for option_field in documented_fields(Config)
    }


def _spelled_out(section: str, given: object) -> Any:
    """`features: pca` and `cv: block` are short forms, and `rsa: {}` switches that section on."""
    if getattr(SECTIONS.get(section), "is_enabled_by_name", False):
        if isinstance(given, Mapping):
            return {"enabled": True, **given}
        is_switch = str(given).lower() in ("true", "false", "on", "off")
        return {"enabled": given} if is_switch else given
    if section == "betas" and given is False:
        return {"method": None}
    key = {"features": "method", "cv": "scheme", "groups": "column", "betas": "method"}.get(section)
    return {key: given} if key and isinstance(given, str) else given


def _named(checker: Checker, given: object, where: str) -> dict[str, Any]:
    if where == "methods" and isinstance(given, str):
        given = [given]
    if where == "methods" and isinstance(given, list) and all(isinstance(g, str) for g in given):
        return dict.fromkeys(given)
    return checker.mapping(given, where)


def _decoder(checker: Checker, kind: str, where: str, is_typed: bool) -> type[Decoder] | None:
    try:
        found = decoder_class(kind)
    except KeyError:
        hint = "" if is_typed else " A name of your own needs a `type`."
        known = [*METHODS, *installed_methods()]
        checker.refuse(f"`{where}`: there is no method '{kind}'.", suggestion(kind, known) + hint)
        return None
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        remedy = "Install its package beside chronobold, or put its folder on PYTHONPATH."
        checker.refuse(f"`{where}`: '{kind}' cannot be imported ({error}).", remedy)
        return None
    if isinstance(found, type) and issubclass(found, Decoder) and not isabstract(found):
        return found
    remedy = "A scikit-learn estimator goes under a method's `classifier`."
    problem = "is no subclass of chronobold.Decoder with `_fit` and `_scores`"
    checker.refuse(f"`{where}`: '{kind}' {problem}.", remedy)
    return None


def _method(
    checker: Checker, name: str, given: object, default_features: FeatureOptions, target: Target
) -> MethodOptions | None:
    where = f"methods.{name}"
    given = checker.mapping(given, where)
    kind = str(given.get("type", name))
    if not (decoder := _decoder(checker, kind, where, "type" in given)):
        return None
    params = checker.values(decoder, given, where, also=("type", "features")) | target.settings
    checker.build(decoder, params, where)
    features = default_features if decoder.takes_default_features else FeatureOptions(method="none")
    if given.get("features") is not None:
        own = _spelled_out("features", given["features"])
        features = checker.section(FeatureOptions, own, f"{where}.features")
    return MethodOptions(kind, features, params)
