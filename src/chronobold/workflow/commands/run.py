"""Decode a BIDS dataset, or a folder of betas."""

import argparse
import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from chronobold.core.errors import InputError
from chronobold.io.files import write_text
from chronobold.workflow.hosting import snakefile, workflow_folder

LEVELS = ("participant", "group")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Whatever follows `--` goes to Snakemake, as in `-- --dry-run`."
    parser.add_argument("bids_dir", metavar="BIDS_DIR")
    parser.add_argument("output_dir", metavar="OUTPUT_DIR")
    parser.add_argument(
        "level",
        nargs="?",
        choices=LEVELS,
        help="`participant` stops at each subject's predictions; `group`, the default, goes on "
        "to the tables and the report",
    )
    parser.add_argument(
        "--participant-label", "--participant_label", action="extend", nargs="+", metavar="LABEL"
    )
    parser.add_argument(
        "--config", metavar="FILE", help="settings, as `chronobold init` writes them"
    )
    parser.add_argument(
        "--derivatives",
        metavar="DIR",
        help="fMRIPrep's output, in place of the config's `derivatives_dir`",
    )
    parser.add_argument("-v", "--verbose", action="store_true", help="show Snakemake's own log")
    cores = ("--cores", "--nprocs", "--n-cpus", "--n_cpus")
    parser.add_argument(*cores, default="all", metavar="N", help="default: all")
    parser.add_argument(
        "--skip-bids-validation",
        "--skip_bids_validation",
        "--skip-bids-validator",
        "--skip_bids_validator",
        action="store_true",
        help="accepted as by other BIDS Apps; the validator is never run",
    )


def execute(arguments: argparse.Namespace) -> int:
    from chronobold.workflow.loading import check_config

    settings = _settings(arguments)
    config = check_config(settings, arguments.config or "the command line")
    schemes = [each.cv.scheme for each in config.analyses.values() or [config]]
    if arguments.level == "participant" and "subject" in schemes:
        raise InputError(
            arguments.config,
            "`cv.scheme: subject` decodes all participants together.",
            "Leave out `participant`.",
        )
    # Named by its content, so that runs for different participants can go side by side.
    text = json.dumps(settings, indent=1, ensure_ascii=False)
    name = hashlib.sha256(text.encode()).hexdigest()[:12]
    config_file = Path(config.output_dir, ".chronobold", "configs", f"{name}.json")
    try:
        write_text(config_file, text)
    except OSError as error:
        problem = f"The output folder cannot be written to: {error.strerror}."
        raise InputError(config.output_dir, problem, "Choose another.") from None
    command = [
        *(sys.executable, "-m", "snakemake"),
        *(["participant"] if arguments.level == "participant" else []),
        *("--snakefile", snakefile()),
        *("--configfile", str(config_file)),
        *("--directory", config.output_dir),
        *("--cores", arguments.cores),
        *_with_bundled_profile(arguments.passed_on),
    ]
    # Snakemake's own options, such as a dry run, ask for its own words.
    if arguments.verbose or any(
        w.startswith("-") and w != "--profile" for w in arguments.passed_on
    ):
        return subprocess.run(command, check=False).returncode
    from chronobold.workflow.console import run_quietly

    return run_quietly(command, config.output_dir, shows_scores=arguments.level == "group")


def _settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The config with the command line's values, and paths that hold in any working directory."""
    from chronobold.datasets.first_level.starter import detect
    from chronobold.workflow.loading import read_configs

    settings = read_configs([arguments.config] if arguments.config else [])
    settings |= {"bids_dir": arguments.bids_dir, "output_dir": arguments.output_dir}
    if arguments.participant_label:
        settings["participants"] = arguments.participant_label
    if arguments.derivatives:
        settings["derivatives_dir"] = arguments.derivatives
    if not settings.get("first_level") and (betas := detect(arguments.bids_dir)):
        print(f"The folder holds betas; using {betas.pattern}.", file=sys.stderr)
        settings["first_level"] = {key: path for key, path in vars(betas).items() if path}
    has_runs = not settings.get("first_level")
    if (
        has_runs
        and "derivatives_dir" not in settings
        and (found := _only_derivative(arguments.bids_dir))
    ):
        print(f"The dataset has no images of its own; using those in {found}.", file=sys.stderr)
        settings["derivatives_dir"] = found
    analyses = settings.get("analyses")
    for each in (settings, *(analyses.values() if isinstance(analyses, dict) else ())):
        if isinstance(each, dict):
            _make_absolute(each)
    return settings


def _make_absolute(settings: dict[str, Any]) -> None:
    rois = settings.get("rois")
    sections = [
        settings,
        settings.get("preprocess"),
        settings.get("searchlight"),
        *(rois.values() if isinstance(rois, dict) else ()),
    ]
    for section in (section for section in sections if isinstance(section, dict)):
        for key in _PATHS:
            if key in section:
                section[key] = _absolute(section[key])
    if isinstance(rsa := settings.get("rsa"), dict) and isinstance(rsa.get("models"), dict):
        rsa["models"] = {name: _absolute(path) for name, path in rsa["models"].items()}


_PATHS = ("bids_dir", "derivatives_dir", "output_dir", "brain_mask", "mask", "atlas", "map", "mesh")


def _absolute(path: Any) -> Any:
    if isinstance(path, list):
        return [_absolute(each) for each in path]
    if (
        not isinstance(path, str)
        or not path
        or path.startswith(("{bids_dir}", "{derivatives_dir}"))
    ):
        return path
    return os.path.abspath(os.path.expanduser(path))


def _only_derivative(bids_dir: str) -> str | None:
    """Where a dataset has no raw images, and preprocessed ones in just one folder."""

    def has_images(root: Path, pattern: str) -> bool:
        return any(any(root.glob(f"sub-*/{s}func/{pattern}")) for s in ("", "ses-*/"))

    root = Path(bids_dir)
    if has_images(root, "*_bold.nii*"):
        return None
    from chronobold.datasets.bids.derivatives import derivative_folders

    found = [
        each
        for each in map(Path, derivative_folders(bids_dir))
        if each.parent.name == "derivatives"
    ]
    return str(found[0]) if len(found) == 1 else None


def _with_bundled_profile(words: list[str]) -> list[str]:
    """`--profile slurm` and `--profile profiles/slurm` find the bundled profile from anywhere."""
    words = list(words)
    for index, word in enumerate(words[:-1]):
        name = words[index + 1]
        bundled = workflow_folder() / "profiles" / name.removeprefix("profiles/")
        if word == "--profile" and not os.path.exists(name) and bundled.is_dir():
            words[index + 1] = str(bundled)
    return words
