"""What an unknown dataset holds, and the settings that an expert would read it with."""

import math
import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from statistics import median
from typing import Any

from chronobold.core.errors import InputError, raise_all, suggestion
from chronobold.datasets.bids.companions import companions
from chronobold.datasets.bids.confounds import is_denoised
from chronobold.datasets.bids.derivatives import derivatives_of
from chronobold.datasets.bids.discovery import RunFiles, find_runs, no_images
from chronobold.datasets.bids.events import (
    NO_LABEL,
    Event,
    common_classes,
    label_candidates,
    read_event_table,
    read_events,
    tidy_label,
)
from chronobold.datasets.bids.selection import ABSENT, choose_kind, keep, resolve_labels, values_of
from chronobold.datasets.bids.spelling import MISSING, is_number
from chronobold.datasets.bids.tree import BidsFile, BidsTree, acquisition, natural
from chronobold.datasets.options import DatasetOptions, EventOptions

#: What each setting could be, the chosen value first.
Choices = dict[str, list[str]]

_OWN_SPACES = {ABSENT, "func", "run", "bold", "boldref", "sbref", "orig", "native", "scanner"}
_SUBJECT_SPACES = {"t1w", "t2w", "anat", "individual", "fsnative", "acpc", "subject"}
_USUAL_TEMPLATES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")
_DEFAULTS = {"desc": ("preproc", ABSENT), "part": ("mag", ABSENT)}


def is_aligned(space: str) -> bool:
    """Whether a participant's runs share their voxels in this space."""
    return space.casefold() not in _OWN_SPACES


def _n_runs(images: list[BidsFile]) -> int:
    return len({acquisition(image.entities) for image in images})


def _is_minimal(images: list[BidsFile]) -> bool:
    """Whether some are neither smoothed nor denoised."""
    return bool(keep(images, "desc", _DEFAULTS["desc"]))


def _space_rank(space: str, images: list[BidsFile], n_runs: int) -> tuple[Any, ...]:
    n_own = _n_runs(keep(images, "desc", _DEFAULTS["desc"]) or images)
    return (
        not is_aligned(space),
        2 * n_own < n_runs,
        not _is_minimal(images),
        -n_own,
        space.casefold() in _SUBJECT_SPACES,
        space.casefold() == "session",
        [space != usual for usual in _USUAL_TEMPLATES],
    )


def _ranked(key: str, images: list[BidsFile]) -> list[str]:
    """An entity's labels, the best first."""
    labels = values_of(images, key)
    echoes = [label for label in labels if label != ABSENT]
    n_runs = _n_runs(images)
    ranks: dict[str, Callable[[str, list[BidsFile]], tuple[Any, ...]]] = {
        "task": lambda task, own: (task.casefold() in ("rest", "resting"), -_n_runs(own)),
        "space": lambda space, own: _space_rank(space, own, n_runs),
        "desc": lambda desc, _: (desc != "preproc", is_denoised(desc), "smooth" in desc.casefold()),
        "part": lambda part, _: (part != "mag", part != ABSENT),
        # Voxels finer than the scanner's cost time and add nothing.
        "res": lambda res, own: (
            -_n_runs(own),
            res not in (ABSENT, "native"),
            res.lstrip("0") != "2",
        ),
        # The first echo has little BOLD contrast, and the last little signal.
        "echo": lambda echo, own: (
            echo != ABSENT,
            -_n_runs(own),
            echoes[len(echoes) // 2 :][:1] != [echo],
        ),
    }

    def rank(label: str) -> tuple[Any, ...]:
        own = keep(images, key, [label])
        return (*(ranks[key](label, own) if key in ranks else ()), -_n_runs(own), label != ABSENT)

    return sorted(labels, key=rank)


def _with_events(raw: BidsTree, source: BidsTree) -> list[BidsFile]:
    return [image for image in source.images if raw.has_events(image) or source.has_events(image)]


def _best_first(raw: BidsTree, folders: list[str], asked: DatasetOptions) -> list[BidsTree]:
    def rank(source: BidsTree) -> tuple[Any, ...]:
        images = _with_events(raw, source)
        name = os.path.relpath(source.root, raw.root).casefold()
        for key in ("task", "space", "seg"):
            if (label := getattr(asked, key)) is not None:
                images = keep(images, key, [label.removeprefix(f"{key}-")])
        kinds = {image.kind for image in images}
        aligned = [image for image in images if is_aligned(image.entities.get("space", ABSENT))]
        images = aligned or images
        inside = not name.startswith(os.pardir)
        suits = (
            bool(images),
            "volume" in kinds,
            kinds != {"regions"},
            bool(aligned),
            _is_minimal(images),
        )
        # The name comes last, so that of two versions the later wins.
        return *suits, inside, _n_runs(images), "fmriprep" in name, natural(name)

    return sorted(map(BidsTree, folders), key=rank, reverse=True)


def choose_dataset(asked: DatasetOptions) -> tuple[DatasetOptions, Choices]:
    """Settle the derivative and each entity that has several labels, unless `asked` does."""
    raw = BidsTree(str(asked.bids_dir))
    sources = _best_first(raw, derivatives_of(raw, asked.derivatives_dir), asked)
    choices = {"derivatives_dir": [source.root for source in sources]}
    is_of_no_use = sources and not _with_events(raw, sources[0]) and _with_events(raw, raw)
    if is_of_no_use and asked.derivatives_dir is None:
        choices["derivatives_dir"].insert(0, "none, as no run there has events")
        sources = []
    source = sources[0] if sources else raw
    if not source.images:
        raise no_images(source)
    settings: dict[str, Any] = {"derivatives_dir": source.root if sources else None}
    everything = choose_kind(source.root, source.images, asked)
    kind = everything[0].kind
    images = [each for each in _with_events(raw, source) if each.kind == kind] or everything
    for key in ("task", "seg", "space", "den", "desc", "part", "cohort", "res", "rec", "echo"):
        label, labels = _ranked(key, images)[0], values_of(images, key)
        if (typed := getattr(asked, key)) is not None:
            known = values_of(everything, key)
            (label,) = resolve_labels(source.root, f"--{key}", key, [typed], known)
        others = [each for each in values_of(everything, key) if each != label]
        if key == "task":
            labels, everything = [label, *others], keep(everything, key, [label])
        choices[key] = [label, *others]
        images = keep(images, key, [label]) or keep(everything, key, [label])
        unusual = label not in _DEFAULTS.get(key, (label,))
        if (
            typed is not None
            or len(labels) > 1
            or unusual
            or (key == "space" and others)
            or (kind != "volume" and key in ("seg", "space") and label != ABSENT)
        ):
            settings[key] = label
    for tree in sources or [raw]:  # the other kinds, which `--space` and `--seg` choose
        for image in (image for image in tree.images if image.kind != kind):
            key = "seg" if image.kind == "regions" else "space"
            if (label := image.entities.get(key, ABSENT)) not in choices[key]:
                choices[key].append(label)
    return replace(asked, **settings), choices


_MIN_BLOCK_EVENTS = 4
_MAX_LIKELY_CLASSES = 50
_SAMPLED_FILES = 50
# A column with more different numbers than this is more likely an amount than a code.
_MAX_CODES = 10
_CONDITION = re.compile(r"cond|categ|class|type|label|stim", re.IGNORECASE)
_BEHAVIOUR = re.compile(r"resp|correct|accura|button|key|^acc$|^rt$", re.IGNORECASE)
_BOOKKEEPING = re.compile(
    r"(^|[_ ])(time|onset|offset|duration|sample|file|hed|index|iti|isi|jitter)($|[_ ])"
    r"|^(trial|block|run)([_ ]?(n|nr|no|num|number|id))?$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Description:
    """`trials` gives each run's labelled events before merging, those of the `companions` too."""

    dataset: DatasetOptions
    events: EventOptions
    choices: Choices
    runs: tuple[RunFiles, ...]
    trials: tuple[list[Event], ...]
    #: The labels that come with every trial.
    companions: tuple[str, ...] = ()

    @property
    def conditions(self) -> list[list[Event]]:
        """Each run's `trials` without the companions."""
        return [[each for each in run if each.label not in self.companions] for run in self.trials]


def _column_values(runs: Sequence[RunFiles]) -> dict[str, Counter[str]]:
    """How often each column has each value, in files from all over the study."""
    paths = list(dict.fromkeys(run.events for run in runs))
    values: dict[str, Counter[str]] = {}
    for path in paths[:: math.ceil(len(paths) / _SAMPLED_FILES)]:
        # A file that cannot be read is reported with the rest of the dataset's faults.
        with suppress(InputError):
            table = read_event_table(path)
            usual = table.find(EventOptions.label_column)
            for name in label_candidates(table):
                labels = map(tidy_label, table.texts(name))
                known = (each for each in labels if each.casefold() not in {NO_LABEL, *MISSING})
                name = EventOptions.label_column if table.find(name) == usual else name
                values.setdefault(name, Counter()).update(known)
    return values


def _label_columns(values: dict[str, Counter[str]]) -> list[str]:
    """The columns whose values recur as classes do, the likeliest first."""

    def is_likely(name: str) -> bool:
        counts = values[name]
        if name == EventOptions.label_column:
            return 2 <= len(counts) < counts.total()
        recurs = 2 <= len(counts) <= min(_MAX_LIKELY_CLASSES, counts.total() / 2)
        return recurs and not _BOOKKEEPING.search(name)

    return sorted(
        filter(is_likely, values),
        key=lambda name: (
            name != EventOptions.label_column,
            len(values[name]) > _MAX_CODES and all(map(is_number, values[name])),
            bool(_BEHAVIOUR.search(name)),
            not _CONDITION.search(name),
            all(map(is_number, values[name])),
            len(values[name]),
        ),
    )


def _label_column(runs: Sequence[RunFiles], asked: str | None) -> list[str]:
    """The column to take, and then the others that could be."""
    values = _column_values(runs)
    likely, usual = _label_columns(values), EventOptions.label_column
    if asked is not None and values and asked.casefold() not in map(str.casefold, values):
        problem = f"No events file has a column '{asked}'."
        raise InputError("--label-column", problem, suggestion(asked, values))
    considered = list(dict.fromkeys([*likely, *([usual] if usual in values else ())]))
    chosen = asked or next(iter(considered or values), usual)
    others = considered if likely else [name for name in values if len(values[name]) > 1]
    return [chosen, *(name for name in others if name != chosen)]


def _merge_gap_s(
    runs: Sequence[RunFiles], trials: Sequence[list[Event]], options: EventOptions
) -> float | None:
    """A gap that joins a block's events, if the design lists blocks stimulus by stimulus."""
    blocks = [list(block) for run in trials for _, block in groupby(run, lambda each: each.label)]
    if median(map(len, blocks)) < _MIN_BLOCK_EVENTS:
        return None
    gaps = [b.onset - a.onset - a.duration for block in blocks for a, b in pairwise(block)]
    # Longer gaps are the rest between two blocks of one class.
    within = 2 * max(median(gaps), 0) + 2
    gap_s = float(max(1, math.ceil(max(gap for gap in gaps if gap <= within))))
    try:
        merged = [read_events(run.events, replace(options, merge_gap_s=gap_s)) for run in runs]
    except InputError:
        return None
    # A run of one label and no rest is a rapid design, not one long block.
    n_blocks = median(sum(event.role == "trial" for event in run) for run in merged)
    n_labels = len({trial.label for run in trials for trial in run})
    return gap_s if n_blocks > 1 and n_labels > 1 else None


def _read_trials(runs: Sequence[RunFiles], options: EventOptions) -> dict[RunFiles, list[Event]]:
    """The runs that have trials. Errors are raised only if there is none."""
    trials, errors = {}, []
    for run in runs:
        try:
            events = read_events(run.events, options)
        except InputError as error:
            errors.append(error)
            continue
        if labelled := [event for event in events if event.role == "trial"]:
            trials[run] = labelled
    if not trials:
        raise_all(errors)
        problem = f"No event has a label in column '{options.label_column}'."
        raise InputError(os.path.dirname(runs[0].events), problem, "Give each trial a trial_type.")
    return trials


def describe(asked: DatasetOptions, label_column: str | None = None) -> Description:
    """Read a dataset's file names and events, and settle what `asked` leaves open.

    Its images are not opened.
    """
    dataset, choices = choose_dataset(asked)
    found = find_runs(dataset)
    if not found.runs:
        raise_all(found.errors)
    choices["label_column"] = _label_column(found.runs, label_column)
    options = EventOptions(label_column=choices["label_column"][0])
    by_run = _read_trials(found.runs, options)
    if classes := common_classes(by_run.values(), options):
        options = replace(options, classes=classes)
        by_run = _read_trials(found.runs, options)
    runs, trials = tuple(by_run), tuple(by_run.values())
    orders = [[event.label for event in run] for run in trials]
    described = Description(dataset, options, choices, runs, trials, tuple(companions(orders)))
    labels = sorted({trial.label for run in described.conditions for trial in run})
    gap_s = _merge_gap_s(runs, described.conditions, replace(options, classes=labels))
    return replace(described, events=replace(options, merge_gap_s=gap_s))
