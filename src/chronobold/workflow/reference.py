"""The option reference and the JSON schema, derived from the config model: `make docs`."""

import json
import sys
from collections.abc import Sequence
from dataclasses import Field, asdict, is_dataclass
from typing import Any, Literal, get_args, get_origin, get_type_hints

from annotated_types import Ge, Gt, Le, Lt, MaxLen
from pydantic import TypeAdapter

from chronobold.core.options import default_of, documented_fields
from chronobold.datasets.rois import RoiOptions
from chronobold.io.files import write_text
from chronobold.methods.learn.classifiers import ClassifierOptions
from chronobold.methods.registry import METHODS, decoder_class
from chronobold.stages.config import Config
from chronobold.stages.papers import PublishedFigure
from chronobold.stages.stage import NAMES, stages
from chronobold.workflow.loading import SECTIONS

_INTRODUCTION = """\
# Options

`make docs` writes this page and `config/schema.json` from the config model.

An unknown key or a wrong value stops the run before any job. `null` or `off` switches an optional
setting off, and one item stands for a list of one. Relative paths start at the working directory.
Image paths may hold `{subject}`, `{bids_dir}` and `{derivatives_dir}`; in YAML, quote those.

Each section names the stages that it governs, unless an option names its own. A change reruns
those stages and what follows them; `survey` is the search for the dataset's runs. A setting that
the others leave without effect gets a warning. A config has at most 500,000 values.
"""
_FIGURES = ("paper.figures[]", PublishedFigure)


def limits(hint: object) -> dict[str, float]:
    """The bounds that a type puts on its numbers (`le`, `ge`...), and on a list's `max_length`."""
    found: dict[str, float] = {}
    for part in get_args(hint):
        found |= asdict(part) if isinstance(part, Ge | Gt | Le | Lt | MaxLen) else limits(part)
    return found


def _notes(field: Field[Any], hint: object) -> str:
    """What the declaration says of an option, beside its meaning."""
    notes, bounds = [], limits(hint)
    if get_origin(hint) is Literal:
        notes.append(f"One of {', '.join(f'`{each}`' for each in get_args(hint))}.")
    if bounds.get("le", 1) > 1:
        notes.append(f"At most {bounds['le']:,}.")
    if "max_length" in bounds:
        notes.append(f"At most {bounds['max_length']:,} entries.")
    if field.metadata["stages"] and not is_dataclass(default_of(field)):
        notes.append(_governed(field.metadata["stages"]))
    return "".join(f" {note}" for note in notes)


def _governed(names: Sequence[str]) -> str:
    return f"Stages: {', '.join(f'`{name}`' for name in names)}."


def _section_stages(name: str) -> Sequence[str]:
    """Unless it names others, a section governs the stage that declares it."""
    (field,) = (
        option_field for option_field in documented_fields(Config) if option_field.name == name
    )
    own = [own for own, stage in zip(NAMES, stages(), strict=True) if name in stage.options]
    return list(field.metadata["stages"] or own)


def _table(section: type, skip: frozenset[str] = frozenset()) -> str:
    hints = get_type_hints(section, include_extras=True)
    lines = ["| Key | Default | Meaning |", "| --- | --- | --- |"]
    for field in documented_fields(section):
        default, meaning = default_of(field), field.metadata["doc"]
        if field.name in skip:
            continue
        nested = is_dataclass(default) or isinstance(default, dict)
        shown = "" if nested or default is None else f"`{json.dumps(default).replace(chr(34), '')}`"
        meaning += _notes(field, hints[field.name])
        lines.append(f"| `{field.name}` | {shown} | {meaning} |")
    return "\n".join(lines) if len(lines) > 2 else "It has no options."


def reference() -> str:
    parts = [_INTRODUCTION.rstrip(), "## Top level", _governed(["survey"]), _table(Config)]
    for name, section in [*SECTIONS.items(), ("rois.<name>", RoiOptions), _FIGURES]:
        governed = _governed(_section_stages(name.partition(".")[0]))
        parts += [f"## `{name}`", governed, _table(section)]
    shared = frozenset(field.name for field in documented_fields(ClassifierOptions)) - {
        "classifier"
    }
    parts += ["## Classifiers", "A method that has `classifier` also takes these."]
    parts += [_table(ClassifierOptions, frozenset({"classifier"})), "## Methods"]
    for kind in METHODS:
        decoder = decoder_class(kind)
        skip = shared if issubclass(decoder, ClassifierOptions) else frozenset()
        parts += [f"### `{kind}`", _table(decoder, skip)]
    return "\n\n".join(parts) + "\n"


def _object(section: type, nested: dict[str, Any] | None = None) -> dict[str, Any]:
    hints, properties = get_type_hints(section, include_extras=True), dict(nested or {})
    for field in documented_fields(section):
        if field.name not in properties:
            properties[field.name] = TypeAdapter(hints[field.name]).json_schema()
        properties[field.name] = properties[field.name] | {"description": field.metadata["doc"]}
    return {"type": ["object", "null"], "additionalProperties": False, "properties": properties}


def schema() -> dict[str, Any]:
    """For completion in editors. It describes the long forms; `check_config` has the last word."""
    sections = {name: _object(section) for name, section in SECTIONS.items()}
    figures = {"type": "array", "items": _object(PublishedFigure)}
    sections["paper"] = _object(SECTIONS["paper"], {"figures": figures})
    methods = {
        kind: _object(decoder_class(kind), {"type": {"const": kind}, "features": {}})
        for kind in METHODS
    }
    named = {
        "type": "object",
        "required": ["type"],
        "properties": {"type": {"anyOf": [{"enum": [*METHODS]}, {"type": "string"}]}},
    }
    sections["methods"] = {"type": "object", "properties": methods, "additionalProperties": named}
    sections["rois"] = {"type": "object", "additionalProperties": _object(RoiOptions)}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **_object(Config, sections)}


if __name__ == "__main__":
    write_text(sys.argv[1], reference())
    write_text(sys.argv[2], json.dumps(schema(), ensure_ascii=False, separators=(",", ":")) + "\n")
