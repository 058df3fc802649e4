"""The summary and the commented config that `chronobold init` gives."""

import json
import os
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median

from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.core.errors import DataWarning, InputError
from chronobold.datasets.bids.checks import spellings
from chronobold.datasets.bids.companions import accompanies, named_parts
from chronobold.datasets.bids.confounds import is_denoised
from chronobold.datasets.bids.describe import Description, describe, is_aligned
from chronobold.datasets.bids.events import Event, label_candidates, read_event_table
from chronobold.datasets.bids.selection import ABSENT, VERSIONS
from chronobold.datasets.bids.spelling import MISSING
from chronobold.datasets.bids.survey import survey
from chronobold.datasets.options import DatasetOptions
from chronobold.io.files import PathLike
from chronobold.io.formats import kind_of

_METHOD_LINES = [
    "# The default methods, each with its delay and number of voxels learnt inside the fold.",
    "features: {method: anova, n_voxels: auto}",
    "methods:",
    "  joint: {}",
    "  time_domain: {delay_s: learnt}",
    "  lss: {delay_s: learnt, centre: true}",
    "  lsa: {delay_s: learnt, centre: true}",
    "  spatiotemporal: {delay_s: learnt, centre: true}",
]


def _quoted(value: object) -> str:
    """JSON is YAML too, and its quotes keep `01` and `no` as text."""
    return json.dumps(value, ensure_ascii=False)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:20]) + (f" and {len(names) - 20} more" if names[20:] else "")


def _label_counts(found: Description) -> Counter[str]:
    return Counter(trial.label for trials in found.trials for trial in trials)


def _classes(found: Description) -> dict[str, list[str]]:
    """A class for each label that can be trained on, with its other spellings."""
    counts = Counter(trial.label for trials in found.conditions for trial in trials)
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
    rare |= {name for name in classes if name.casefold() in MISSING}
    common = {name: group for name, group in classes.items() if name not in rare}
    return common if len(common) > 1 else classes


def _left_out(found: Description, classes: dict[str, list[str]]) -> dict[str, str]:
    """Why each other label is no class."""
    decoded = {label for labels in classes.values() for label in labels}
    reasons = {}
    for label in sorted(_label_counts(found).keys() - decoded):
        if label in found.companions:
            reasons[label] = "it accompanies the trials, as a cue, a response or feedback does"
        elif label.casefold() in MISSING:
            reasons[label] = "a missing value"
        else:
            reasons[label] = "too few runs have it"
    return reasons


def _class_advice(found: Description, classes: dict[str, list[str]]) -> list[str]:
    lines = []
    if reasons := _left_out(found, classes):
        lines.append("Not classes, and kept in the model as nuisance:")
        for reason in dict.fromkeys(reasons.values()):
            labels = [label for label in reasons if reasons[label] == reason]
            lines.append(f"  {_listed(labels)}: {reason}")
        lines += ["To decode one, add it to events.classes.", ""]
    orders = [[trial.label for trial in trials] for trials in found.trials]
    for part in named_parts(classes):
        if len(others := classes.keys() - part) == 1 and accompanies(orders, part, others):
            lines.append(
                f"Warning: {_listed(sorted(classes))} look like the parts of one trial, and not "
                "like conditions. If another column has those, name it with --label-column."
            )
    return lines


def _labels_of(trials: Sequence[Event]) -> set[str]:
    return {trial.label for trial in trials}


def _design(found: Description) -> str:
    if found.events.merge_gap_s is not None:
        return f"blocks, listed stimulus by stimulus (merge_gap_s: {found.events.merge_gap_s:g})"
    duration_s = median(trial.duration for trials in found.conditions for trial in trials)
    kind = "blocks" if duration_s >= 10 else "single events"
    return f"{kind}, of {duration_s:g} s at the median"


def _is_denoised(found: Description) -> bool:
    return is_denoised(found.dataset.desc or "")


def _others(found: Description, key: str) -> str:
    """A comment with what else a setting could be."""
    others = " ".join(_listed(found.choices[key][1:]).split())
    return f"  # passed over: {others}" if others else ""


def _advice(found: Description) -> list[str]:
    lines = []
    if others := [
        f"  {key}: {_listed(labels[1:])} (chose {labels[0]})"
        for key, labels in found.choices.items()
        if labels[1:]
    ]:
        how = "To choose otherwise, edit the config or see `chronobold init --help`."
        lines += ["Passed over:", *others, how, ""]
    space = found.choices["space"][0]
    is_derived = found.dataset.derivatives_dir and not found.dataset.seg
    if is_derived and len(found.runs) > 1 and not is_aligned(space):
        lines.append(
            f"Warning: In fMRIPrep's output, images with `space: {space}` are not aligned from run "
            "to run, as decoding needs. Unless yours are, use T1w or a template."
        )
    return lines


def _checked(found: Description, classes: dict[str, list[str]]) -> list[str]:
    cleaning = PreprocessOptions(confounds=[] if _is_denoised(found) else None)
    try:
        result = survey(found.dataset, replace(found.events, classes=classes), cleaning)
    except InputError as error:
        return ["Correct this before running:", "", str(error)]
    lines = [f"Warning: {warning}" for warning in result.warnings]
    for each in result.excluded:
        keys = {"sub": each["subject"], "ses": each["session"], "run": each["run"]}
        name = "_".join(f"{key}-{label}" for key, label in keys.items() if label)
        lines.append(f"Left out: {name}: {each['reason']}")
    return [*lines, f"Runs ready to decode: {len(result.runs)}"]


def _format(found: Description) -> str:
    """Of runs that are no volumes."""
    bold = found.runs[0].bold
    if kind_of(bold) == "volume":
        return ""
    from chronobold.datasets.bids.series import read_geometry

    name = {
        "surface": "GIFTI surfaces",
        "grayordinates": "CIFTI",
        "regions": f"region series (seg-{found.dataset.seg})",
    }[kind_of(bold)]
    try:
        return f"{name}, {read_geometry(bold)}"
    except InputError:  # the survey says why
        return name


def _more_columns(found: Description) -> str:
    """Those of the first run's events."""
    names = label_candidates(read_event_table(found.runs[0].events))
    listed = _listed([name for name in names if name != found.events.label_column])
    return listed and f"{listed} (for events.where, events.keep or events.target)"


def _summary(found: Description, classes: dict[str, list[str]]) -> str:
    subjects = list(dict.fromkeys(run.subject for run in found.runs))
    counts = _label_counts(found)
    rows = {
        "Images": found.dataset.derivatives_dir or f"{found.dataset.bids_dir} (as they are)",
        "Participants": f"{len(subjects)}: {_listed(subjects)}",
        "Sessions": _listed(list(dict.fromkeys(run.session for run in found.runs if run.session))),
        "Task": found.choices["task"][0],
        "Space": "" if found.choices["space"][0] == ABSENT else found.choices["space"][0],
        "Format": _format(found),
        "Runs": str(len(found.runs)),
        "Label column": found.events.label_column,
        "Labels": _listed([f"{label} ({n})" for label, n in sorted(counts.items())]),
        "More columns": _more_columns(found),
        "Design": _design(found),
    }
    if steps := [b.onset - a.onset for trials in found.conditions for a, b in pairwise(trials)]:
        rows["Intervals"] = (
            f"{median(steps):.3g} s from onset to onset at the median "
            f"({min(steps):.3g} to {max(steps):.3g} s)"
        )
    lines = [f"{name + ':':<14}{text}" for name, text in rows.items() if text]
    lines += ["", *_class_advice(found, classes), *_advice(found)]
    return "\n".join([*lines, *_checked(found, classes)])


def _dataset_lines(found: Description) -> list[str]:
    dataset = found.dataset
    lines = [f"bids_dir: {_quoted(dataset.bids_dir)}"]
    if dataset.derivatives_dir is None:
        lines.append("# No preprocessed runs were found, so the images are used as they are.")
        lines.append("# derivatives_dir: /path/to/fmriprep")
    else:
        lines.append(f"derivatives_dir: {_quoted(dataset.derivatives_dir)}")
        lines += [
            f"# derivatives_dir: {_quoted(each)}" for each in found.choices["derivatives_dir"][1:]
        ]
    lines.append("output_dir: results")
    lines.append(f"# participants: {_quoted([found.runs[0].subject])}  # default: all")
    for key in ("task", *VERSIONS):
        if (label := getattr(dataset, key)) is not None:
            lines.append(f"{key}: {_quoted(label)}{_others(found, key)}")
    return lines


def _event_lines(found: Description, classes: dict[str, list[str]]) -> list[str]:
    counts = _label_counts(found)
    lines = [
        "events:",
        f"  label_column: {_quoted(found.events.label_column)}{_others(found, 'label_column')}",
        "  # Each class with the labels that it merges. Labels left out stay in the model as",
        "  # nuisance: remove those that are not conditions, such as cues and responses.",
        "  classes:",
    ]
    for name, labels in classes.items():
        n_events = sum(counts[label] for label in labels)
        lines.append(f"    {_quoted(name)}: {_quoted(labels)}  # {n_events} events")
    for label, why in _left_out(found, classes).items():
        lines.append(f"    # {_quoted(label)}: {_quoted([label])}  # {why}")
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
        _METHOD_LINES,
    ]
    if _is_denoised(found):
        why = "# The images are denoised already. Regressing out motion would put noise back."
        parts.insert(3, [why, "preprocess: {confounds: []}"])
    elif found.dataset.seg:
        why = "# If the series were filtered and denoised already, as XCP-D's are:"
        parts.insert(3, [why, "# preprocess: {clean: false}"])
    return "\n\n".join("\n".join(lines) for lines in parts) + "\n"


def starter_config(
    bids_dir: PathLike,
    derivatives_dir: str | None = None,
    task: str | None = None,
    space: str | None = None,
    label_column: str | None = None,
    seg: str | None = None,
) -> tuple[str, str]:
    """What a dataset holds, as text to print, and a commented YAML config for it."""
    asked = DatasetOptions(
        bids_dir=os.path.abspath(bids_dir),
        derivatives_dir=derivatives_dir and os.path.abspath(derivatives_dir),
        task=task,
        space=space,
        seg=seg,
    )
    with warnings.catch_warnings():
        # The survey repeats the warnings that apply to the chosen settings.
        warnings.simplefilter("ignore", DataWarning)
        found = describe(asked, label_column)
    classes = _classes(found)
    return _summary(found, classes), _config(found, classes)
