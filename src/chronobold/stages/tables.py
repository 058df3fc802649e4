"""The job that writes the study's tables, beyond the summary."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from chronobold import __version__
from chronobold.cleaning.copies import refuse_copies
from chronobold.core.arrays import Row
from chronobold.core.runs import RunKey
from chronobold.io.files import read_json, write_json
from chronobold.io.layout import OUTPUT_VERSION, SIDECAR, run_files
from chronobold.io.results import read_csv, write_csv
from chronobold.stages import score_tables as subject_tables
from chronobold.stages.score_tables import group_differences, group_summary
from chronobold.stages.stage import Stage
from chronobold.stages.summary import Scoring, read_results, scoring


def _where(key: RunKey) -> Row:
    return {"subject": key.subject, "session": key.session, "run": key.run}


def run_quality(
    keys: Sequence[RunKey], scans: Sequence[str], sidecars: Sequence[str]
) -> Iterator[Row]:
    for key, scans_file, sidecar_file in zip(keys, scans, sidecars, strict=True):
        rows, sidecar = read_csv(scans_file), read_json(sidecar_file)
        yield _where(key) | {
            "tr_s": sidecar["RepetitionTime"],
            "n_scans": len(rows),
            "n_censored": len(sidecar["CensoredScans"]),
            "degrees_of_freedom": sidecar["DegreesOfFreedom"],
            "n_voxels": sidecar["Voxels"],
            "mean_fd_mm": sidecar["MeanFramewiseDisplacement"],
            "max_fd_mm": sidecar["MaxFramewiseDisplacement"],
        }


def exclusions(
    surveyed: Sequence[Row],
    trials: Sequence[dict[str, str]],
    keys: Sequence[RunKey],
    scans: Sequence[str],
    sidecars: Sequence[str],
) -> Iterator[Row]:
    """A row for every participant, run, event, trial and scan that is left out."""
    for entry in surveyed:
        kind = "run" if entry["run"] else "participant"
        yield {"kind": kind} | entry
    decoded = {row["name"] for row in trials if row["status"] == "decoded"}
    for key in keys:
        if key.name not in decoded:
            yield _where(key) | {"kind": "run", "reason": "no trial has enough usable scans"}
    for row in trials:
        if row["status"] == "excluded":
            where = {name: row[name] for name in ("subject", "session", "run")}
            yield where | {"kind": "trial", "time_s": row["onset"], "reason": row["reason"]}
    for key, path, sidecar in zip(keys, scans, sidecars, strict=True):
        blank = set(read_json(sidecar).get("BlankScans", ()))
        for index, row in enumerate(read_csv(path)):
            if reason := row["reason"] or ("blank" if index in blank else ""):
                yield _where(key) | {"kind": "scan", "time_s": row["time_s"], "reason": reason}


# What a table's header holds even when it has no rows.
_COLUMNS = {
    "group": "roi method",
    "differences": "subject roi method other difference ci_low ci_high p_descriptive",
    "confusion": "subject roi method true predicted n_trials",
    "sensitivity": "subject roi method class n_trials sensitivity precision",
    "calibration": "subject roi method bin n_trials weight confidence accuracy",
    "accuracy_by_interval": "subject roi method interval_s shortest_s longest_s n_trials {0} {1} "
    "n_trials_all {0}_all",
    "group_differences": "roi method other n_subjects n_better n_worse difference ci_low ci_high "
    "descriptive p_value p_holm",
    "exclusions": "subject session run kind time_s reason",
}


@dataclass(frozen=True)
class Tabling:
    """`excluded` has a row for each participant, run and event that the survey left out."""

    scoring: Scoring
    excluded: Sequence[Row]


class _Inputs(Protocol):
    predictions: Sequence[str]
    permutations: Sequence[str]
    trials: Sequence[str]
    designs: Sequence[str]
    ingested: Sequence[str]
    cleaned: Sequence[str]
    regions: Sequence[str]


def write_tables(
    inputs: _Inputs, outputs: Mapping[str, str], keys: Sequence[RunKey], settings: Tabling
) -> None:
    """`outputs` has each table's path by its name, and `keys` names all of the study's runs."""
    target, inference = settings.scoring.target, settings.scoring.inference
    trials = [row for path in inputs.trials for row in read_csv(path)]
    interval_of = {_trial_key(row): float(row["interval_s"] or "nan") for row in trials}
    tested, intervals = [], {}
    for result in read_results(inputs.predictions, inputs.permutations, inputs.designs, target):
        intervals[result.key[0]] = np.array([interval_of[_trial_key(row)] for row in result.rows])
        tested.append(replace(result, rows=()))  # a large study's rows would fill the memory
    results = {result.key: result.scored for result in tested}
    scans = run_files(inputs.ingested, keys, "scans.csv")
    sidecars = run_files(inputs.cleaned, keys, SIDECAR)
    if inference.are_independent and len({key.subject for key in keys}) > 1:
        refuse_copies(inputs.cleaned, keys, within_subjects=False)  # the folds jobs saw one each
    tables: dict[str, Iterable[Row]] = {
        "confusion": subject_tables.confusion(results),
        "sensitivity": subject_tables.sensitivity(results),
        "fold_scores": subject_tables.fold_scores(results),
        "differences": subject_tables.differences(results),
        "calibration": subject_tables.calibration(results),
        "accuracy_by_interval": subject_tables.accuracy_by_interval(
            results, intervals, inference.seed
        ),
        "group": group_summary(tested, inference)
        + [row for path in inputs.regions for row in read_csv(path)],
        "group_differences": group_differences(results, inference.are_independent),
        "design": (row for path in inputs.designs for row in read_csv(path)),
        "quality": run_quality(keys, scans, sidecars),
        "exclusions": exclusions(settings.excluded, trials, keys, scans, sidecars),
    }
    for name, table in tables.items():
        write_csv(outputs[name], table, _COLUMNS.get(name, "").format(*target.columns).split())
    write_json(outputs["description"], _description(settings.scoring.simulated))


def _trial_key(row: dict[str, str]) -> tuple[str, ...]:
    return row["subject"], row["session"], row["run"], row["trial"]


def _description(simulated: bool) -> Row:
    return {
        "Name": f"chronobold: decoding of {'simulated ' if simulated else ''}task fMRI",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "chronobold", "Version": __version__}],
        "OutputFormatVersion": OUTPUT_VERSION,
        "Simulated": simulated,
    }


STAGE = Stage(
    settings={"tables": lambda plan, _: Tabling(scoring(plan), plan.inventory.excluded)},
    sections={
        200: "chronobold.report.scores:comparisons_section",
        240: "chronobold.report.values:values_section",
        250: "chronobold.report.scores:confusions_section",
        350: "chronobold.report.scores:calibration_section",
        900: "chronobold.report.quality:quality_section",
    },
)
