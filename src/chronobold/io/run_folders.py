"""Finding each run's file in the folders that ingest and preprocess write, one for a subject."""

import os
from collections.abc import Mapping, Sequence

from chronobold.errors import InputError
from chronobold.layout import run_file


def run_files(folders: Sequence[str], keys: Sequence[Mapping[str, str]], suffix: str) -> list[str]:
    """A path for each of `keys`. `folders` are in the order of their subjects."""
    folder_of = dict(zip(dict.fromkeys(key["subject"] for key in keys), folders, strict=True))
    paths = [run_file(folder_of[key["subject"]], key["name"], suffix) for key in keys]
    for path in paths:
        # Snakemake knows the folders alone, and does not miss a file that was taken out of one.
        if not os.path.exists(path):
            remedy = f"Delete the folder {os.path.dirname(path)}, and run the same command again."
            raise InputError(path, "This result of an earlier stage is gone.", remedy)
    return paths
