"""All that relies on Snakemake's internals. tests/workflow/test_internals.py checks each reliance.

The `SPEEDUPS` are optional, and `python -m benchmarks patches` measures what each one gains. The
rest gives the Snakefile what it needs to stamp its jobs and to declare several analyses.
"""

import atexit
import gc
import inspect
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from typing import Any

from chronobold.workflow.warm import WarmPython

SPEEDUPS = ("warm_jobs", "collector")
#: A job with one of these runs in an environment of its own, or under watch.
OWN_SETTING = ("conda_env", "container_img", "env_modules", "bench_record", "shadow_dir")


def _is_on(speedup: str) -> bool:
    return speedup not in os.environ.get("CHRONOBOLD_WITHOUT", "").split()


def start_jobs_warm() -> None:
    """Replace the method that starts a script, unless it has changed."""
    from snakemake.script import PythonScript

    cold = PythonScript.execute_script
    is_known = list(inspect.signature(cold).parameters) == ["self", "fname", "edit"]
    is_wanted = _is_on("warm_jobs") and not os.environ.get("CHRONOBOLD_COLD_JOBS")
    if not (sys.platform == "linux" and is_known and is_wanted):
        return
    python = WarmPython()

    def execute(self: PythonScript, fname: str, edit: bool = False) -> None:
        is_plain = not any(getattr(self, name, 1) for name in OWN_SETTING)
        status = python.run(fname, self.resources.get("tmpdir"), self.threads) if is_plain else None
        if status is None:
            cold(self, fname, edit)
        elif status:
            raise subprocess.CalledProcessError(status, f"{sys.executable} {fname}")

    PythonScript.execute_script = execute


def collect_garbage_rarely() -> None:
    """Planning makes millions of lasting objects, which would be walked again and again."""
    if _is_on("collector"):
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)


def is_main_snakefile(workflow: Any) -> bool:
    """Another Snakefile may load ours, as a module or by `include:`."""
    return len(workflow.included_stack) == 1


def declared_rules(rules: Any) -> dict[str, Any]:
    """Of the Snakefile's `rules`, by the names that they have there."""
    return {name: proxy.rule for name, proxy in rules._rules.items()}


class DeclaredRule:
    """A rule's inputs and params as they were declared, before we add to them."""

    def __init__(self, rule: Any) -> None:
        self._rule = rule
        self._inputs, self._params = list(rule.input._allitems()), list(rule.params.items())

    def inputs(self, wildcards: object) -> list[tuple[str | None, object]]:
        return [(name, self._evaluated(item, wildcards)) for name, item in self._inputs]

    def params(self, wildcards: object) -> dict[str, object]:
        return {name: self._evaluated(item, wildcards) for name, item in self._params}

    def add(self, inputs: Callable[[object], list[str]], **params: str) -> None:
        self._rule.set_input(inputs)
        self._rule.set_params(**params)

    def _evaluated(self, item: object, wildcards: object) -> object:
        from snakemake.io import is_callable

        if is_callable(item):
            return self._rule.apply_input_function(item, wildcards)[0]
        if isinstance(item, list):
            return [self._evaluated(part, wildcards) for part in item]
        return item


def use_module(
    workflow: Any, name: str, snakefile: str, config: dict[str, object], exclude: Sequence[str]
) -> Any:
    """`module`, and `use rule * from name exclude ... as *name`, neither of which takes variables.

    Returns the module's namespace.
    """
    workflow.module(name, snakefile=snakefile, config=config)
    workflow.userule(["*"], name, exclude, f"*{name}")(lambda: None)
    return workflow.globals[name]
