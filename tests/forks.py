"""The real workflow without the cost of starting Python, and with a record of what its jobs open.

Snakemake, the Snakefile and the scripts are the real ones. Only the processes differ: each is
forked from one that has imported the libraries already.
"""

import json
import multiprocessing
import os
import pkgutil
import runpy
import subprocess
import sys
import tempfile
import traceback
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import chronobold

_LIBRARIES = (
    "snakemake.cli", "snakemake.api", "snakemake.workflow", "snakemake.executors.local",
    "nibabel", "scipy.stats", "scipy.ndimage", "sklearn.linear_model", "sklearn.svm", "pandas",
)  # fmt: skip


@dataclass(frozen=True)
class Job:
    """Its paths are real and absolute. `read` are the files that it opened for reading."""

    rule: str
    script: str
    inputs: list[str]
    outputs: list[str]
    user_files: list[str]
    read: list[str]
    written: list[str]


@cache
def _server():
    context = multiprocessing.get_context("forkserver")
    modules = pkgutil.walk_packages(chronobold.__path__, "chronobold.")
    ours = [each.name for each in modules if not each.name.endswith("__main__")]
    context.set_forkserver_preload([*_LIBRARIES, *filter(_is_light, ours)])
    return context


def _is_light(module):
    return not any(word in module for word in ("convnet", "report", "figure"))


def run(program, words, folder):
    """Run "snakemake" or "chronobold" in `folder`. Returns the jobs, and what was printed."""
    with tempfile.TemporaryDirectory() as records:
        arguments = (program, [str(word) for word in words], str(folder), records)
        process = _server().Process(target=_main, args=arguments)
        process.start()
        process.join()
        printed = Path(records, "printed").read_text()
        assert process.exitcode == 0, printed[-6000:]
        paths = sorted(Path(records).glob("*.json"))
        return [Job(**json.loads(path.read_text())) for path in paths], printed


def _main(program, words, folder, records):
    import snakemake.cli
    from snakemake.script import PythonScript

    from chronobold.workflow import cli
    from chronobold.workflow.commands import run as command

    os.chdir(folder)
    os.environ["CHRONOBOLD_COLD_JOBS"] = "1"  # they are forked here, under watch
    printed = os.open(Path(records, "printed"), os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    os.dup2(printed, 1)
    os.dup2(printed, 2)
    PythonScript.execute_script = lambda self, name, edit=False: _fork_job(self, name, records)

    def start(words):
        sys.argv = ["snakemake", *words]
        snakemake.cli.main(words)

    if program == "snakemake":
        start(words)

    class InProcess:
        @staticmethod
        def run(words, check):
            assert words[1:3] == ["-m", "snakemake"]
            start(words[3:])

    command.subprocess = InProcess
    sys.exit(cli.main([words[0], *["--verbose"] * (words[0] == "run"), *words[1:]]))


def _fork_job(script, name, records):
    if child := os.fork():
        if status := os.waitpid(child, 0)[1]:
            raise subprocess.CalledProcessError(status, name)
        return
    try:
        _job(script, name, records)
        os._exit(0)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def _job(script, name, records):
    read, written = set(), set()

    def note(event, arguments):
        if event == "open" and not isinstance(arguments[0], int):
            is_read = arguments[2] & os.O_ACCMODE == os.O_RDONLY
            (read if is_read else written).add(os.fsdecode(arguments[0]))

    sys.addaudithook(note)
    runpy.run_path(name, run_name="__main__")
    paths = {
        "inputs": script.input,
        "outputs": script.output,
        "user_files": script.params.get("user_files", []),
        "read": read - {name},
        "written": written,
    }
    record = {key: sorted(os.path.realpath(p) for p in each) for key, each in paths.items()}
    source = os.path.realpath(script.path.get_path_or_uri(secret_free=True))
    record |= {"rule": script.rulename, "script": source}
    Path(records, f"{os.getpid()}.json").write_text(json.dumps(record))
