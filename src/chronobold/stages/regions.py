"""ROIs with `each: true`: one job scores all regions, and the group's tests correct for them."""

import itertools
import logging
import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from statistics import fmean
from typing import Any, Protocol

import numpy as np

from chronobold.core.arrays import Array, Row
from chronobold.core.space import Space
from chronobold.core.target import Target
from chronobold.evaluation.inference import Confounding, SubjectScore
from chronobold.evaluation.over_subjects import Beyond
from chronobold.evaluation.places import Place, region_name, validations
from chronobold.evaluation.scores import by_subject
from chronobold.evaluation.study import Method, Study
from chronobold.evaluation.value_scores import scored_rows
from chronobold.io.layout import PREDICTION_COLUMNS
from chronobold.io.maps import read_space, write_maps
from chronobold.io.results import as_text, read_csv, stack_csv, write_csv
from chronobold.stages import inference, resources
from chronobold.stages.decode import fold_predictions
from chronobold.stages.forking import forked_map
from chronobold.stages.score_tables import score_columns
from chronobold.stages.stage import Plan, Stage, Wildcards
from chronobold.stages.summary import (
    Key,
    Scoring,
    read_nulls,
    read_predictions,
    scoring,
    summarise,
    tested,
)
from chronobold.stages.tasks import read_designs

logger = logging.getLogger(__name__)

#: The regions' rows of summary.csv, on their way there.
SUMMARY = ".chronobold/region_summary.csv"
NOTES = ".chronobold/regions_notes.csv"


def _score_batch(
    study: Study, method: Method, place: Place, folder: str, batch: range
) -> list[Row]:
    """These regions' rows of summary.csv. Their predictions are left in a file in `folder`."""
    parts = place.parts(study, batch)
    by_region: dict[str, list[dict[str, str]]] = {part.name: [] for part in parts}
    untrained: list[Row] = []
    own = dict(zip(by_region, validations(parts, method), strict=True))
    # Folds outside, as the regions of a fold share its trial estimators.
    for fold, name in itertools.product(study.folds, own):
        prepared = own[name].prepare(fold)
        about = {"roi": name, "method": method.name, "fold": fold.index}
        scored, probes = fold_predictions(study, prepared, prepared.fit(), about)
        by_region[name] += map(as_text, scored)
        untrained += probes
    predictions = itertools.chain(*by_region.values(), untrained)
    write_csv(os.path.join(folder, f"{batch.start}.csv"), predictions, PREDICTION_COLUMNS)
    logger.info("Region %d of %d", batch.stop, len(study.space.region_names))
    return [
        summarise((subject, name, method.name), scored_rows(of_subject, study.target))
        for name, rows in by_region.items()
        for subject, of_subject in by_subject(rows).items()
    ]


class _Outputs(Protocol):
    scores: str
    predictions: str
    map: str


def score_regions(
    study: Study, method: Method, roi: str, outputs: _Outputs, n_jobs: int = 1
) -> None:
    """Each region gets the scores that it would get as an ROI of its own."""
    place = Place(roi, each=True)
    batches = place.batches(study)
    with tempfile.TemporaryDirectory(dir=os.path.dirname(outputs.scores)) as folder:
        score = partial(_score_batch, study, method, place, folder)
        scores = [row for rows in forked_map(score, batches, n_jobs) for row in rows]
        stack_csv([f"{folder}/{batch.start}.csv" for batch in batches], outputs.predictions)
    write_csv(outputs.scores, scores, ("subject", "roi", "method"))
    excess: dict[str, list[float]] = {}
    for row in scores:
        excess.setdefault(row["roi"], []).append(_excess(row, study.target))
    _write_map(outputs.map, {name: np.mean(own) for name, own in excess.items()}, roi, study.space)


def _excess(row: Mapping[str, Any], target: Target) -> float:
    return float(row[target.score_column]) - float(row[target.chance_column])


def _write_map(path: str, values: Mapping[str, Any], roi: str, space: Space) -> None:
    own = {name: values.get(region_name(roi, name), 0.0) for name in space.region_names}
    write_maps(path, np.nan_to_num(space.of_regions(own))[None].astype(np.float32), space)


@dataclass(frozen=True)
class Testing:
    """The settings of the group's job. `atlases` and `methods` are the users' names."""

    scoring: Scoring
    atlases: Sequence[str]
    methods: Sequence[str]


class _GroupInputs(Protocol):
    #: A file for each unit, atlas and method, in that order.
    scores: Sequence[str]
    predictions: Sequence[str]
    variables: Sequence[str]
    nulls: Sequence[str]
    designs: Sequence[str]
    regions: Sequence[str]
    region_names: Sequence[str]


class _GroupOutputs(Protocol):
    table: str
    summary: str
    means: Sequence[str]
    logps: Sequence[str]


def write_regions(inputs: _GroupInputs, outputs: _GroupOutputs, settings: Testing) -> None:
    target = settings.scoring.target
    design, nulls = read_designs(inputs.designs), read_nulls(inputs.nulls, target)
    families = list(itertools.product(enumerate(settings.atlases), settings.methods))
    tested_trials = inputs.predictions if inputs.variables else ()
    beyond = {
        key: own for key, *_, own in read_predictions(tested_trials, inputs.variables, target)
    }
    summary: list[Row] = []
    group: list[Row] = []
    for number, ((index, atlas), method) in enumerate(families):
        paths = list(inputs.scores)[number :: len(families)]
        rows = [row for path in paths for row in read_csv(path)]
        scores = [_subject_score(row, target, design, nulls, beyond) for row in rows]
        summary += [row | tested(s, settings.scoring) for row, s in zip(rows, scores, strict=True)]
        found = settings.scoring.inference.of_parts(scores, *score_columns(target))
        errors = _mean_errors(rows) if target.is_continuous else {}
        for row in found:
            error = {"mae": errors[row["roi"]]} if errors else {}
            group.append(row | error | {"atlas": atlas, "method": method})
        names = tuple(row["name"] for row in read_csv(inputs.region_names[index]))
        space = read_space(inputs.regions[index], names)
        means = {row["roi"]: _excess(row, target) for row in found}
        _write_map(outputs.means[number], means, atlas, space)
        logp = {row["roi"]: -np.log10(row["p_fwe"]) for row in found}
        _write_map(outputs.logps[number], logp, atlas, space)
    write_csv(outputs.summary, summary, ("subject", "roi", "method"))
    write_csv(outputs.table, group, ("atlas", "roi", "method"))


def _subject_score(
    row: Mapping[str, str],
    target: Target,
    design: Mapping[str, Confounding],
    nulls: Mapping[Key, Array],
    beyond: Mapping[Key, Beyond | None],
) -> SubjectScore:
    subject, region = row["subject"], row["roi"]
    return SubjectScore(
        subject,
        region,
        float(row[target.score_column]),
        float(row[target.chance_column]),
        design[subject],
        nulls[subject, region, row["method"]] if nulls else None,
        (float(row["ci_low"] or "nan"), float(row["ci_high"] or "nan")),
        beyond.get((subject, region, row["method"])),
    )


def _mean_errors(rows: Sequence[Mapping[str, str]]) -> dict[str, float]:
    """Each region's mean absolute error, over the subjects."""
    errors: dict[str, list[float]] = {}
    for row in rows:
        errors.setdefault(row["roi"], []).append(float(row["mae"]))
    return {region: fmean(own) for region, own in errors.items()}


def runtime_min(plan: Plan, wildcards: Wildcards, attempt: int) -> int:
    effort = 1000 if plan.decoders[wildcards.method].is_heavy else 30
    return resources.runtime_min(plan, "unit", wildcards.unit, attempt, effort)


def unit_files(plan: Plan, suffix: str) -> list[str]:
    return [
        plan.layout.of_method(suffix, unit, roi, method, "regions")
        for unit in plan.units
        for roi in plan.atlases
        for method in plan.methods
    ]


def null_files(plan: Plan) -> list[str]:
    return inference.parts(plan, plan.atlases, "regions", "null.csv")


def group_maps(plan: Plan, stat: str) -> list[str]:
    return [
        plan.layout.of_regions(roi, method, stat) + plan.map_extension
        for roi in plan.atlases
        for method in plan.methods
    ]


def if_by_region(plan: Plan, name: str) -> list[str]:
    """The top-level file with this `name`, if any ROI is scored by region."""
    return [plan.layout.top(name)] if plan.atlases else []


def _testing(plan: Plan, _: str) -> Testing:
    return Testing(scoring(plan), list(plan.atlases.values()), list(plan.methods.values()))


STAGE = Stage(
    settings={"regions": _testing},
    unit_targets=lambda plan: [*unit_files(plan, "scores.csv"), *null_files(plan)],
    study_targets=lambda plan: if_by_region(plan, "regions.csv"),
    notes=lambda plan: unit_files(plan, "notes.csv") + if_by_region(plan, NOTES),
    drawn=lambda plan: [*group_maps(plan, "score"), *group_maps(plan, "logp")],
    sections={10: "chronobold.report.regions:regions_section"},
)
