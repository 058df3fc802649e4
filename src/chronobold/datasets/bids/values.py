"""The column of numbers or angles that `events.target` names."""

import math
import re
import statistics
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from chronobold.core.errors import InputError
from chronobold.datasets.bids.columns import EventColumns, check_columns
from chronobold.datasets.bids.spelling import NO_LABEL
from chronobold.datasets.options import MAX_TARGET_VALUE, EventOptions
from chronobold.io.files import warn

_FAR_DECILES = 30  # times the distance between the first and the last decile
_FAR_RANGES = 10  # times the range of the other values
_FAR_STEPS = 10  # times the mean step between the lower values
#: The usual codes for a missing value, such as -1, 9, 99, -998, 777 and 999.9.
_CODE = re.compile(r"-1|-?(9+|9+[6-8]|6{2,}|7{2,}|8{2,}|9+\.9+)")
_LEAST_STEPS = 4  # values that show what a scale's steps are
_LEAST_CONTINUOUS = 20  # values that make a measurement, and no scale
_TURN_RADIANS = 2 * math.pi
_LEAST_DEGREES = 30  # a period from here on is taken to be in degrees
_ROUNDING = 1.01


def row_values(run: EventColumns, options: EventOptions) -> list[str | None]:
    """Each row's number as a label, or None if it has none or `where` leaves it out."""
    table, kept = run.table, run.matches(options.where or {})
    if options.target is None or table.find(options.target) is None:
        return [None] * len(kept)

    def chosen(index: int) -> list[str]:  # rows that are left out may hold text, such as "missed"
        pairs = zip(table.column(index), kept, strict=True)
        return [cell if is_kept else NO_LABEL for cell, is_kept in pairs]

    values = replace(table, column=chosen).numbers(options.target)
    for line, value in zip(table.lines, values, strict=True):
        if abs(value) > MAX_TARGET_VALUE:
            problem = (
                f"Line {line}: {value:g} in '{options.target}' is beyond the limit of "
                f"{MAX_TARGET_VALUE:g}."
            )
            raise InputError(table.path, problem, "Rescale the column, or write n/a there.")
    return [None if math.isnan(value) else repr(value + 0.0) for value in values]


def check_values(runs: Sequence[EventColumns], values: list[float], options: EventOptions) -> None:
    """Refuse a target that no trial has, and warn of `values` that look like a mistake."""
    column, where = str(options.target), "events.target"
    check_columns(runs, [column], where)
    if not values:
        remedy = "Name a column of numbers, and check `events.where`."
        raise InputError(where, f"No trial has a number in the column '{column}'.", remedy)
    codes = missing_codes(values)
    for code in codes:
        warn(
            where,
            f"The value {code:g} in '{column}' lies far from the rest ({values.count(code):,} of "
            f"{len(values):,} trials). If it marks a missing one, write n/a or leave it out with "
            "`events.where`.",
        )
    if options.period:
        angles = [value for value in values if value not in codes]
        if problem := _unit_problem(angles, options.period, column):
            warn(where, problem)
        else:
            _warn_of_files_in_radians(runs, angles, options)


def missing_codes(values: Sequence[float]) -> list[float]:
    """The values that look like codes for a missing one, however many trials have them."""
    distinct = sorted(set(values))
    usual = {value for value in distinct if _CODE.fullmatch(f"{value:g}")}
    scale = [value for value in distinct if value not in usual]
    if len(scale) < _LEAST_STEPS:  # on so short a scale, -1 and 9 are as likely to be steps
        usual = {value for value in usual if abs(value) > 9}
        scale = [value for value in distinct if value not in usual]
    codes = _codes_beyond(scale, sorted(usual)) if len(scale) > 1 else []
    rest = [value for value in values if value not in codes]
    if _zero_stands_apart(rest):
        codes.append(0.0)
    return sorted({*codes, *_far_values(rest)})


def _codes_beyond(scale: Sequence[float], candidates: Sequence[float]) -> list[float]:
    """The `candidates` that a gap parts from either end of the `scale`. Both are sorted."""
    widest_step = max(high - low for low, high in pairwise(scale))
    least_gap = max(1.5 * widest_step, 0.1 * (scale[-1] - scale[0]))
    above = [value for value in candidates if value > scale[-1]]
    below = [value for value in reversed(candidates) if value < scale[0]]
    codes = []
    for outwards in ([scale[-1], *above], [scale[0], *below]):
        for index, (inner, outer) in enumerate(pairwise(outwards), 1):
            if abs(outer - inner) > least_gap:
                codes += outwards[index:]
                break
    # Few scales run from -1 to 100, and no measurement has -1 as its only negative value.
    if scale[0] > 0 or (scale[0] == 0 and scale[-1] > 10):
        codes += below
    return codes


def _zero_stands_apart(values: Sequence[float]) -> bool:
    """As it does where a response time of 0 marks a trial without a response."""
    positive = sorted({value for value in values if value > 0})
    if len(positive) < _LEAST_CONTINUOUS or min(values) != 0:
        return False
    lowest_steps = [high - low for low, high in pairwise(positive[: len(positive) // 2])]
    return positive[0] > _FAR_STEPS * statistics.fmean(lowest_steps)


def _far_values(values: Sequence[float]) -> list[float]:
    """The lowest and the highest value, if they lie very far from the others."""
    distinct = sorted(set(values))
    if len(values) <= 10 or len(distinct) < 3:
        return []
    low, *_, high = statistics.quantiles(values, n=10, method="inclusive")
    far = []
    for value, others in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])):
        beyond_deciles = max(low - value, value - high)
        beyond_others = max(others[0] - value, value - others[-1])
        is_rare_and_far = beyond_deciles > _FAR_DECILES * (high - low) > 0
        is_off_the_scale = len(others) > 2 and beyond_others > _FAR_RANGES * (
            others[-1] - others[0]
        )
        if is_rare_and_far or is_off_the_scale:
            far.append(value)
    return far


def _unit_problem(angles: Sequence[float], period: float, column: str) -> str:
    """Why the angles and their period cannot be in one unit, or ''."""
    largest = max(map(abs, angles))
    if period >= _LEAST_DEGREES and largest <= _TURN_RADIANS * _ROUNDING:
        return (
            f"The angles in '{column}' look like radians, and `events.period` like degrees. For "
            "radians it is 3.14159 or 6.28319."
        )
    # Directions may be folded into orientations, or into the six-fold symmetry of a grid code.
    turn = 360 if period >= _LEAST_DEGREES else _TURN_RADIANS
    if largest <= max(turn, 2 * period) * _ROUNDING:
        return ""
    problem = (
        f"The angles in '{column}' reach {max(angles, key=abs):g}, which is "
        f"{largest / period:.3g} times `events.period`."
    )
    if period <= _TURN_RADIANS * _ROUNDING:
        return f"{problem} If they are in degrees, the period is 180 or 360."
    return f"{problem} Check that both are in one unit, and that no value marks a missing one."


def _warn_of_files_in_radians(
    runs: Sequence[EventColumns], angles: Sequence[float], options: EventOptions
) -> None:
    """Among files in degrees."""
    if max(map(abs, angles)) < _LEAST_DEGREES:
        return
    for run in runs:
        own = {float(value) for value in row_values(run, options) if value is not None}
        has_fractions = sum(not value.is_integer() for value in own) > 1
        if has_fractions and max(map(abs, own)) <= _TURN_RADIANS * _ROUNDING:
            warn(
                run.table.path,
                f"Its angles in '{options.target}' look like radians, and other files' like "
                "degrees. Write them all in the unit of `events.period`.",
            )
