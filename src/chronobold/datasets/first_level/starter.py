"""What a folder of betas holds, and a config that runs on it."""

import glob
import json
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from chronobold.core.errors import DataWarning, InputError
from chronobold.datasets.first_level.options import PLACEHOLDERS, TOOLS, FirstLevelOptions
from chronobold.datasets.options import DatasetOptions
from chronobold.io.formats import kind_of, stem_of

_DEEPEST = 5
_OF_BIDS = ("events.tsv*", "bold.*", "timeseries.*")
#: By tool, in the order in which they are looked for, how its files are named.
_FILES = {
    "spm": r"SPM\.mat",
    "fsl": r".*\.feat",
    "afni": r".*(stats|bucket|beta|coef).*\.HEAD|stats.*\.nii(\.gz)?",
    "glmsingle": r"TYPE[BCD]_FITHRF\w*\.(npy|mat|hdf5)",
    "images": r"(?!.*(\.R\.|hemi-R|mask)).*\.(nii|nii\.gz|gii|regions\.csv)",
}
_KEYS = {key: name for name, key in PLACEHOLDERS.items()}
_ENTITY = re.compile(rf"(?<![A-Za-z0-9])({'|'.join(_KEYS)})-[A-Za-z0-9]+")
#: Regressors such as `face_01` or `face_run2`.
_NUMBERED = r"^(?P<trial_type>.*?[^\d_ .-])[_ .-]?(?P<item>\d+)$"
_BY_RUN = r"^(?P<trial_type>.+?)[_ .-]r(?:un)?[_-]?(?P<run>\d+)$"


def _is_bids(root: str) -> bool:
    patterns = [f"sub-*/{level}func/*_{end}" for level in ("", "ses-*/") for end in _OF_BIDS]
    return any(next(glob.iglob(pattern, root_dir=root), None) for pattern in patterns)


def _paths(root: str) -> Iterator[str]:
    """From the `root`, without hidden folders and without the inside of FEAT's."""
    for folder, folders, files in os.walk(root, followlinks=True):
        here = os.path.relpath(folder, root)
        yield from (os.path.normpath(os.path.join(here, name)) for name in (*folders, *files))
        is_deep = here.count(os.sep) + 1 >= _DEEPEST
        folders[:] = [f for f in folders if not (is_deep or f[0] == "." or f.endswith("feat"))]


def _table_beside(root: str, path: str) -> str | None:
    stem = os.path.join(os.path.dirname(path), stem_of(path).removesuffix(".L"))
    tables = (stem + ending for ending in (".tsv", "_trials.tsv", ".csv"))
    return next((table for table in tables if os.path.isfile(os.path.join(root, table))), None)


def _generalised(paths: Sequence[str]) -> str:
    """The pattern that most of the `paths` follow."""

    def by_entities(path: str) -> str:
        return _ENTITY.sub(lambda found: f"{found[1]}-{{{_KEYS[found[1]]}}}", path)

    def by_numbers(path: str) -> str:
        path = re.sub(r"(?i)(run_?)\d+", r"\1{run}", path)
        if "{subject}" in path or not (first := re.match(r"([^\d{]*)(\d+)(.*)", path)):
            return path
        return first[1] + "{subject}" + first[3].replace(first[2], "{subject}")

    named = Counter(map(by_entities, sorted(paths)))
    numbered = Counter(by_numbers(pattern) for pattern in named.elements())
    (plain, n_plain), (loose, n_loose) = named.most_common(1)[0], numbered.most_common(1)[0]
    return loose if n_loose > n_plain else plain


def detect(root: str) -> FirstLevelOptions | None:
    """None for a BIDS dataset, and for a folder without betas."""
    if not os.path.isdir(root) or _is_bids(root):
        return None
    paths = list(_paths(root))
    for tool, names in _FILES.items():
        own = [path for path in paths if re.fullmatch(names, os.path.basename(path))]
        if tool == "glmsingle" and own:
            last = max(map(os.path.basename, own))
            own = [path for path in own if os.path.basename(path) == last]
            homes = {os.path.dirname(path) for path in own}
            tables = [path for path in paths if kind_of(path) == "regions"]
            beside = [path for path in tables if os.path.dirname(path) in homes] or tables
            if not beside:
                problem = (
                    "GLMsingle's files do not say which trial each beta is, and no table does."
                )
                raise InputError(
                    root, problem, "Put a trials.tsv with `run` and `trial_type` beside each."
                )
            return FirstLevelOptions(glmsingle=_generalised(own), trials=_generalised(beside))
        if tool == "images":
            tables = [table for path in own if (table := _table_beside(root, path))]
            if own := [path for path in own if _table_beside(root, path)]:
                return FirstLevelOptions(images=_generalised(own), trials=_generalised(tables))
        if own:
            return FirstLevelOptions(**{tool: _generalised(own)})
    return None


def _splitting(names: Sequence[str], n_runs: int) -> str | None:
    """An expression for regressors whose names end in a run's or a trial's number."""
    if n_runs == 1 and all(re.search(_BY_RUN, name) for name in names):
        return _BY_RUN
    kinds = [found["trial_type"] for name in names if (found := re.search(_NUMBERED, name))]
    is_numbered = 2 * len(kinds) > len(names) and 1 < len(set(kinds)) <= len(kinds) / 2
    return _NUMBERED if is_numbered else None


def starter_config(
    root: str, options: FirstLevelOptions, task: str | None = None, column: str | None = None
) -> tuple[str, str]:
    """A summary of the betas, and the text of a config. `column` holds the labels."""
    from chronobold.datasets.first_level.discovery import read_runs

    dataset = DatasetOptions(bids_dir=root, task=task)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        runs, _ = read_runs(options, dataset)
        regressors = list(
            dict.fromkeys(beta.name for run in runs for beta in run.betas if beta.name)
        )
        n_subjects = len({run.labels["subject"] for run in runs})
        if regressors and (names := _splitting(regressors, len(runs) // n_subjects)):
            options = replace(options, names=names)
            runs, _ = read_runs(options, dataset)
    label = column or "trial_type"
    counts = Counter(row.get(label, "n/a") for run in runs for row in run.rows)
    if not (classes := sorted(set(counts) - {"n/a", ""})):
        remedy = f"Name one of these with --label-column: {', '.join(runs[0].rows[0])}."
        raise InputError(root, f"No beta has a '{label}'.", remedy)
    whose = f"{TOOLS[options.tool]}'s betas" if TOOLS[options.tool] else "Images of betas"
    summary = [f"{whose}, in {options.pattern}", f"Subjects: {n_subjects}. Runs: {len(runs)}."]
    summary += [f"Regressors of trials: {_listed(regressors)}"] if regressors else []
    summary.append(f"Betas by {label}: {_listed([f'{name} ({counts[name]})' for name in classes])}")
    notes = dict.fromkeys(str(each.message).partition(": ")[2] for each in caught)
    summary += [f"Note: {note}" for note in list(notes)[:5]]
    lines = ["# The paths of `first_level` start from this folder.", f"bids_dir: {_quoted(root)}"]
    lines += [f"task: {_quoted(task)}"] if task else []
    lines += ["first_level:", *(f"  {k}: {_quoted(v)}" for k, v in vars(options).items() if v)]
    lines += ["events:", f"  label_column: {_quoted(label)}"]
    lines += ["  # Take out any that are no classes, such as cues or button presses."]
    lines += [f"  classes: {_quoted(classes)}", "methods: [pattern]"]
    lines += [
        "# rois: {my_roi: {mask: 'masks/sub-{subject}.nii.gz'}}",
        "# searchlight: {}",
        "# rsa: {}",
    ]
    return "\n".join(summary), "\n".join(lines) + "\n"


def _quoted(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:30]) + (f" and {len(names) - 30} more" if names[30:] else "")
