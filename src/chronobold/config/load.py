"""From YAML files to a checked `Config`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, is_dataclass
from typing import Any, get_type_hints

from chronobold.config.compatibility import check_compatibility
from chronobold.config.model import CONFIG_VERSION, DEFAULT_METHODS, Config, MethodOptions
from chronobold.config.sections import Checker, documented_fields
from chronobold.config.yaml_text import read_yaml
from chronobold.decoders.registry import METHODS, decoder_class
from chronobold.errors import raise_all, suggestion
from chronobold.features.options import FeatureOptions
from chronobold.io.files import PathLike
from chronobold.rois.options import RoiOptions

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
    values = checker.values(Config, given, "", also=(*SECTIONS, "rois", "methods"))
    if values.get("config_version", 1) > CONFIG_VERSION:
        checker.errors.clear()
        checker.refuse("This config was written for a later chronobold.", "Upgrade chronobold.")
        raise_all(checker.errors)
    for name, section in SECTIONS.items():
        values[name] = checker.section(section, _spelled_out(name, given.get(name)), name)
    if rois := _named(checker, given.get("rois"), "rois"):
        values["rois"] = {
            name: checker.section(RoiOptions, roi, f"rois.{name}") for name, roi in rois.items()
        }
    methods = _named(checker, given.get("methods"), "methods") or dict.fromkeys(DEFAULT_METHODS)
    checked = {name: _method(checker, name, methods[name], values["features"]) for name in methods}
    raise_all(checker.errors)
    config = Config(**values, methods={name: each for name, each in checked.items() if each})
    check_compatibility(checker, config)
    raise_all(checker.errors)
    return config


def full_settings(config: Config) -> dict[str, Any]:
    """The config with every default written out, in the form that `check_config` reads."""
    settings = asdict(config)
    if config.bids_dir:
        del settings["simulation"], settings["download"], settings["loula_simulation"]
    for name, method in config.methods.items():
        decoder = decoder_class(method.type)(**method.params)
        options = {f.name: getattr(decoder, f.name) for f in documented_fields(type(decoder))}
        features = asdict(method.features)
        settings["methods"][name] = {"type": method.type, **options, "features": features}
    return settings


def _merge(base: Any, layer: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(layer, Mapping)):
        return layer
    return {**base, **{key: _merge(base.get(key), value) for key, value in layer.items()}}


def _homes() -> dict[str, str]:
    rare = ("simulation", "loula_simulation", "paper", "download")
    usual = {name: section for name, section in SECTIONS.items() if name not in rare}
    homes = {f.name: f"under `{n}`" for n, s in usual.items() for f in documented_fields(s)}
    return homes | {each.name: "at the top level" for each in documented_fields(Config)}


def _spelled_out(section: str, given: Any) -> Any:
    """`features: pca` and `cv: block` are short forms."""
    key = {"features": "method", "cv": "scheme"}.get(section)
    return {key: given} if key and isinstance(given, str) else given


def _named(checker: Checker, given: Any, where: str) -> dict[str, Any]:
    if where == "methods" and isinstance(given, str):
        given = [given]
    if where == "methods" and isinstance(given, list) and all(isinstance(g, str) for g in given):
        return dict.fromkeys(given)
    return checker.mapping(given, where)


def _method(
    checker: Checker, name: str, given: Any, default_features: FeatureOptions
) -> MethodOptions | None:
    where = f"methods.{name}"
    given = checker.mapping(given, where)
    kind = str(given.get("type", name))
    if kind not in METHODS:
        hint = "" if "type" in given else " A name of your own needs a `type`."
        checker.refuse(f"`{where}`: there is no method '{kind}'.", suggestion(kind, METHODS) + hint)
        return None
    decoder = decoder_class(kind)
    params = checker.values(decoder, given, where, also=("type", "features"))
    checker.build(decoder, params, where)
    features = default_features if decoder.takes_default_features else FeatureOptions(method="none")
    if given.get("features") is not None:
        own = _spelled_out("features", given["features"])
        features = checker.section(FeatureOptions, own, f"{where}.features")
    return MethodOptions(kind, features, params)
