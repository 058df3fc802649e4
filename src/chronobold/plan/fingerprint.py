"""Digests of the library code that a job runs. Snakemake by itself sees only the job's script."""

import hashlib
import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_IMPORT = re.compile(
    rb"^[ \t]*(?:from (chronobold[\w.]*) import (\([^)]*\)|.*)|import (chronobold[\w.]*))", re.M
)


@cache
def _file(module: str) -> Path | None:
    package, *parts = module.split(".")
    if package != "chronobold":
        spec = find_spec(module)
        return Path(spec.origin) if spec and spec.origin else None
    path = _PACKAGE.joinpath(*parts).with_suffix(".py")
    return path if parts and path.is_file() else None


@cache
def _read(module: str) -> tuple[bytes, frozenset[str]]:
    """A module's digest, and the modules of ours that it imports, inside functions too."""
    path = _file(module)
    source = path.read_bytes().replace(b"\r\n", b"\n") if path else b""
    names = set()
    for origin, imported, plain in _IMPORT.findall(source):
        names.add((origin or plain).decode())
        if origin and not _file(origin.decode()):  # from a package, what is imported are modules
            names |= {(origin + b"." + name).decode() for name in re.findall(rb"\w+", imported)}
    return hashlib.sha256(source).digest(), frozenset(filter(_file, names))


def modules_behind(*modules: str) -> list[str]:
    """The modules, and all of ours that they import in turn."""
    found, waiting = set(), set(modules)
    while waiting:
        module = waiting.pop()
        if _file(module) is None:
            raise ModuleNotFoundError(module)
        found.add(module)
        waiting |= _read(module)[1] - found
    return sorted(found)


@cache
def fingerprint(*modules: str) -> str:
    digests = (_read(module)[0] for module in modules_behind(*modules))
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]
