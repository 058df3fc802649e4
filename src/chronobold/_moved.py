"""Import paths that a release documented, and that lead to the modules' present homes."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "arrays": "core.arrays",
    "cli": "workflow.cli",
    "data": "core.runs",
    "decoders.base": "methods.base",
    "errors": "core.errors",
    "ingest.options": "datasets.options",
    "label_shift.labelling": "methods.scans.labelling",
    "options": "core.options",
    "signal.estimators": "core.estimators",
    "simulate.design": "datasets.simulate.design",
    "simulate.from_events": "datasets.simulate.from_events",
    "simulate.options": "datasets.simulate.options",
    "simulate.real_designs": "datasets.simulate.from_events",
    "simulate.subject": "datasets.simulate.subject",
    "workflow.config": "stages.config",
}
_PACKAGES = {name.partition(".")[0] for name in MOVED if "." in name} - {"workflow"}


class _Finder(MetaPathFinder, Loader):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        if package == "chronobold" and (name in MOVED or name in _PACKAGES):
            return ModuleSpec(fullname, self, is_package=name in _PACKAGES)
        return None

    def exec_module(self, module: ModuleType) -> None:
        if home := MOVED.get(module.__name__.partition(".")[2]):
            sys.modules[module.__name__] = import_module(f"chronobold.{home}")


def keep_released_paths() -> None:
    sys.meta_path.append(_Finder())
