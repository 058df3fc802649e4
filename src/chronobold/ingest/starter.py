"""The summary and the commented config that `chronobold init` gives."""

import json
import os
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median

from chronobold.errors import DataWarning, InputError
from chronobold.ingest.checks import spellings
from chronobold.ingest.describe import Description, describe
from chronobold.ingest.events import Event
from chronobold.ingest.selection import ABSENT, VERSIONS
from chronobold.ingest.survey import survey
from chronobold.io.files import PathLike
from chronobold.preprocess.options import PreprocessOptions


def _quoted(value: object) -> str:
    """JSON is YAML too, and its quotes keep `01` and `no` as text."""
    return json.dumps(value, ensure_ascii=False)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if names[20:] else "")


def _label_counts(found: Description) -> Counter[str]:
    return Counter(trial.label for trials in found.trials for trial in trials)


def _classes(found: Description) -> dict[str, list[str]]:
    """A class for each label that can be trained on, with its other spellings."""
    counts = _label_counts(found)
    classes = {max(group, key=counts.__getitem__): group for group in spellings(counts)}
    n_runs = Counter(run.subject for run in found.runs)
    n_runs_with = Counter(
        (run.subject, name)
        for run, labels in zip(found.runs, map(_labels_of, found.trials), strict=True)
        for name, group in classes.items()
        if labels.intersection(group)
    )
    # A class that a participant has in one run only is never both trained and tested on.
    rare = {name for (subject, name), n in n_runs_with.items() if n == 1 < n_runs[subject]}
    common = {name: group for name, group in classes.items() if name not in rare}
    return common if len(common) > 1 else classes


def _labels_of(trials: Sequence[Event]) -> set[str]:
    return {trial.label for trial in trials}


def _design(found: Description) -> str:
    if found.events.merge_gap_s is not None:
        return f"blocks, listed stimulus by stimulus (merge_gap_s: {found.events.merge_gap_s:g})"
    duration_s = median(trial.duration for trials in found.trials for trial in trials)
    kind = "blocks" if duration_s >= 10 else "single events"
    return f"{kind}, of {duration_s:g} s at the median"


def _checked(found: Description, classes: dict[str, list[str]]) -> list[str]:
    try:
        result = survey(found.dataset, replace(found.events, classes=classes), PreprocessOptions())
    except InputError as error:
        return ["Correct this before running:", "", str(error)]
    lines = [f"Warning: {warning}" for warning in result.warnings]
    for each in result.excluded:
        keys = {"sub": each["subject"], "ses": each["session"], "run": each["run"]}
        name = "_".join(f"{key}-{label}" for key, label in keys.items() if label)
        lines.append(f"Left out: {name}: {each['reason']}")
    return [*lines, f"Runs ready to decode: {len(result.runs)}"]


def _summary(found: Description, classes: dict[str, list[str]]) -> str:
    subjects = list(dict.fromkeys(run.subject for run in found.runs))
    counts = _label_counts(found)
    rows = {
        "Images": found.dataset.derivatives_dir or f"{found.dataset.bids_dir} (as they are)",
        "Participants": f"{len(subjects)}: {_listed(subjects)}",
        "Sessions": _listed(list(dict.fromkeys(run.session for run in found.runs if run.session))),
        "Tasks": _listed(found.choices["task"]),
        "Spaces": "" if found.choices["space"] == [ABSENT] else _listed(found.choices["space"]),
        "Runs": str(len(found.runs)),
        "Label column": found.events.label_column,
        "Labels": _listed([f"{label} ({n})" for label, n in sorted(counts.items())]),
        "Design": _design(found),
    }
    if steps := [b.onset - a.onset for trials in found.trials for a, b in pairwise(trials)]:
        rows["Intervals"] = (
            f"{median(steps):.3g} s from onset to onset at the median "
            f"({min(steps):.3g} to {max(steps):.3g} s)"
        )
    lines = [f"{name + ':':<14}{text}" for name, text in rows.items() if text]
    return "\n".join([*lines, "", *_checked(found, classes)])


def _dataset_lines(found: Description) -> list[str]:
    dataset = found.dataset
    lines = [f"bids_dir: {_quoted(dataset.bids_dir)}"]
    if dataset.derivatives_dir is None:
        lines.append("# No preprocessed runs were found, so the images are used as they are.")
        lines.append("# derivatives_dir: /path/to/fmriprep")
    else:
        lines.append(f"derivatives_dir: {_quoted(dataset.derivatives_dir)}")
    lines.append("output_dir: results")
    lines.append(f"# participants: {_quoted([found.runs[0].subject])}  # default: all")
    for key in ("task", *VERSIONS):
        if (label := getattr(dataset, key)) is not None:
            lines.append(f"{key}: {_quoted(label)}  # found: {_listed(found.choices[key])}")
    return lines


def _event_lines(found: Description, classes: dict[str, list[str]]) -> list[str]:
    counts = _label_counts(found)
    lines = [
        "events:",
        f"  label_column: {_quoted(found.events.label_column)}",
        "  # Each class with the labels that it merges. Labels left out stay in the model as",
        "  # nuisance: remove those that are not conditions, such as cues and responses.",
        "  classes:",
    ]
    for name, labels in classes.items():
        n_events = sum(counts.pop(label) for label in labels)
        lines.append(f"    {_quoted(name)}: {_quoted(labels)}  # {n_events} events")
    for label in sorted(counts):
        lines.append(f"    # {_quoted(label)}: {_quoted([label])}  # too few runs have it")
    if found.events.merge_gap_s is not None:
        lines.append(f"  merge_gap_s: {found.events.merge_gap_s:g}  # decode whole blocks")
    return lines


def _config(found: Description, classes: dict[str, list[str]]) -> str:
    if min(Counter(run.subject for run in found.runs).values()) > 1:
        folds = "cv: {scheme: run}  # test on each run in turn"
    else:
        folds = "cv: {scheme: block}  # a participant has one run, so folds are parts of runs"
    parts = [
        ["# Written by `chronobold init`. Options that are not named here keep their defaults."],
        _dataset_lines(found),
        _event_lines(found, classes),
        [folds],
    ]
    return "\n\n".join("\n".join(lines) for lines in parts) + "\n"


def starter_config(bids_dir: PathLike) -> tuple[str, str]:
    """What a dataset holds, as text to print, and a commented YAML config for it."""
    with warnings.catch_warnings():
        # The survey repeats the warnings that apply to the chosen settings.
        warnings.simplefilter("ignore", DataWarning)
        found = describe(os.fspath(bids_dir))
    classes = _classes(found)
    return _summary(found, classes), _config(found, classes)
