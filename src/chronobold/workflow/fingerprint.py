"""Digests of the code that a job runs: its script, and whatever of ours that imports in turn.

A module counts by what it holds and not by where it lies, so moving one changes no digest.
Nor does an edit to a comment or a docstring.
"""

import ast
import hashlib
import re
import sysconfig
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, resolve_name
from pathlib import Path

import chronobold

_PACKAGE = Path(chronobold.__file__).resolve().parent
# Parsing every module would cost each start half a second.
_IMPORT = re.compile(
    r"^[ \t]*(?:from (chronobold[\w.]*) import (\([^)]*\)|.*)|import (chronobold[\w.]*).*)\n", re.M
)
_FOR_TYPES = re.compile(r"^if TYPE_CHECKING:\n(?:    .*\n|\n)*", re.M)
_LONG_TEXT = r'"""(?:[^"\\]+|\\.|"(?!""))*+"""'
_TOKEN = re.compile(
    rf"""(?P<prose>(?:\A|(?<=:\n))[ ]*{_LONG_TEXT}(?=\n)|\#[^\n]*)"""
    rf"""|{_LONG_TEXT}|'''.*?'''|"(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+'""",
    re.S,
)


@dataclass(frozen=True)
class _Source:
    """`body` digests all but the imports of ours, which are (name, file) in `imports`."""

    body: str
    imports: tuple[tuple[str, Path], ...]
    data: tuple[Path, ...]


def _hashed(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@cache
def _file(module: str) -> Path | None:
    """None for the top package, which only gives the version and the public names."""
    package, *parts = module.split(".")
    if package != "chronobold":
        spec = find_spec(module)
        return Path(spec.origin) if spec and spec.origin else None
    path = _PACKAGE.joinpath(*parts)
    candidates = (path / "__init__.py", path.with_suffix(".py")) if parts else ()
    return next((candidate for candidate in candidates if candidate.is_file()), None)


@cache
def _data_files(folder: Path) -> list[Path]:
    return sorted(each for each in folder.glob("*.*") if each.suffix != ".py" and each.is_file())


def code_of(text: str) -> list[str]:
    """The lines of a module without its comments, docstrings and blank lines."""
    bare = _TOKEN.sub(lambda found: "" if found["prose"] else found[0], text)
    return [line.rstrip() for line in bare.splitlines() if line.strip()]


@cache
def _read(path: Path) -> _Source:
    """Imports inside functions count too, as does a file beside the module that it names."""
    text = _FOR_TYPES.sub("", path.read_text(encoding="utf-8"))
    imports = []
    for origin, names, plain in _IMPORT.findall(text):
        for name in re.sub(r"#.*|[()]", "", names).split(","):
            words = name.split()
            if words and (found := _file(f"{origin}.{words[0]}") or _file(origin)):
                imports.append((" ".join(words), found))
        if plain and (found := _file(plain)):
            imports.append(("", found))
    data = tuple(each for each in _data_files(path.parent) if f'"{each.name}"' in text)
    body = _hashed(code_of(_IMPORT.sub("", text)), [each.read_bytes() for each in data])
    return _Source(body, tuple(imports), data)


def files_behind(path: Path) -> set[Path]:
    """A source file, all of ours that it imports in turn, and their data files."""
    modules = _modules_behind(path)
    return modules | {each for module in modules for each in _read(module).data}


def _modules_behind(path: Path) -> set[Path]:
    found, waiting = set(), {path}
    while waiting:
        found |= waiting
        waiting = {file for each in waiting for _, file in _read(each).imports} - found
    return found


@cache
def _linked(path: Path) -> str:
    """Of a module's body, and of the body that each imported name comes from."""
    source = _read(path)
    return _hashed(source.body, sorted((name, _read(file).body) for name, file in source.imports))


@cache
def fingerprint(path: Path) -> str:
    return _hashed(_linked(path), sorted(map(_linked, _modules_behind(path))))[:16]


def class_fingerprint(reference: str) -> str:
    """For a class or function that a job imports by its name, "module:name"."""
    module, _, name = reference.partition(":")
    path = _file(module)
    if path is None:
        raise ModuleNotFoundError(module)
    return f"{fingerprint(path)}:{name}"


@cache
def estimator_sources(name: str) -> list[str]:
    """The files behind a user's class, such as `mine.Mine`: its module and what that imports.

    Of installed packages only the class's own is followed, unless that is scikit-learn.
    """
    package = name.partition(".")[0]
    if package == "sklearn":
        return []
    installed = [sysconfig.get_path(each) for each in ("stdlib", "purelib", "platlib")]
    files: dict[str, str] = {}
    waiting, seen = [name.rpartition(".")[0]], set()
    while waiting:
        module = waiting.pop()
        top = module.partition(".")[0]
        if module in seen or top == "chronobold":
            continue
        seen.add(module)
        home = _spec(top)
        places = [home.origin or "", *(home.submodule_search_locations or ())] if home else []
        is_library = any(place.startswith(tuple(installed)) for place in places)
        if (is_library and top != package) or not (spec := _spec(module)):
            continue
        waiting.append(module.rpartition(".")[0] or module)
        if spec.origin and Path(spec.origin).is_file():
            files[module] = spec.origin
            waiting += _imported(spec)
    return [files[module] for module in sorted(files)]


def _spec(module: str) -> ModuleSpec | None:
    try:
        return find_spec(module)
    except (ImportError, AttributeError, ValueError):
        return None


def _imported(spec: ModuleSpec) -> list[str]:
    """What a module's import statements may name as modules, those inside functions too."""
    if not str(spec.origin).endswith(".py"):
        return []
    names = []
    with suppress(SyntaxError, ImportError):
        for node in ast.walk(ast.parse(Path(str(spec.origin)).read_bytes())):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                origin = resolve_name("." * node.level + (node.module or ""), spec.parent)
                names += [origin, *(f"{origin}.{alias.name}" for alias in node.names)]
    return names
