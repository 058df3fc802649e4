"""The workflow inside a user's own Snakefile: where ours lies, and the config that it is handed."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from chronobold.core.errors import InputError
from chronobold.io.files import read_text
from chronobold.workflow.yaml_text import parse_yaml

Settings = Mapping[Any, Any]


def workflow_folder() -> Path:
    """Inside the installed package or, in a checkout, at its top."""
    package = Path(__file__).resolve().parents[1]
    return package / "_workflow" if (package / "_workflow").is_dir() else package.parents[1]


def snakefile() -> str:
    """The path of the workflow's Snakefile, for a `module` in a Snakefile of your own.

    Examples
    --------
    >>> import os, chronobold as cb
    >>> os.path.basename(cb.snakefile())
    'Snakefile'
    """
    return str(workflow_folder() / "Snakefile")


def handed_config(config: Settings, files: Sequence[str]) -> dict[str, Any]:
    """The `config` with its text as it was typed in the `files`, of which the last prevails.

    Snakemake has read them by now, and turned the participant `010` into 8 and the class `no` into
    false. So each value is looked up in the files, and taken from our own reading of them.
    """
    readings = []
    for path in reversed(files):
        with suppress(InputError, yaml.YAMLError):  # the rest of such a file is not for us to judge
            text = read_text(path)
            readings += list(_sections(yaml.safe_load(text), parse_yaml(text, path)))
    return _as_typed(config, readings)


def _sections(converted: object, typed: object) -> Iterator[tuple[Settings, Settings]]:
    """Each mapping of a file, as YAML converts it and as text."""
    if not (isinstance(converted, Mapping) and isinstance(typed, Mapping)):
        return
    if len(converted) == len(typed):  # YAML takes the keys `1` and `01` for one
        yield converted, typed
        for pair in zip(converted.values(), typed.values(), strict=True):
            yield from _sections(*pair)


def _as_typed(config: Settings, readings: Sequence[tuple[Settings, Settings]]) -> dict[str, Any]:
    for converted, typed in readings:
        if converted == config:
            return dict(typed)
    return dict(_entry(key, value, readings) for key, value in config.items())


def _entry(
    key: object, value: object, readings: Sequence[tuple[Settings, Settings]]
) -> tuple[str, object]:
    for converted, typed in readings:
        if key in converted and converted[key] == value:
            return list(typed.items())[list(converted).index(key)]
    if isinstance(value, Mapping):
        return str(key), _as_typed(value, readings)
    return str(key), _plain(value)


def _plain(value: object) -> object:
    """A Snakefile may give a `Path` or a tuple, where a file has text or a list."""
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
