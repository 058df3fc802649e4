"""What the windows stage adds to a study's plan."""

from collections.abc import Callable
from typing import Any

from chronobold.plan.study_plan import Plan, Slice

STAGES: dict[str, Callable[[Plan, str], Slice]] = {}


def prepared(plan: Plan, unit: str, roi: str, method: str) -> dict[str, Any]:
    """This stage's inputs to the method's decoding job, by their field of `Prepared`."""
    return {}


def unit_targets(plan: Plan) -> list[str]:
    return []


def study_targets(plan: Plan) -> list[str]:
    return []


def notes(plan: Plan) -> list[str]:
    return []
