"""The permutation jobs: one method's scores under some relabellings, and the table of them all."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chronobold.arrays import IN_MEMORY_VALUES
from chronobold.data import Events, share_kernel
from chronobold.decode.method import Method
from chronobold.errors import DataWarning
from chronobold.inference.refit import Refit
from chronobold.inference.relabelling import ENOUGH, Relabelling
from chronobold.inference.significance import ALPHA
from chronobold.io.results import Row, read_csv, write_csv
from chronobold.label_shift.options import ShiftOptions
from chronobold.study import Study


def permute(
    study: Study, settings: Any, roi: str, numbers: str, kernel: str | None, n_jobs: int
) -> list[Row]:
    """`numbers` reads like `101to200`. The draws depend on neither the method nor the ROI."""
    first, last = map(int, numbers.split("to"))
    method = Method.from_settings(settings["method"])
    relabelling = Relabelling.for_design(
        study.runs, study.labels, settings["relabelling"], method.seed
    )
    if sum(np.prod(run.series.shape) for run in study.runs) <= IN_MEMORY_VALUES:
        runs = [replace(run, series=np.array(run.data)) for run in study.runs]
        study = replace(study, runs=share_kernel(runs))
    shift = ShiftOptions(**settings["shift"])
    refit = Refit(study, method, shift, kernel, n_jobs)
    scores = refit.null_scores(relabelling, range(first, last + 1))
    return [
        {"subject": subject, "roi": roi, "method": method.name}
        | {"permutation": number, "balanced_accuracy": score}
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

    designs, labels = [], []
    for rows in by_run.values():
        trials, context, nuisance = (events(rows, s) for s in ("decoded", "excluded", "nuisance"))
        designs.append(_Design(trials, context, nuisance, rows[0]["subject"]))
        labels.append(np.array([row["label"] for row in rows if row["status"] == "decoded"], str))
    names = [{k: rows[0][k] for k in ("subject", "session", "run")} for rows in by_run.values()]
    return Relabelling.for_design(designs, labels, settings["relabelling"], settings["seed"]), names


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
        warnings.warn(f"{who}: {caveat}", DataWarning, stacklevel=2)
    if 1 / (settings["permutations"] + 1) > ALPHA:
        message = f"With fewer than 19 `permutations`, no subject's p-value can reach {ALPHA}."
        warnings.warn(message, DataWarning, stacklevel=2)
