from types import SimpleNamespace

import pandas as pd

from chronobold.report import courses as response
from chronobold.report.blocks import Text


def results(subjects, candidates=(3.0, 6.0, 10.0)):
    """`subjects` holds each one's delay and left-out z."""
    fits = [
        {"unit": f"sub-{name}", "delay_s": delay_s, "left_out_r": z / 30, "left_out_z": z}
        for name, (delay_s, z) in subjects.items()
    ]
    tables = {"fit": fits, "delays": [row | {"delay_s": d} for row in fits for d in candidates]}
    return SimpleNamespace(
        rois=["brain"],
        methods_of_type=lambda kind: [kind],
        detail=lambda roi, method, name: pd.DataFrame(tables[name]),
        in_roi=lambda roi: "",
        caveats=lambda source: [],
    )


def texts(subjects):
    blocks = response.response_section(results(subjects)).blocks
    found = {each.style: each.text for each in blocks if isinstance(each, Text)}
    if warnings := " ".join(response.delay_warnings(results(subjects))):
        found["warning"] = warnings
    return found


def test_subjects_without_signal_are_named_and_left_out_of_the_delay():
    found = texts({"a": (5.0, 12), "b": (10.0, 9), "c": (6.0, 1)})
    assert "7.5 s (the median; subjects range from 5.0 to 10.0 s)" in found[""]
    assert found["note"].startswith("For subject c the classes")
    assert found["warning"].startswith("For subject b the delay is implausible")


def test_a_delay_within_its_error_of_the_healthy_range_gets_no_warning():
    assert "warning" not in texts({"a": (3.7, 4.5), "b": (9.5, 5)})
    assert "subject a the delay is implausible" in texts({"a": (3.7, 20)})["warning"]
    assert "warning" in texts({"a": (2.8, 4.5)})


def test_no_delay_is_claimed_without_signal_or_when_it_was_set():
    assert set(texts({"a": (3.0, 1)})) == {"note"}
    assert not response.response_section(results({"a": (5.0, 12)}, candidates=[5.0])).blocks
