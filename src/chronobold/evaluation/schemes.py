"""Dividing trials into folds.

No image is read, and labels only to stratify folds inside a run.
Such folds are small. If what a fold trains on goes with the class that it tests, any habit of the
classifier, such as a liking for the larger class, becomes accuracy above or below chance.
"""

import math
import random
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le

from chronobold.core.arrays import Array
from chronobold.core.errors import InputError
from chronobold.core.folds import owned_span
from chronobold.core.options import Count, Seconds, option
from chronobold.core.runs import RunKey
from chronobold.core.selectors import Selector, check_selector
from chronobold.core.target import Target

#: The response to a brief event takes about this long to rise and fall.
MIN_GAP_S = 10.0


@dataclass(frozen=True, kw_only=True)
class CvOptions:
    """Which trials train and which test. Every method gets the same folds."""

    scheme: Literal["run", "session", "subject", "block", "trial", "split"] = option(
        "run",
        "What is left out. `block` is a contiguous stretch of every run; `split` is one explicit "
        "division. `block` and `trial` keep each cycle of a regular order together.",
    )
    leave_out: Annotated[Count, Le(100_000)] = option(
        1,
        "How many consecutive units each fold tests.",
        needs={"scheme": ["run", "session", "subject", "block", "trial"]},
    )
    n_blocks: Annotated[int, Ge(2), Le(1000)] = option(
        5, "`block`: the stretches in each run.", needs={"scheme": ["block"]}
    )
    gap_s: Seconds = option(
        16.0,
        "`block` and `trial`: each trial owns the scans up to this long after its end, and trials "
        "whose scans meet the test trials' do not train. At least 10.",
        needs={"scheme": ["block", "trial"]},
    )
    test: list[str] | Selector | None = option(
        None,
        "A selector of the trials to test, such as `{task: memory}`. Under `split` it may instead "
        "list runs by their entities, such as `ses-post` or `run-5`.",
    )
    train: list[str] | Selector | None = option(
        None, "Likewise, the trials to train on. Default: all that a fold leaves for training."
    )
    both_ways: bool = option(False, "Also train on `test` and test on `train`.")
    group_by: str | None = option(
        None, "A column of the events, such as the stimulus. No value is on both sides of a fold."
    )

    def __post_init__(self) -> None:
        has_runs = any(side and isinstance(side, list) for side in (self.train, self.test))
        if not self.test if self.scheme == "split" else has_runs:
            raise ValueError(
                "`scheme: split` goes together with `test` and, optionally, `train`; under other "
                "schemes they are selectors, such as {task: memory}"
            )
        if has_runs and self.selectors:
            raise ValueError("`train` and `test` must both be selectors, or both list runs")
        if self.both_ways and self.scheme != "split" and not (self.train and self.test):
            raise ValueError("both_ways needs `train` and `test`")
        for where, selector in self.selectors.items():
            check_selector(selector, where)
        if self.is_within_run and self.gap_s < MIN_GAP_S:
            raise ValueError(
                f"gap_s must be at least {MIN_GAP_S:g}, the length of the response, or training "
                "scans would show the test trials"
            )

    @property
    def is_within_run(self) -> bool:
        return self.scheme in ("block", "trial")

    @property
    def selectors(self) -> dict[str, Selector]:
        """By their place in the config."""
        sides = {"cv.train": self.train, "cv.test": self.test}
        return {where: side for where, side in sides.items() if side and isinstance(side, dict)}

    @property
    def is_crossed(self) -> bool:
        """Whether a trial's role depends on more than its run and its time."""
        return bool(self.selectors or self.both_ways or self.group_by)


@dataclass(frozen=True)
class Trial:
    """`run` is an index into the list of runs. A run's trials come in order of onset.

    `side` is "train", "test", "both" or "" by the selectors, and `group` its value of `group_by`.
    """

    run: int
    onset: float
    duration: float
    label: str = ""
    side: str = "both"
    group: str = ""


def count_units(runs: Sequence[RunKey], n_trials: int, options: CvOptions) -> int:
    """How many things there are to leave out."""
    if options.scheme == "block":
        return options.n_blocks
    if options.scheme == "trial":
        return n_trials
    return len({_unit(run, options.scheme) for run in runs})


def check_scheme(owner: str, runs: Sequence[RunKey], n_trials: int, options: CvOptions) -> None:
    """Refuse a scheme that leaves `owner` nothing to train on."""
    if options.scheme == "split":
        if not options.selectors:
            split_roles(owner, runs, options)
        return
    count = count_units(runs, n_trials, options)
    if count > options.leave_out:
        return
    remedy = "Lower `cv.leave_out`." if count > 1 else "Use `cv: {scheme: run}`."
    if len(runs) == 1 and not options.is_within_run:
        remedy = "With a single run, use `cv: {scheme: block}`, which leaves out stretches of it."
    raise InputError(
        owner,
        f"Leaving out {options.leave_out} of {count} {options.scheme}"
        f"{'s' if count != 1 else ''} leaves nothing to train on.",
        remedy,
    )


def assign_roles(
    owner: str, runs: Sequence[RunKey], trials: Sequence[Trial], options: CvOptions
) -> list[list[str]]:
    """For each fold, each trial's role: "train", "test", "gap" or "unused"."""
    used = [runs[index] for index in sorted({trial.run for trial in trials})]
    check_scheme(owner, used, len(trials), options)
    if options.scheme == "split":
        roles = split_roles(owner, used, options)
        return [[roles[runs[trial.run].name] for trial in trials]]
    tested_in = fold_numbers(runs, trials, options)
    folds = [
        ["test" if k == fold else "train" for k in tested_in] for fold in sorted(set(tested_in))
    ]
    if options.is_within_run:
        for fold_roles in folds:
            open_gaps(fold_roles, trials, options.gap_s)
        check_testable(owner, folds, trials)
        if options.scheme == "trial":
            even_out(folds, trials)
    return folds


def run_roles(owner: str, keys: Sequence[RunKey], cv: CvOptions) -> list[list[str]]:
    """For each fold, each run's role. Folds inside runs count as one, with the role "both"."""
    if cv.is_within_run:
        return [["both"] * len(keys)]
    return assign_roles(owner, keys, [Trial(index, 0, 0) for index in range(len(keys))], cv)


def check_tested_classes(
    owner: str, keys: Sequence[RunKey], classes: Sequence[Collection[str]], cv: CvOptions
) -> None:
    """Refuse folds of which none tests a class that it trains on. Each run has its `classes`."""
    used = [(key, own) for key, own in zip(keys, classes, strict=True) if own]
    for roles in run_roles(owner, [key for key, _ in used], cv):
        pairs = list(zip(roles, used, strict=True))
        trained, tested = (
            {name for role, (_, own) in pairs if role in (side, "both") for name in own}
            for side in ("train", "test")
        )
        if trained & tested:
            return
    unit = "side of the split" if cv.scheme == "split" else cv.scheme
    raise InputError(
        owner,
        f"No fold tests a class that it was trained on, as each class is confined to one {unit}"
        f"{f' or to {cv.leave_out} in a row' if cv.leave_out > 1 else ''}. Every prediction would "
        "be wrong.",
        "Choose `events.classes` that occur on both sides of a fold, or another `cv`. Classes that "
        "never share a run cannot be told from whatever else differs between the runs.",
    )


def _unit(run: RunKey, scheme: str) -> Hashable:
    return {"subject": run.subject, "session": (run.subject, run.session)}.get(scheme, run.name)


def cycle_length(labels: Sequence[str]) -> int:
    """After how many trials a run's order of classes repeats itself, or 1 if it does not."""
    counts = Counter(labels)
    chance = 1 - sum((count / len(labels)) ** 2 for count in counts.values())
    for length in range(max(len(counts), 2), len(labels) // 2 + 1):
        pairs = len(labels) - length
        breaks = sum(a != b for a, b in zip(labels, labels[length:], strict=False))
        # One trial that is missing breaks a cycle's worth of pairs.
        forgiven = 0.5 if breaks <= length <= min(pairs / 2.5, 8) else 0.25
        repeats = breaks <= forgiven * chance * pairs
        windows = (set(labels[start : start + length]) for start in range(pairs + 1))
        if (
            repeats
            and chance
            and sum(len(window) == len(counts) for window in windows) > 0.7 * pairs
        ):
            return length
    return 1


def fold_strata(labels: Sequence[Array], target: Target) -> list[Array]:
    """Each run's classes, for folds inside a run to keep in balance.

    Numbers and angles count as classes only where they come in a regular order.
    """
    texts = [np.asarray(run_labels).astype(str) for run_labels in labels]
    if not target.is_continuous or any(
        cycle_length(each.tolist()) > 1 for each in texts if len(each)
    ):
        return texts
    return [np.full(len(each), "") for each in texts]


def fold_numbers(runs: Sequence[RunKey], trials: Sequence[Trial], options: CvOptions) -> list[int]:
    """The fold that tests each trial. Inside a run, a cycle of a regular order stays together."""
    if not options.is_within_run:
        ranks: dict[Hashable, int] = {}
        units = (_unit(runs[trial.run], options.scheme) for trial in trials)
        return [ranks.setdefault(unit, len(ranks)) // options.leave_out for unit in units]
    numbers, n_before = [0] * len(trials), 0
    for run in sorted({trial.run for trial in trials}):
        members = [index for index, trial in enumerate(trials) if trial.run == run]
        length = cycle_length([trials[index].label for index in members])
        n_cycles = len(members) // length
        for rank, index in enumerate(members):
            cycle = min(rank // length, n_cycles - 1)
            if options.scheme == "block":
                numbers[index] = cycle * options.n_blocks // n_cycles // options.leave_out
            else:
                numbers[index] = (n_before + cycle * length) // options.leave_out
        n_before += len(members)
    return numbers


def even_out(folds: Sequence[list[str]], trials: Sequence[Trial]) -> None:
    """Drop training trials, so that the classes' numbers do not tell which class is tested.

    Classes that are about equally frequent get equal numbers. Others get the same in every fold.
    """
    totals = Counter(trial.label for trial in trials)
    is_even = max(totals.values()) - min(totals.values()) <= max(1, 0.1 * max(totals.values()))
    members = [
        {
            label: [i for i, t in enumerate(trials) if t.label == label and roles[i] == "train"]
            for label in totals
        }
        for roles in folds
    ]
    fewest = {label: min(len(each[label]) or math.inf for each in members) for label in totals}
    for seed, (roles, training) in enumerate(zip(folds, members, strict=True)):
        rng, smallest = random.Random(seed), min(map(len, training.values())) or math.inf
        for label, own in training.items():
            kept = int(min(smallest if is_even else fewest[label], len(own)))
            for index in sorted(own, key=lambda _: rng.random())[kept:]:
                roles[index] = "unused"


def check_testable(owner: str, folds: Sequence[Sequence[str]], trials: Sequence[Trial]) -> None:
    """A trial whose class left the training side with it is always wrong, whatever the images."""
    totals = Counter(trial.label for trial in trials)
    lost: Counter[str] = Counter()
    for roles in folds:
        pairs = list(zip(trials, roles, strict=True))
        trained = {trial.label for trial, role in pairs if role == "train"}
        lost.update(t.label for t, role in pairs if role == "test" and t.label not in trained)
    if sum(count / totals[label] for label, count in lost.items()) > 0.1 * len(totals):
        raise InputError(
            owner,
            f"Folds inside a run would test {', '.join(sorted(lost))} with no trial of that "
            "class left to train on, which puts the score below chance.",
            "Each class must recur at times that are more than `cv.gap_s` apart. Merge or drop "
            "rare classes with `events.classes`, or add runs and use `cv: {scheme: run}`.",
        )


def open_gaps(roles: list[str], trials: Sequence[Trial], gap_s: float) -> None:
    tested = [trial for trial, role in zip(trials, roles, strict=True) if role == "test"]
    for run in {trial.run for trial in tested}:
        own = [trial for trial in tested if trial.run == run]
        start, stop = owned_span([t.onset for t in own], [t.onset + t.duration for t in own], gap_s)
        for index, trial in enumerate(trials):
            overlaps = trial.onset <= stop and trial.onset + trial.duration + gap_s > start
            if trial.run == run and roles[index] == "train" and overlaps:
                roles[index] = "gap"


def _entities(text: str) -> set[tuple[str, str]]:
    pairs = (part.partition("-")[::2] for part in text.split("_"))
    return {(key, value.lstrip("0") if value.isdigit() else value) for key, value in pairs}


def split_roles(owner: str, runs: Sequence[RunKey], options: CvOptions) -> dict[str, str]:
    names = [run.name for run in runs]

    def chosen(selectors: Sequence[str]) -> set[str]:
        found = set()
        for selector in selectors:
            wanted = _entities(f"run-{selector}" if selector.isdigit() else selector)
            matches = {name for name in names if wanted <= _entities(name)}
            if not matches:
                raise InputError(
                    owner,
                    f"No run matches '{selector}' in `cv`.",
                    "Name entities that the runs have, such as `ses-post` or `run-2`. "
                    f"The first is {names[0]}.",
                )
            found |= matches
        return found

    test = chosen(list(options.test or ()))
    train = chosen(list(options.train)) if options.train else set(names) - test
    if not train or train & test:
        raise InputError(
            owner,
            "`cv.train` and `cv.test` share a run." if train else "`cv.test` takes every run.",
            "Give each side runs of its own.",
        )
    return {n: "test" if n in test else "train" if n in train else "unused" for n in names}
