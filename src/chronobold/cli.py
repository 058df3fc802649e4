"""The `chronobold` command."""

import argparse
import sys
from collections.abc import Sequence

from chronobold import __version__
from chronobold.commands import init, predict, run, simulate
from chronobold.errors import InputError

_COMMANDS = {"run": run, "init": init, "simulate": simulate, "predict": predict}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    end = words.index("--") if "--" in words else len(words)
    parser = argparse.ArgumentParser(
        prog="chronobold", description="Decode each trial of a task-fMRI study.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"chronobold {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        about = module.__doc__
        module.add_arguments(
            commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        )
    arguments = parser.parse_args(words[:end])
    arguments.passed_on = words[end + 1 :]
    if arguments.passed_on and arguments.command != "run":
        parser.error("only `run` passes options on to Snakemake")
    try:
        return int(_COMMANDS[arguments.command].execute(arguments))
    except InputError as error:
        print(error, file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
