import math

import numpy as np
import pytest

from chronobold.core.errors import InputError
from chronobold.datasets.bids.values import missing_codes

SEVEN = [1, 2, 3, 4, 5, 6, 7] * 3
SLIDER = list(range(0, 101, 4))
TIMES_S = np.random.default_rng(0).lognormal(-0.3, 0.3, 80).round(3).tolist()
DEGREES = list(range(0, 180, 15))
RADIANS = [round(math.radians(angle), 4) for angle in DEGREES]


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (SLIDER, [-999]),
        (SLIDER, [999]),
        (SLIDER, [-1]),
        (SEVEN, [99]),
        (SEVEN, [9]),
        (SEVEN, [-1]),
        (SEVEN, [-999, 98, 99]),
        (SEVEN, [255]),
        ([0, 1] * 6, [99]),
        (TIMES_S, [-1]),
        (TIMES_S, [0]),
        (DEGREES, [-999]),
    ],
)
@pytest.mark.parametrize("n_trials", [1, 30])
def test_a_code_for_a_missing_value_is_found_however_common(values, codes, n_trials):
    assert missing_codes([float(each) for each in values + codes * n_trials]) == codes


@pytest.mark.parametrize(
    "values",
    [
        range(1, 10),
        range(-3, 4),
        range(-1, 6),
        range(100),
        range(-99, 100, 11),
        [-1, 1],
        [1, 3, 9],
        [1, 10, 100, 1000],
        [0, 0.032, 0.064, 0.128, 0.256, 0.512],
        TIMES_S,
        np.random.default_rng(0).exponential(size=200).round(2),
    ],
)
def test_ordinary_scales_have_no_code(values):
    assert missing_codes([float(each) for each in values] * 4) == []


def angle_warnings(bids, period, *files):
    for run, angles in enumerate(files, 1):
        rows = "".join(f"{2.5 * row + 0.5}\t1\t{angle}\n" for row, angle in enumerate(angles))
        bids.runs(f"sub-1_task-x_run-{run}", events="onset\tduration\tangle\n" + rows)
    return bids.survey({"target": "angle", "period": period}).warnings


@pytest.mark.parametrize(
    ("period", "angles", "message"),
    [
        (3.14159, DEGREES, "If they are in degrees"),
        (6.28319, DEGREES, "If they are in degrees"),
        (1, DEGREES, "If they are in degrees"),
        (360, RADIANS, "look like radians"),
        (60, RADIANS, "look like radians"),
        (180, [10 * angle for angle in DEGREES], "both are in one unit"),
        (180, [*DEGREES, -999], "The value -999"),
    ],
)
def test_angles_in_another_unit_than_their_period_get_one_warning(bids, period, angles, message):
    (warning,) = angle_warnings(bids, period, angles)
    assert message in warning


@pytest.mark.parametrize(
    ("period", "angles"),
    [
        (180, [angle - 90 for angle in DEGREES]),
        (60, [2 * angle for angle in DEGREES]),
        (3.14159, [2 * angle for angle in RADIANS]),
        (24, range(0, 24, 2)),
    ],
)
def test_angles_that_suit_their_period_get_no_warning(bids, period, angles):
    assert angle_warnings(bids, period, angles) == ()


def test_one_file_in_radians_among_files_in_degrees_is_named(bids):
    (warning,) = angle_warnings(bids, 180, DEGREES, RADIANS)
    assert warning.startswith("sub-1_task-x_run-2_events.tsv: Its angles")


def test_a_value_that_would_overflow_is_refused(bids):
    with pytest.raises(InputError, match=r"Line 14: 1e\+30 in 'angle' is beyond the limit"):
        angle_warnings(bids, None, [*DEGREES, 1e30])
