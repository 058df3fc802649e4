"""The job that sums what all subjects lend under `borrow`, and what a subject's job takes of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from chronobold.core.arrays import Array
from chronobold.core.errors import InputError
from chronobold.core.runs import RunKey
from chronobold.core.space import Space
from chronobold.datasets.rois import NATIVE_SPACES
from chronobold.evaluation.crossed_null import Relabeller
from chronobold.evaluation.lending import Borrowed, Loan, run_families
from chronobold.evaluation.study import Method, Study
from chronobold.io.files import atomic_folder, read_json, write_json
from chronobold.io.layout import numbers_of
from chronobold.io.maps import read_space, with_extension, write_map
from chronobold.io.matrices import StoredMatrix, write_matrix
from chronobold.io.results import read_csv
from chronobold.stages.inputs import load_study
from chronobold.stages.stage import Plan, Stage

#: The span of labellings that holds only the true one.
TRUE_LABELS = "0to0"
_PATTERNS, _PLACES, _ABOUT = "patterns.nii", "places", "about.json"


class _Inputs(Protocol):
    """Each has an entry for every subject."""

    cleaned: Sequence[str]
    folds: Sequence[str]
    trials: Sequence[str]
    regions: Sequence[str]
    region_names: Sequence[str]


@dataclass
class _SubjectFiles:
    cleaned: Sequence[str]
    folds: str
    trials: str
    regions: str
    region_names: str


@dataclass(frozen=True)
class Lending:
    """`keys` has each subject's runs."""

    method: Method
    relabeller: Relabeller
    keys: Sequence[Sequence[RunKey]]


def _design(trials: Sequence[str], settings: Lending) -> tuple[dict[str, list[str]], Array]:
    """By subject the runs' families, and the study's classes."""
    orders, classes = {}, set()
    for path, keys in zip(trials, settings.keys, strict=True):
        by_run: dict[str, list[str]] = {key.name: [] for key in keys}
        for row in read_csv(path):
            by_run[row["name"]].append(row["label"])
            classes |= {row["label"]} if row["status"] == "decoded" else set()
        orders[keys[0].subject] = list(by_run.values())
    return run_families(orders), np.array(sorted(classes))


def write_loans(inputs: _Inputs, settings: Lending, span: str, folder: str) -> None:
    """For each labelling of the `span`, the sum over subjects. One subject at a time is read."""
    (families, classes), numbers = _design(inputs.trials, settings), numbers_of(span)
    names = sorted({name for own in families.values() for name in own})
    first = read_space(inputs.regions[0])
    union = np.any([read_space(path).inside for path in inputs.regions], axis=0)
    totals = np.zeros((len(numbers), len(names), len(classes), union.sum()), np.float32)
    delays_s, decoder = np.zeros(len(numbers)), settings.method.build()
    for at, keys in enumerate(settings.keys):
        tables = inputs.folds, inputs.trials, inputs.regions, inputs.region_names
        study = load_study(_SubjectFiles([inputs.cleaned[at]], *(own[at] for own in tables)), keys)
        (relabelling,), columns = settings.relabeller.of(study), study.space.inside[union]
        for index, number in enumerate(numbers):
            how = relabelling.draw(number), families[keys[0].subject], classes
            loan = Loan.of(decoder, study, *how)
            delays_s[index] += loan.total_delay_s
            for name, patterns in loan.patterns.items():
                totals[index, names.index(name)][:, columns] += patterns.T
    about = {"Span": span, "Families": families, "Names": names, "Classes": classes.tolist()}
    with atomic_folder(folder) as scratch:
        write_matrix(scratch / _PATTERNS, totals.reshape(-1, totals.shape[-1]))
        write_map(f"{scratch}/{_PLACES}", np.ones(union.sum()), Space.of(union, first.geometry))
        write_json(scratch / _ABOUT, about | {"TotalDelaysS": delays_s.tolist()})


def borrowed(
    study: Study, method: Method, relabeller: Relabeller, folder: str, kernel: Array | None
) -> Borrowed:
    """What the others lend to the subject of the `study`, from the `folder` of `write_loans`."""
    about, union = (
        read_json(f"{folder}/{_ABOUT}"),
        read_space(with_extension(f"{folder}/{_PLACES}")),
    )
    totals = StoredMatrix(f"{folder}/{_PATTERNS}", np.flatnonzero(study.space.inside[union.inside]))
    names, classes, families = about["Names"], np.array(about["Classes"]), about["Families"]
    found = Borrowed(method.build(), families[study.keys[0].subject], classes, kernel)
    (relabelling,), step = relabeller.of(study), len(names) * len(classes)
    for index, number in enumerate(numbers_of(about["Span"])):
        rows = np.split(totals[index * step : (index + 1) * step], len(names))
        patterns = {name: own.T for name, own in zip(names, rows, strict=True)}
        everyone = Loan(patterns, about["TotalDelaysS"][index], len(families))
        found.add(study, relabelling.draw(number), everyone)
    return found


def loan_folder(
    plan: Plan, roi: str = "{roi}", method: str = "{method}", span: str = "{numbers}"
) -> str:
    return plan.layout.top(f"group/borrowing/roi-{roi}_method-{method}_part-{span}")


def loans(plan: Plan, roi: str, method: str, span: str) -> dict[str, str]:
    """The input of a job whose method borrows."""
    return {"loans": loan_folder(plan, roi, method, span)} if plan.decoders[method].borrows else {}


def every_subjects_files(plan: Plan, roi: str) -> dict[str, list[str]]:
    files = [plan.study_files(unit, roi) for unit in plan.units]
    found = {name: [own[name] for own in files] for name in files[0]}
    return found | {"cleaned": [own["cleaned"][0] for own in files]}


def _settings(plan: Plan, method: str) -> Lending:
    return Lending(plan.method(method), plan.relabeller, [plan.run_keys(u) for u in plan.units])


def _check(plan: Plan) -> list[InputError]:
    config, errors = plan.config, []
    for name in (name for name in config.methods if plan.method_named(name).build().borrows):
        places = config.searchlight, config.timecourse
        pairs = config.pairwise.enabled and name in (config.pairwise.methods or [name])
        conflicts = {
            "a single subject": len(plan.inventory.subjects) < 2,
            "`cv: subject`": config.cv.scheme == "subject",
            "cross-decoding or `cv.group_by`": config.cv.is_crossed,
            "`features`": config.methods[name].features.method != "none",
            "an ROI with `each`": plan.atlases,
            "a searchlight or a time course": any(name in (own.methods or ()) for own in places),
            "`pairwise`": pairs,
            "`multiverse`": config.multiverse,
            "`learning_curve`": config.learning_curve.n_repeats,
            "`controls.remove`": config.controls.remove,
            "saved models": config.models.save or config.events.unknown,
            "subjects who do not share their voxels or regions": not _share_columns(plan),
        }
        errors += [
            InputError(f"methods.{name}", f"`borrow` cannot be combined with {what}.", _APART)
            for what, holds in conflicts.items()
            if holds
        ]
    return errors


_APART = "Leave it out, or give it an analysis of its own in a template space."


def _share_columns(plan: Plan) -> bool:
    first, *others = (plan.inventory.runs(subject)[0] for subject in plan.inventory.subjects)
    is_own = bool(first.space) and first.space in (*NATIVE_SPACES, "fsnative")
    return not is_own and all(first.has_grid_of(run) for run in others)


STAGE = Stage(
    settings={"lend": _settings},
    check=_check,
    prepared=lambda plan, unit, roi, method: loans(plan, roi, method, TRUE_LABELS),
)
