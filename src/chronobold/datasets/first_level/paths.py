"""Paths with placeholders, such as `glm/sub-{subject}/SPM.mat`, and the files that match them."""

import glob
import os
import re

from chronobold.datasets.bids.tree import natural, unpadded
from chronobold.datasets.first_level.options import PLACEHOLDERS

_PLACEHOLDER = re.compile(rf"\{{({'|'.join(PLACEHOLDERS)})\}}")


def matching_paths(root: str, pattern: str) -> dict[str, dict[str, str]]:
    """By path, in natural order, the label that stands for each placeholder.

    A label is made of letters and digits. The left hemisphere's file stands for both.
    """
    pattern = os.path.normpath(os.path.expanduser(pattern.replace("{hemi}", "L")))
    start = "" if os.path.isabs(pattern) or root == os.curdir else os.path.join(root, "")
    pieces = _PLACEHOLDER.split(pattern)
    texts, names = [start + pieces[0], *pieces[2::2]], pieces[1::2]
    expression = re.escape(texts[0])
    for index, (name, text) in enumerate(zip(names, texts[1:], strict=True)):
        expression += f"(?P={name})" if name in names[:index] else f"(?P<{name}>[A-Za-z0-9]+)"
        expression += re.escape(text)
    found = {}
    for path in sorted(glob.glob("*".join(map(glob.escape, texts))), key=natural):
        if match := re.fullmatch(expression, path):
            labels = match.groupdict()
            found[path] = labels | ({"run": unpadded(labels["run"])} if "run" in labels else {})
    return found


def subject_folders(root: str, pattern: str) -> list[str]:
    """The subjects that have a folder on the way to the `pattern`'s files."""
    parts = pattern.split("/")
    depth = next((n for n, part in enumerate(parts[:-1]) if "{subject}" in part), None)
    if depth is None or parts[depth] == "{subject}":  # any folder would match
        return []
    found = matching_paths(root, "/".join(parts[: depth + 1]))
    return [labels["subject"] for path, labels in found.items() if os.path.isdir(path)]
