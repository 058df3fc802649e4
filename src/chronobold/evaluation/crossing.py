"""Folds that train on one kind of trial and test on another, or that keep groups of trials apart.

The scheme makes the folds, as it would without selectors. Here their two sides only lose trials,
so whatever separates the sides' noise still does.
"""

from collections.abc import Sequence
from dataclasses import replace

from chronobold.core.errors import InputError
from chronobold.core.runs import RunKey
from chronobold.evaluation.schemes import (
    CvOptions,
    Trial,
    assign_roles,
    check_scheme,
    check_testable,
    even_out,
    fold_numbers,
    open_gaps,
    split_roles,
)

#: The sides that a trial may be on if it trains, and if it is tested.
TRAINS, TESTS = ("train", "both"), ("test", "both")
MOST_PARTS = 4
Roles = list[str]


def with_sides(
    owner: str, runs: Sequence[RunKey], trials: Sequence[Trial], cv: CvOptions
) -> list[Trial]:
    """Under `split`, each trial's side follows from its run too."""
    if cv.scheme != "split":
        return list(trials)
    if not cv.selectors:
        used = [runs[index] for index in sorted({trial.run for trial in trials})]
        roles = split_roles(owner, used, cv)
        return [replace(t, side=roles[runs[t.run].name].replace("unused", "")) for t in trials]
    tested = {trial.run for trial in trials if trial.side in TESTS}
    if cv.train and (shared := tested & {t.run for t in trials if t.side in TRAINS}):
        raise InputError(
            owner,
            f"`cv.train` and `cv.test` both choose trials of {runs[min(shared)].name}, which "
            "would put its noise on both sides.",
            "Use `scheme: run`, which never trains on the run that it tests, or `scheme: block`.",
        )
    sides = ("test" * (t.side in TESTS) if t.run in tested else t.side for t in trials)
    return [replace(trial, side=side) for trial, side in zip(trials, sides, strict=True)]


def fold_roles(
    owner: str,
    runs: Sequence[RunKey],
    trials: Sequence[Trial],
    cv: CvOptions,
    are_classes: bool = True,
) -> list[Roles]:
    """As `assign_roles`, for any `cv`. The trials come from `with_sides`.

    A test trial of a class that no trial of the training side has gets the role "probe".
    """
    if not cv.is_crossed:
        return assign_roles(owner, runs, trials, cv)
    trains, tests = ([trial.side in sides for trial in trials] for sides in (TRAINS, TESTS))
    for name, chosen in (("train", trains), ("test", tests)):
        if not any(chosen):
            raise InputError(
                owner,
                f"None of its decoded trials is left for `cv.{name}`.",
                "Change the selector, or leave the participant out with `exclude` or with "
                "`events: {where: {subject: {not: ...}}}`.",
            )
    if cv.both_ways and any(trial.side == "both" for trial in trials):
        problem = "Some trials are in both `cv.train` and `cv.test`, so `both_ways` would test them"
        raise InputError(owner, f"{problem} twice.", "Choose selectors that exclude each other.")
    directions = [(trains, tests), (tests, trains)][: 1 + cv.both_ways]
    return [
        roles
        for direction in directions
        for roles in _one_way(owner, runs, trials, cv, *direction, are_classes)
    ]


def _one_way(
    owner: str,
    runs: Sequence[RunKey],
    trials: Sequence[Trial],
    cv: CvOptions,
    trains: Sequence[bool],
    tests: Sequence[bool],
    are_classes: bool,
) -> list[Roles]:
    trained = {trial.label for trial, does in zip(trials, trains, strict=True) if does}
    folds = []
    for roles in _whole_folds(owner, runs, trials, cv, tests):
        allowed = (
            {"train": a, "test": b}.get(r, True)
            for r, a, b in zip(roles, trains, tests, strict=True)
        )
        folds.append([role if ok else "unused" for role, ok in zip(roles, allowed, strict=True)])
    folds = _apart_by_group(owner, [roles for roles in folds if "test" in roles], trials)
    for roles in folds:
        for index, trial in enumerate(trials):
            if are_classes and roles[index] == "test" and trial.label not in trained:
                roles[index] = "probe"
        if "train" not in roles:
            raise InputError(
                owner,
                "A fold is left with no trial to train on, as the training trials lie in the "
                f"{cv.scheme} that it tests{', or in its groups' if cv.group_by else ''}.",
                "Choose a `cv.scheme` that leaves out less, or a `cv.train` that spans more runs.",
            )
    if not cv.is_within_run:
        return _merged(folds)
    known = [index for index, trial in enumerate(trials) if trial.side and trial.label in trained]
    check_testable(
        owner, [[roles[i] for i in known] for roles in folds], [trials[i] for i in known]
    )
    if cv.scheme == "trial":
        own = [index for index, does in enumerate(trains) if does]
        evened = [[roles[index] for index in own] for roles in folds]
        even_out(evened, [trials[index] for index in own])
        for roles, even in zip(folds, evened, strict=True):
            for index, role in zip(own, even, strict=True):
                roles[index] = role
    return folds


def _whole_folds(
    owner: str,
    runs: Sequence[RunKey],
    trials: Sequence[Trial],
    cv: CvOptions,
    tests: Sequence[bool],
) -> list[Roles]:
    """The scheme's folds, over the trials that are on either side."""
    if cv.scheme == "split":
        return [["test" if is_tested else "train" for is_tested in tests]]
    taking = [index for index, trial in enumerate(trials) if trial.side]
    used = [runs[index] for index in sorted({trials[index].run for index in taking})]
    check_scheme(owner, used, len(taking), cv)
    tested_in = dict(zip(taking, fold_numbers(runs, [trials[i] for i in taking], cv), strict=True))
    folds = []
    for fold in sorted({number for index, number in tested_in.items() if tests[index]}):
        cut = {trials[i].run for i, number in tested_in.items() if number == fold and tests[i]}
        roles = ["train"] * len(trials)
        for index in (index for index, number in tested_in.items() if number == fold):
            roles[index] = "test" if trials[index].run in cut else "unused"
        if cv.is_within_run:
            # Around the whole stretch, or the gap's place would tell which of its trials is tested.
            open_gaps(roles, trials, cv.gap_s)
        folds.append(roles)
    return folds


def _merged(folds: Sequence[Roles]) -> list[Roles]:
    """Folds that train on the same trials need one decoder."""
    found: dict[tuple[bool, ...], Roles] = {}
    for roles in folds:
        first = found.setdefault(tuple(role == "train" for role in roles), roles)
        for index, role in enumerate(roles):
            if role in ("test", "probe"):
                first[index] = role
    return list(found.values())


def nested_labels(groups: Sequence[str], labels: Sequence[str]) -> dict[str, str] | None:
    """Each group's label, if none has several: exemplars of a class, and not its contexts."""
    found = dict(zip(groups, labels, strict=True))
    return (
        found if all(found[g] == label for g, label in zip(groups, labels, strict=True)) else None
    )


def group_parts(groups: Sequence[str], labels: Sequence[str]) -> dict[str, int]:
    """Deal the trials' groups into a few parts, each with its share of every class."""
    label_of = nested_labels(groups, labels) or dict.fromkeys(groups, "")
    by_label: dict[str, list[str]] = {}
    for group in sorted(label_of):
        by_label.setdefault(label_of[group], []).append(group)
    count = min(MOST_PARTS, max(2, min(map(len, by_label.values())) // 2))
    ordered = (group for label in sorted(by_label) for group in by_label[label])
    return {group: rank % count for rank, group in enumerate(ordered)}


def _apart_by_group(owner: str, folds: list[Roles], trials: Sequence[Trial]) -> list[Roles]:
    """If a group is on both sides of any fold, each fold tests one part of the groups at a time."""

    def on(side: str, roles: Roles) -> set[str]:
        return {t.group for t, role in zip(trials, roles, strict=True) if role == side} - {""}

    if not any(on("train", roles) & on("test", roles) for roles in folds):
        return folds
    taking = [trial for trial in trials if trial.side]
    groups, labels = [trial.group for trial in taking], [trial.label for trial in taking]
    nested = list((nested_labels(groups, labels) or {}).values())
    if len(set(groups)) < 2 or any(nested.count(label) < 2 for label in nested):
        raise InputError(
            owner,
            "A class has a single value of `cv.group_by`, so it cannot be both trained and tested.",
            "Name a column with several values in each class, such as the stimulus.",
        )
    part_of = group_parts(groups, labels)
    parts = (
        [
            "unused" if role == ("train" if part_of.get(t.group) == part else "test") else role
            for t, role in zip(trials, roles, strict=True)
        ]
        for roles in folds
        for part in sorted(set(part_of.values()))
    )
    return [roles for roles in parts if "test" in roles]
