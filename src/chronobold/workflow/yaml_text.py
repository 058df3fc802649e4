"""Reading YAML so that text stays text.

YAML would turn the label `no` into false and the participant `010` into 8. Here every scalar but
null is read as a string, and the typed model converts those that are numbers or switches.
"""

from typing import Any

import yaml

from chronobold.core.errors import InputError
from chronobold.io.files import PathLike, read_text

_MOST_CHARACTERS, _MOST_VALUES = 5_000_000, 500_000
_MERGE = "tag:yaml.org,2002:merge"


class _TextLoader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag != _MERGE:
                key.tag = "tag:yaml.org,2002:str"
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key '{key.value}' is given twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_TextLoader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}


def parse_yaml(text: str, source: PathLike) -> Any:
    try:
        if len(text) > _MOST_CHARACTERS:
            raise _too_large(source)
        content = yaml.load(text, _TextLoader)
    except RecursionError:
        raise _too_large(source) from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}" if mark else ""
        remedy = (
            "Indent with spaces, give each key once, and quote text that holds `:`, `#` or braces."
        )
        if "\xa0" in text:
            line = text.count("\n", 0, text.index("\xa0")) + 1
            remedy = f"Line {line} has a non-breaking space: type a plain one. {remedy}"
        raise InputError(
            source,
            f"This is not valid YAML{where}: {getattr(error, 'problem', None) or error}.",
            remedy,
        ) from None
    waiting, count = [content], 0
    while waiting:  # aliases can repeat a few lines without end
        each, count = waiting.pop(), count + 1
        if isinstance(each, dict | list):
            waiting += each.values() if isinstance(each, dict) else each
        if count + len(waiting) > _MOST_VALUES:
            raise _too_large(source)
    return content


def _too_large(source: PathLike) -> InputError:
    problem = f"A config has at most {_MOST_CHARACTERS:,} characters and {_MOST_VALUES:,} values."
    return InputError(source, problem, "Check that this file is the config, and its aliases.")


def read_yaml(path: PathLike) -> dict[str, Any]:
    content = parse_yaml(read_text(path), path)
    if content is None:
        raise InputError(path, "The config holds no setting.", "Fill it in, or leave it out.")
    if not isinstance(content, dict):
        raise InputError(
            path, "A config is a list of `key: value` lines.", "Put a space after each colon."
        )
    return content
