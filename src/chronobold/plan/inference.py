"""What the inference stage adds to a study's plan."""

from collections.abc import Callable

from chronobold.plan.study_plan import Plan, Slice

STAGES: dict[str, Callable[[Plan, str], Slice]] = {}


def unit_targets(plan: Plan) -> list[str]:
    return []


def study_targets(plan: Plan) -> list[str]:
    return []


def notes(plan: Plan) -> list[str]:
    return []
