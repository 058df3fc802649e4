"""Dividing trials into folds. Only timing and the runs' identities are read, never a label."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from chronobold.errors import InputError
from chronobold.folds.options import CvOptions


@dataclass(frozen=True)
class RunKey:
    """Which run this is. `name` is the stem of its files."""

    name: str
    subject: str
    session: str
    run: str


@dataclass(frozen=True)
class Trial:
    """`run` is an index into the list of runs. A run's trials come in order of onset."""

    run: int
    onset: float
    duration: float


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
        _split_roles(owner, runs, options)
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
        roles = _split_roles(owner, used, options)
        return [[roles[runs[trial.run].name] for trial in trials]]
    tested_in = [rank // options.leave_out for rank in _unit_ranks(runs, trials, options)]
    folds = [
        ["test" if k == fold else "train" for k in tested_in] for fold in sorted(set(tested_in))
    ]
    if options.is_within_run:
        for fold_roles in folds:
            _open_gaps(fold_roles, trials, options.gap_s)
    return folds


def owned_span(onsets: Sequence[float], ends: Sequence[float], gap_s: float) -> tuple[float, float]:
    """The stretch of a run, in seconds, whose scans belong to these consecutive test trials."""
    return min(onsets), max(ends) + gap_s


def _unit(run: RunKey, scheme: str) -> Hashable:
    return {"subject": run.subject, "session": (run.subject, run.session)}.get(scheme, run.name)


def _unit_ranks(
    runs: Sequence[RunKey], trials: Sequence[Trial], options: CvOptions
) -> Sequence[int]:
    """The place in order of the unit that each trial belongs to."""
    if options.scheme == "trial":
        return range(len(trials))
    if options.scheme != "block":
        ranks: dict[Hashable, int] = {}
        return [ranks.setdefault(_unit(runs[t.run], options.scheme), len(ranks)) for t in trials]
    blocks = [0] * len(trials)
    for run in {trial.run for trial in trials}:
        members = [index for index, trial in enumerate(trials) if trial.run == run]
        for rank, index in enumerate(members):
            blocks[index] = rank * options.n_blocks // len(members)
    return blocks


def _open_gaps(roles: list[str], trials: Sequence[Trial], gap_s: float) -> None:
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


def _split_roles(owner: str, runs: Sequence[RunKey], options: CvOptions) -> dict[str, str]:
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

    test = chosen(options.test or ())
    train = chosen(options.train) if options.train else set(names) - test
    if not train or train & test:
        raise InputError(
            owner,
            "`cv.train` and `cv.test` share a run." if train else "`cv.test` takes every run.",
            "Give each side runs of its own.",
        )
    return {n: "test" if n in test else "train" if n in train else "unused" for n in names}
