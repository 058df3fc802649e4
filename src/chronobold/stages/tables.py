"""The job that writes the study's tables, beyond the summary."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from chronobold import __version__
from chronobold.cleaning.copies import refuse_copies
from chronobold.core.arrays import Row
from chronobold.core.runs import RunKey
from chronobold.core.target import Target
from chronobold.evaluation.shared_order import subjects_sharing_an_order
from chronobold.io.files import read_json, write_json
from chronobold.io.layout import CONTROL_COLUMNS, OUTPUT_VERSION, SIDECAR, UNMATCHED, run_files
from chronobold.io.results import read_csv, write_csv
from chronobold.stages import score_tables as subject_tables
from chronobold.stages.comparisons import excess_scores, with_p_study
from chronobold.stages.control_tables import group_controls, with_mean_signal
from chronobold.stages.score_tables import group_differences, group_summary
from chronobold.stages.stage import Stage
from chronobold.stages.summary import ResultFiles, Scoring, read_results, scoring
from chronobold.stages.variables import trial_key


def _where(key: RunKey) -> Row:
    return {"subject": key.subject, "session": key.session, "run": key.run}


def run_quality(
    keys: Sequence[RunKey], scans: Sequence[str], sidecars: Sequence[str]
) -> Iterator[Row]:
    for key, scans_file, sidecar_file in zip(keys, scans, sidecars, strict=True):
        rows, sidecar = read_csv(scans_file), read_json(sidecar_file)
        if "Onsets" in sidecar:
            yield _where(key) | {"n_betas": len(rows), "n_voxels": sidecar["Voxels"]}
            continue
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
    unmatched = {row["name"] for row in trials if row["reason"].startswith(UNMATCHED)}
    for key in keys:
        if key.name not in decoded:
            reason = "no trial has " + (
                "a match" if key.name in unmatched else "enough usable scans"
            )
            yield _where(key) | {"kind": "run", "reason": reason}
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
    "controls": " ".join(CONTROL_COLUMNS),
    "group_controls": "variable roi n_subjects score chance ci_low ci_high p_value p_holm",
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
    #: Whether this is the study's only analysis, so that `p_study` can be given here.
    is_whole_study: bool = True
    has_onsets: bool = True


class _Inputs(ResultFiles, Protocol):
    trials: Sequence[str]
    controls: Sequence[str]
    region_scores: Sequence[str]
    ingested: Sequence[str]
    cleaned: Sequence[str]
    regions: Sequence[str]


def write_tables(
    inputs: _Inputs, outputs: Mapping[str, str], keys: Sequence[RunKey], settings: Tabling
) -> None:
    """`outputs` has each table's path by its name, and `keys` names all of the study's runs."""
    target, inference = settings.scoring.target, settings.scoring.inference
    trials = [row for path in inputs.trials for row in read_csv(path)]
    interval_of = {trial_key(row): float(row["interval_s"] or "nan") for row in trials}
    tested, intervals = [], {}
    for result in read_results(inputs, target):
        intervals[result.key[0]] = np.array([interval_of[trial_key(row)] for row in result.rows])
        tested.append(replace(result, rows=()))  # a large study's rows would fill the memory
    results = {result.key: result.scored for result in tested}
    scans = run_files(inputs.ingested, keys, "scans.csv")
    sidecars = run_files(inputs.cleaned, keys, SIDECAR)
    if inference.are_independent and len({key.subject for key in keys}) > 1:
        refuse_copies(inputs.cleaned, keys, within_subjects=False)  # the folds jobs saw one each
    controls = [row for path in inputs.controls for row in read_csv(path)]
    group = group_summary(tested, inference)
    group += [row for path in inputs.regions for row in read_csv(path)]
    excess = excess_scores([row for path in inputs.region_scores for row in read_csv(path)])
    for (subject, roi, method), scored in results.items():
        excess.setdefault(("", roi, method), {})[subject] = scored.score - scored.score_chance
    if controls:
        group = with_mean_signal(group, excess, controls, inference)
    if settings.is_whole_study:
        group = with_p_study(group, excess, inference)
    tables: dict[str, Iterable[Row]] = {
        "confusion": subject_tables.confusion(results),
        "sensitivity": subject_tables.sensitivity(results),
        "fold_scores": subject_tables.fold_scores(results),
        "differences": subject_tables.differences(results),
        "calibration": subject_tables.calibration(results),
        "accuracy_by_interval": subject_tables.accuracy_by_interval(
            results, intervals, inference.seed
        ),
        "group": group,
        "controls": controls,
        "group_controls": group_controls(controls, inference),
        "group_differences": group_differences(
            results, inference.are_independent, inference.borrowing
        ),
        "design": _designs(inputs.designs, trials if settings.has_onsets else (), target),
        "quality": run_quality(keys, scans, sidecars),
        "exclusions": exclusions(settings.excluded, trials, keys, scans, sidecars),
    }
    for name, table in tables.items():
        write_csv(outputs[name], table, _COLUMNS.get(name, "").format(*target.columns).split())
    write_json(outputs["description"], _description(settings.scoring.simulated))


def _designs(paths: Sequence[str], trials: Sequence[Row], target: Target) -> list[Row]:
    """Each subject's row, with what only the whole study shows."""
    labels: dict[tuple[str, str], list[str]] = {}
    for row in (row for row in trials if row["status"] in ("decoded", "excluded")):
        labels.setdefault((row["subject"], row["name"]), []).append(row["label"])
    subjects, orders = [subject for subject, _ in labels], list(map(target.parse, labels.values()))
    sharing = subjects_sharing_an_order(subjects, orders, target) if orders else ()
    rows = (row for path in paths for row in read_csv(path))
    return [row | {"shares_order": row["subject"] in sharing} for row in rows]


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
    settings={
        "tables": lambda plan, _: Tabling(
            scoring(plan), plan.inventory.excluded, not plan.name, plan.inventory.has_onsets
        )
    },
    sections={
        200: "chronobold.report.scores:comparisons_section",
        240: "chronobold.report.values:values_section",
        250: "chronobold.report.scores:confusions_section",
        350: "chronobold.report.scores:calibration_section",
        900: "chronobold.report.quality:quality_section",
    },
)
