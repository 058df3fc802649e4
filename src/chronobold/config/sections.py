"""Checking one section of the config against its dataclass."""

from collections.abc import Mapping
from dataclasses import Field, fields
from typing import Any, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from chronobold.errors import InputError, suggestion

_RULES = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)


def documented_fields(section: type) -> list[Field[Any]]:
    """The fields that a user may set."""
    return [each for each in fields(section) if "doc" in each.metadata]


class Checker:
    """Collects every mistake in a config, so that they can be reported together."""

    def __init__(self, source: str, homes: Mapping[str, str]) -> None:
        """`homes` says, for keys that may have been put in the wrong section, where they belong."""
        self.source = source
        self.homes = homes
        self.errors: list[InputError] = []

    def refuse(self, problem: str, remedy: str) -> None:
        self.errors.append(InputError(self.source, problem, remedy))

    def mapping(self, given: Any, where: str) -> dict[str, Any]:
        if given is None or isinstance(given, Mapping):
            return {str(key): value for key, value in (given or {}).items()}
        self.refuse(f"`{where}` is {given!r}.", f"Give it keys and values: `{where}: {{...}}`.")
        return {}

    def values(self, section: type, given: Any, where: str, also: tuple[str, ...] = ()) -> Any:
        """The keys that are set, converted to their types. Those in `also` are the caller's."""
        hints = get_type_hints(section, include_extras=True)
        known = {each.name: each for each in documented_fields(section)}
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

    def section(self, section: type, given: Any, where: str) -> Any:
        before = len(self.errors)
        values = self.values(section, given, where)
        return self.build(section, values if len(self.errors) == before else {}, where)


def _convert(hint: Any, value: Any) -> Any:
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


def _other_readings(value: Any) -> list[Any]:
    """`off` for null, and one item for a list of one."""
    if isinstance(value, Mapping):
        return [{key: each if isinstance(each, list) else [each] for key, each in value.items()}]
    if value is False or (isinstance(value, str) and value.lower() in ("off", "none", "false")):
        return [None]
    return [] if value is None else [[value]]


def _explain(path: str, value: Any, error: ValidationError, doc: str) -> tuple[str, str]:
    details = error.errors()
    expected = " or ".join(
        dict.fromkeys(each["msg"].removeprefix("Input ").split(", unable")[0] for each in details)
    )
    remedy = f"Correct it. What it means: {doc}"
    if len(details) == 1 and details[0]["type"] == "literal_error":
        choices = details[0]["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        remedy = suggestion(str(value), choices)
    return f"`{path}` is {value!r}, but {expected}.", remedy
