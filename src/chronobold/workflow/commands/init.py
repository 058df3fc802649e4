"""Print what a BIDS dataset or a folder of betas holds, and write a config that runs."""

import argparse
import os
import shlex

from chronobold.core.errors import InputError
from chronobold.io.files import write_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bids_dir", metavar="BIDS_DIR")
    parser.add_argument(
        "-o", "--output", default="chronobold.yaml", metavar="FILE", help="default: %(default)s"
    )
    parser.add_argument(
        "--derivatives",
        metavar="DIR",
        help="fMRIPrep's output; default: looked for in and beside the dataset",
    )
    parser.add_argument("--task", help="default: the one with most runs")
    parser.add_argument("--space", help="default: one in which the runs are aligned")
    parser.add_argument("--seg", help="decode the tables of region series with this `seg`")
    parser.add_argument(
        "--label-column", metavar="NAME", help="default: trial_type, if it tells trials apart"
    )
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")


def _described(arguments: argparse.Namespace) -> tuple[str, tuple[str, str]]:
    """The folder to run on, with what it holds and its config."""
    from chronobold.datasets.bids.derivatives import raw_dataset
    from chronobold.datasets.bids.starter import starter_config
    from chronobold.datasets.first_level import starter

    if found := starter.detect(arguments.bids_dir):
        for key in ("derivatives", "space", "seg"):
            if getattr(arguments, key):
                raise InputError(f"--{key}", "It does not apply to betas.", "Leave it out.")
        folder = arguments.bids_dir
        return folder, starter.starter_config(folder, found, arguments.task, arguments.label_column)
    bids_dir, implied = raw_dataset(arguments.bids_dir)
    choices = arguments.task, arguments.space, arguments.label_column, arguments.seg
    described = starter_config(bids_dir, arguments.derivatives or implied, *choices)
    if bids_dir != arguments.bids_dir:
        print(f"{arguments.bids_dir} has no events of its own, so the dataset is {bids_dir}.\n")
    return bids_dir, described


def execute(arguments: argparse.Namespace) -> int:
    if os.path.lexists(arguments.output) and not arguments.force:
        raise InputError(
            arguments.output, "The file exists.", "Name another with --output, or add --force."
        )
    bids_dir, (summary, config) = _described(arguments)
    print(summary)
    try:
        write_text(arguments.output, config)
    except OSError as error:
        problem = f"It cannot be written: {error.strerror}."
        raise InputError(arguments.output, problem, "Name another with --output.") from None
    command = ["chronobold", "run", bids_dir, "results", "--config", arguments.output]
    print(f"\nWrote {arguments.output}. Read it through, then:\n  {shlex.join(command)}")
    return 0
