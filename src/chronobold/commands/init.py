"""Look at a BIDS dataset, print what it holds, and write a config that runs."""

import argparse
import os
import shlex

from chronobold.errors import InputError
from chronobold.io.files import write_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bids_dir", metavar="BIDS_DIR")
    parser.add_argument(
        "-o", "--output", default="chronobold.yaml", metavar="FILE", help="default: %(default)s"
    )
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")


def execute(arguments: argparse.Namespace) -> int:
    from chronobold.ingest.starter import starter_config

    if os.path.lexists(arguments.output) and not arguments.force:
        raise InputError(
            arguments.output, "The file exists.", "Name another with --output, or add --force."
        )
    summary, config = starter_config(os.path.abspath(arguments.bids_dir))
    print(summary)
    try:
        write_text(arguments.output, config)
    except OSError as error:
        problem = f"It cannot be written: {error.strerror}."
        raise InputError(arguments.output, problem, "Name another with --output.") from None
    command = ["chronobold", "run", arguments.bids_dir, "results", "--config", arguments.output]
    print(f"\nWrote {arguments.output}. Read it through, then:\n  {shlex.join(command)}")
    return 0
