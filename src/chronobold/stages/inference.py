"""The permutation jobs: one method's scores under some relabellings, and the table of them all."""

import math
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from chronobold.core.arrays import Row
from chronobold.core.errors import DataWarning, InputError
from chronobold.core.options import option
from chronobold.core.runs import Events
from chronobold.core.target import Target
from chronobold.evaluation.crossed_null import Relabeller, relabellings
from chronobold.evaluation.engine import null_scores
from chronobold.evaluation.places import Place, for_many_fits, validations
from chronobold.evaluation.questions.decode import Decode
from chronobold.evaluation.relabelling import ENOUGH, InferenceOptions, Relabelling
from chronobold.evaluation.significance import ALPHA
from chronobold.evaluation.steps import Stored, StoredKernel
from chronobold.evaluation.study import Method, Study
from chronobold.io.layout import numbers_of
from chronobold.io.matrices import read_kernel
from chronobold.io.results import read_csv, write_csv
from chronobold.stages.inputs import kept_columns
from chronobold.stages.lending import borrowed
from chronobold.stages.stage import Plan, Stage

#: Snakemake plans this many in a few minutes.
MOST_JOBS = 100_000
_PER_JOB = 100


@dataclass(frozen=True)
class Permuting:
    """It lacks the number of permutations, so that asking for more keeps those already done."""

    method: Method
    relabeller: Relabeller


def permute(
    study: Study,
    settings: Permuting,
    place: Place,
    span: str,
    kernel: str | None,
    n_jobs: int,
    loans: str | None = None,
) -> list[Row]:
    """All of a place's parts get the same relabellings, so their largest score has a null too."""
    relabellings, numbers = settings.relabeller.of(study), numbers_of(span)
    products, rows = read_kernel(kernel, 0), []
    stored: Stored = StoredKernel(products)
    if loans:
        stored = borrowed(study, settings.method, settings.relabeller, loans, products)
    for batch in place.batches(study):
        parts = [for_many_fits(part) for part in place.parts(study, batch)]
        own = validations(parts, settings.method, stored, n_jobs)
        for part, found in zip(
            parts, null_scores(Decode(), own, relabellings, numbers), strict=True
        ):
            for subject, null in found.items():
                about = {"subject": subject, "roi": part.name, "method": settings.method.name}
                for number, score in zip(numbers, null, strict=True):
                    rows.append(about | {"permutation": number, study.target.score_column: score})
    return rows


@dataclass(frozen=True)
class Gathering:
    target: Target
    units: Sequence[str]
    permutations: int
    relabeller: Relabeller


@dataclass(frozen=True)
class _Design:
    trials: Events
    context: Events
    nuisance: Events
    subject: str


def _relabelling(trials_file: str, settings: Gathering) -> tuple[Relabelling, list[Row]]:
    """What `permute` chose for this unit, and a row that names each run."""
    by_run: dict[str, list[dict[str, str]]] = {}
    for row in read_csv(trials_file):
        by_run.setdefault(row["name"], []).append(row)

    def events(rows: list[dict[str, str]], status: str) -> Events:
        times = [(row["onset"], row["duration"]) for row in rows if row["status"] == status]
        return Events(*np.array(times, float).reshape(-1, 2).T)

    designs, labels, target = [], [], settings.target
    for rows in by_run.values():
        trials, context, nuisance = (events(rows, s) for s in ("decoded", "excluded", "nuisance"))
        designs.append(_Design(trials, context, nuisance, rows[0]["subject"]))
        labels.append(target.parse([row["label"] for row in rows if row["status"] == "decoded"]))
    names = [{k: rows[0][k] for k in ("subject", "session", "run")} for rows in by_run.values()]
    columns = kept_columns([row for rows in by_run.values() for row in rows], list(by_run))
    how = (False, settings.relabeller.scheme, settings.relabeller.seed, target)
    return relabellings(designs, labels, columns, *how)[0], names


def gather(
    parts: Sequence[str],
    trials: Sequence[str],
    settings: Gathering,
    scores_file: str,
    schemes_file: str,
) -> None:
    """Join the jobs' scores, and say how each run was relabelled. `trials` has a file a unit."""
    write_csv(scores_file, (row for path in parts for row in read_csv(path)))
    rows: list[Row] = []
    caveats: dict[str, list[str]] = {}
    for unit, path in zip(settings.units, trials, strict=True):
        relabelling, names = _relabelling(path, settings)
        orders = {i: n for n, group in enumerate(relabelling.groups, 1) for i in group}
        count = relabelling.n_different
        about = {"relabelling": relabelling.name, "n_different": count if count < ENOUGH else None}
        rows += [names[index] | about | {"draw": orders[index]} for index in sorted(orders)]
        for caveat in relabelling.caveats():
            caveats.setdefault(caveat, []).append(unit)
    write_csv(schemes_file, rows)
    for caveat, units in caveats.items():
        who = ", ".join(units[:3]) + (f" and {len(units) - 3} more" if units[3:] else "")
        warnings.warn(f"{who}: {relabelling.target.worded(caveat)}", DataWarning, stacklevel=2)
    if 1 / (settings.permutations + 1) > ALPHA:
        message = f"With fewer than 19 `permutations`, no subject's p-value can reach {ALPHA}."
        warnings.warn(message, DataWarning, stacklevel=2)


def _permute(plan: Plan, method: str) -> Permuting:
    return Permuting(plan.method(method), plan.relabeller)


def _gather(plan: Plan, _: str) -> Gathering:
    config = plan.config
    return Gathering(config.events.predicted, plan.units, config.permutations, plan.relabeller)


def per_job(plan: Plan, method: str) -> int:
    decoder = plan.decoders[method]
    return plan.config.inference.per_job or (
        5 if decoder.is_heavy else 20 if decoder.borrows else _PER_JOB
    )


def effort(plan: Plan, method: str) -> int:
    """A job's work, in fits of a linear classifier for each fold."""
    count = min(per_job(plan, method), plan.config.permutations)
    return count * (60 if plan.decoders[method].is_heavy else 1)


def spans(plan: Plan, own: int | None = None, size: int | None = None) -> list[str]:
    """Each job's relabellings, such as `101to200`. A section may have its `own` number of them."""
    total = plan.config.permutations if own is None else own
    size = size or plan.config.inference.per_job or _PER_JOB
    return [f"{start + 1}to{min(start + size, total)}" for start in range(0, total, size)]


def unit_targets(plan: Plan) -> list[str]:
    return parts(plan, plan.rois, "inference", "scores.csv")


def parts(plan: Plan, rois: Collection[str], stage: str, suffix: str) -> list[str]:
    """The file of each of the jobs that share these ROIs' relabellings."""
    return [
        plan.layout.of_part(suffix, unit, roi, method, numbers, stage)
        for unit in plan.units
        for roi in rois
        for method in plan.methods
        for numbers in spans(plan, size=per_job(plan, method))
    ]


def scores(plan: Plan) -> list[str]:
    """The table that the p-values come from, if there are any."""
    return [plan.layout.top("permutations.csv")] if plan.config.permutations else []


def study_targets(plan: Plan) -> list[str]:
    return [*scores(plan), plan.layout.top("relabelling.csv")] if plan.config.permutations else []


def notes(plan: Plan) -> list[str]:
    return [plan.layout.top(".chronobold/permutations_notes.csv")] if scores(plan) else []


def _check(plan: Plan) -> list[InputError]:
    total = plan.config.permutations
    each = sum(math.ceil(total / per_job(plan, method)) for method in plan.methods)
    for section in (plan.config.timecourse, plan.config.rsa):
        each += len(spans(plan, section.permutations)) if section.enabled else 0
    count = each * len(plan.units) * len(plan.all_rois)
    if count <= MOST_JOBS:
        return []
    problem = f"`permutations` would take {count:,} jobs, and the limit is {MOST_JOBS:,}."
    return [InputError("permutations", problem, "Lower it, or raise `inference.per_job`.")]


STAGE = Stage(
    check=_check,
    options={
        "inference": option(
            InferenceOptions(), "How the statistics are done.", stages=["inference"]
        )
    },
    settings={"permute": _permute, "permutations": _gather},
    unit_targets=unit_targets,
    study_targets=study_targets,
    notes=notes,
    sections={150: "chronobold.report.inference:inference_section"},
)
