"""Representational similarity in the plan: its settings, its files, and what it refuses."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from annotated_types import Ge, Le, MaxLen

from chronobold.core.errors import InputError
from chronobold.core.hrf import CANONICAL_DELAY_S
from chronobold.core.options import Permutations, option
from chronobold.evaluation.similarity import (
    Correlation,
)
from chronobold.stages.inference import spans
from chronobold.stages.rsa_models import check_models, model_values, study_classes
from chronobold.stages.rsa_tables import NO_CLASSES, Measuring, Modelling
from chronobold.stages.stage import Plan, Stage
from chronobold.stages.tasks import (
    Answering,
    check_tasks,
    model_tasks,
    rsa_methods,
)

NOTES = ".chronobold/rsa_notes.csv"
BETWEEN_NOTES = ".chronobold/rsa_between_groups_notes.csv"


@dataclass(frozen=True, kw_only=True)
class RsaOptions:
    is_enabled_by_name: ClassVar[bool] = True

    enabled: bool = option(False, "Giving the section turns this on: `rsa: {}` is enough.")
    models: Annotated[dict[str, str | dict[str, str | bool]], MaxLen(100)] = option(
        {},
        "Dissimilarities between the classes, by name: a table, whose path may hold `{subject}`, "
        "or a column of the events, as `{column: hand}`. `categorical: true` makes its numbers "
        "categories.",
    )
    regress: bool = option(False, "Also fit the models together, and give each one's `beta`.")
    methods: list[str] | None = option(
        None,
        "Entries of `methods` whose trial estimates give the distances. Default: a GLM with a "
        "regressor for each class.",
    )
    correlation: Correlation = option(
        "rho_a",
        "How distances are compared with a model. `rho_a` is Spearman's correlation with ties "
        "broken at random, which does not favour models that have many ties.",
        needs={"models": []},
    )
    shrinkage: Annotated[float, Ge(0), Le(1)] | None = option(
        None, "How far the noise covariance is drawn to its diagonal. Default: estimated."
    )
    delay_s: Annotated[float, Ge(-2), Le(14)] = option(CANONICAL_DELAY_S, "The response's delay.")
    permutations: Permutations | None = option(
        None,
        "Relabellings for each subject's test of the `models`. Default: the top-level number.",
        needs={"models": []},
    )

    def __post_init__(self) -> None:
        for name, model in self.models.items():
            is_known = isinstance(model, str) or model.keys() - {"categorical"} == {"column"}
            if not is_known:
                raise ValueError(f"the model {name} takes `column`, and may take `categorical`")
        if self.regress and len(self.models) < 2:
            raise ValueError("regress needs two models or more")
        if self.methods and self.delay_s != CANONICAL_DELAY_S:
            raise ValueError("each of the methods has its own delay_s")


def check_rsa(plan: Plan) -> list[InputError]:
    if not plan.config.rsa.enabled:
        return []
    if plan.config.events.target:
        return [InputError("rsa", *NO_CLASSES)]
    errors = [
        InputError(
            f"sub-{subject}",
            "`rsa` cross-validates between runs, and fewer than two have trials.",
            "Leave out `rsa`, or list the participant under `exclude`.",
        )
        for subject in plan.inventory.subjects
        if sum(run.n_trials > 0 for run in plan.inventory.runs(subject)) < 2
    ]
    return errors + check_tasks(plan, "rsa", ["rsa"], plan.config.rsa.methods) + check_models(plan)


def _measuring(plan: Plan, roi: str) -> Measuring:
    options = plan.config.rsa
    return Measuring(plan.place(roi), options.shrinkage, options.delay_s, rsa_methods(plan))


def modelling(plan: Plan, _: str) -> Modelling:
    options = plan.config.rsa
    models = {
        name: model_values(plan, name, plan.inventory.subjects)
        for name in options.models
        if options.enabled
    }
    return Modelling(
        study_classes(plan), models, options.correlation, plan.inference, options.regress
    )


def answering(plan: Plan, unit: str, roi: str) -> Answering:
    tasks = model_tasks(plan, unit, list(plan.config.rsa.models), with_betas=False)
    return Answering(tasks, plan.place(roi), plan.relabeller)


def null_files(plan: Plan) -> list[str]:
    own = spans(plan, plan.config.rsa.permutations) if plan.config.rsa.models else []
    return [path for span in own for path in _each_roi(plan, f"part-{span}_null.csv")]


def _notes(plan: Plan) -> list[str]:
    config, names = plan.config, []
    if config.rsa.enabled:
        names = [NOTES] * bool(config.rsa.models) + [BETWEEN_NOTES] * bool(config.groups.column)
    return _each_roi(plan, "notes.csv") + [plan.layout.top(name) for name in names]


def _targets(plan: Plan) -> list[str]:
    names = ["rdm", "rdm_group", "rdm_overall"] if plan.config.rsa.enabled else []
    if names and plan.config.rsa.models:
        names += ["rsa", "rsa_group", "rsa_differences", "rsa_models"]
    if names and plan.config.groups.column:
        names.append("rsa_between_groups")
    return [plan.layout.top(f"{name}.csv") for name in names]


def _each_roi(plan: Plan, suffix: str) -> list[str]:
    return plan.roi_files("rsa", suffix, plan.all_rois) if plan.config.rsa.enabled else []


STAGE = Stage(
    options={"rsa": option(RsaOptions(), "Representational similarity analysis.")},
    settings={"distances": _measuring, "rsa": modelling},
    check=check_rsa,
    unit_targets=lambda plan: _each_roi(plan, "rdm.csv") + null_files(plan),
    study_targets=_targets,
    notes=_notes,
    sections={780: "chronobold.report.patterns:rsa_section"},
)
