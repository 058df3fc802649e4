"""The permutation jobs: one method's scores under some relabellings, and the table of them all."""

import math
import warnings
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from chronobold.core.arrays import IN_MEMORY_VALUES, Row, Slice
from chronobold.core.errors import DataWarning, InputError
from chronobold.core.options import option
from chronobold.core.runs import Events, share_kernel
from chronobold.core.target import target_of
from chronobold.evaluation.crossed_null import null_scores, relabellings
from chronobold.evaluation.refit import Refit
from chronobold.evaluation.relabelling import ENOUGH, InferenceOptions, Relabelling
from chronobold.evaluation.significance import ALPHA
from chronobold.evaluation.study import Method, Study
from chronobold.io.matrices import read_kernel
from chronobold.io.results import read_csv, write_csv
from chronobold.methods.scans.search import ShiftOptions
from chronobold.stages.inputs import kept_columns
from chronobold.stages.stage import Plan, Stage

#: Snakemake plans this many in a few minutes.
MOST_JOBS = 100_000


def permute(
    study: Study, settings: Any, roi: str, numbers: str, kernel: str | None, n_jobs: int
) -> list[Row]:
    """`numbers` reads like `101to200`. The draws depend on neither the method nor the ROI."""
    first, last = map(int, numbers.split("to"))
    method = Method.from_settings(settings["method"])
    how = (settings["both_ways"], settings["relabelling"], method.seed, study.target)
    ways = relabellings(study.runs, study.labels, study.columns, *how)
    if sum(np.prod(run.series.shape) for run in study.runs) <= IN_MEMORY_VALUES:
        runs = [replace(run, series=np.array(run.data)) for run in study.runs]
        study = replace(study, runs=share_kernel(runs))
    shift = ShiftOptions(**settings["shift"])
    refit = Refit(study, method, shift, read_kernel(kernel, 0), n_jobs)
    scores = null_scores(refit, ways, range(first, last + 1))
    return [
        {"subject": subject, "roi": roi, "method": method.name}
        | {"permutation": number, study.target.score_column: score}
        for subject, values in scores.items()
        for number, score in enumerate(values, first)
    ]


@dataclass(frozen=True)
class _Design:
    trials: Events
    context: Events
    nuisance: Events
    subject: str


def _relabelling(trials_file: str, settings: Any) -> tuple[Relabelling, list[Row]]:
    """What `permute` chose for this unit, and a row that names each run."""
    by_run: dict[str, list[dict[str, str]]] = {}
    for row in read_csv(trials_file):
        by_run.setdefault(row["name"], []).append(row)

    def events(rows: list[dict[str, str]], status: str) -> Events:
        times = [(row["onset"], row["duration"]) for row in rows if row["status"] == status]
        return Events(*np.array(times, float).reshape(-1, 2).T)

    designs, labels, target = [], [], target_of(**settings["target"])
    for rows in by_run.values():
        trials, context, nuisance = (events(rows, s) for s in ("decoded", "excluded", "nuisance"))
        designs.append(_Design(trials, context, nuisance, rows[0]["subject"]))
        labels.append(target.parse([row["label"] for row in rows if row["status"] == "decoded"]))
    names = [{k: rows[0][k] for k in ("subject", "session", "run")} for rows in by_run.values()]
    columns = kept_columns([row for rows in by_run.values() for row in rows], list(by_run))
    how = (False, settings["relabelling"], settings["seed"], target)
    return relabellings(designs, labels, columns, *how)[0], names


def gather(
    parts: Sequence[str], trials: Sequence[str], settings: Any, scores_file: str, schemes_file: str
) -> None:
    """Join the jobs' scores, and say how each run was relabelled. `trials` has a file a unit."""
    write_csv(scores_file, (row for path in parts for row in read_csv(path)))
    rows: list[Row] = []
    caveats: dict[str, list[str]] = {}
    for unit, path in zip(settings["units"], trials, strict=True):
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
    if 1 / (settings["permutations"] + 1) > ALPHA:
        message = f"With fewer than 19 `permutations`, no subject's p-value can reach {ALPHA}."
        warnings.warn(message, DataWarning, stacklevel=2)


def _permute(plan: Plan, method: str) -> Slice:
    # The number of permutations is left out, so that asking for more keeps those already done.
    settings = plan.method_slice(method)
    return {
        "method": settings,
        "shift": asdict(plan.config.label_shift) if plan.decoders[method].needs_shift else {},
        "relabelling": plan.config.inference.relabelling,
        "both_ways": plan.config.cv.both_ways,
    }


def _gather(plan: Plan, _: str) -> Slice:
    return {
        "target": plan.config.events.predicted.settings,
        "units": plan.units,
        "rois": plan.rois,
        "methods": plan.methods,
        "permutations": plan.config.permutations,
        "relabelling": plan.config.inference.relabelling,
        "seed": plan.config.seed,
    }


def per_job(plan: Plan, method: str) -> int:
    return plan.config.inference.per_job or (5 if plan.decoders[method].is_heavy else 100)


def effort(plan: Plan, method: str) -> int:
    """A job's work, in fits of a linear classifier for each fold."""
    count = min(per_job(plan, method), plan.config.permutations)
    return count * (60 if plan.decoders[method].is_heavy else 1)


def _numbers(plan: Plan, method: str) -> list[str]:
    total, size = plan.config.permutations, per_job(plan, method)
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
        for numbers in _numbers(plan, method)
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
