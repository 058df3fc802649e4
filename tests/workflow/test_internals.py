"""What chronobold.workflow.snakemake_internals relies on. A failure names what has changed."""

import inspect
import re
import tomllib
from importlib import metadata
from pkgutil import resolve_name

import pytest
import snakemake.api  # noqa: F401 (its other modules cannot be the first to be imported)
from packaging.requirements import Requirement
from workflows import REPOSITORY

from chronobold.workflow.snakemake_internals import OWN_SETTING

CALLED = [
    ("start_jobs_warm", "snakemake.script:PythonScript.execute_script", ["fname", "edit"]),
    ("DeclaredRule", "snakemake.rules:Rule.apply_input_function", ["func", "wildcards"]),
    ("DeclaredRule", "snakemake.rules:Rule.set_input", ["input"]),
    ("DeclaredRule", "snakemake.rules:Rule.set_params", ["params", "kwparams"]),
    ("DeclaredRule", "snakemake.iocontainers:InputFiles._allitems", []),
    ("use_module", "snakemake.workflow:Workflow.module", ["name", "snakefile"]),
    (
        "use_module",
        "snakemake.workflow:Workflow.userule",
        ["rules", "from_module", "exclude_rules", "name_modifier"],
    ),
]
READ = [
    ("is_main_snakefile", "snakemake.workflow:Workflow", "included_stack"),
    ("declared_rules", "snakemake.common:Rules", "_rules"),
    *(
        ("start_jobs_warm", "snakemake.script:ScriptBase", name)
        for name in (*OWN_SETTING, "resources", "threads")
    ),
]


@pytest.mark.parametrize(("ours", "theirs", "arguments"), CALLED)
def test_a_method_that_we_call_has_its_arguments(ours, theirs, arguments):
    cause = f"{theirs} has changed. Adapt {ours} in snakemake_internals.py."
    try:
        names = list(inspect.signature(resolve_name(theirs)).parameters)
    except (ImportError, AttributeError):
        pytest.fail(cause)
    assert names[1 : 1 + len(arguments)] == arguments, cause


@pytest.mark.parametrize(("ours", "theirs", "name"), READ)
def test_an_attribute_that_we_read_is_still_there(ours, theirs, name):
    cause = f"{theirs} has no {name}. Adapt {ours} in snakemake_internals.py."
    assert re.search(rf"self\.{name}\b", inspect.getsource(resolve_name(theirs))), cause


def test_the_package_allows_only_the_series_of_snakemake_that_is_tested():
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
    required = {each.name: each.specifier for each in map(Requirement, project["dependencies"])}
    major, minor, *_ = map(int, metadata.version("snakemake").split("."))
    versions = [f"{major}.{minor + step}.9" for step in (-1, 0, 1)]
    assert list(required["snakemake"].filter(versions)) == versions[1:2]
