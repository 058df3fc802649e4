"""Each size that a table can set is refused past its limit, and read up to it."""

import numpy as np
import pytest

from chronobold.core.errors import InputError
from chronobold.datasets.bids.events import read_events
from chronobold.datasets.bids.participants import read_groups
from chronobold.datasets.model_matrices import read_model
from chronobold.datasets.options import EventOptions
from chronobold.workflow.loading import check_config

HEADER = "onset\tduration\ttrial_type\n"
TRIALS = HEADER + "2\t1\ta\n12\t1\tb\n22\t1\ta\n32\t1\tb\n"


def rows(labels):
    return "".join(f"{row / 400}\t0\t{label}\n" for row, label in enumerate(labels))


EVENTS = {
    "onset": (lambda: TRIALS + "1e300\t1\ta\n", r"Line 6: 1e\+300 in 'onset' .* 100,000 s"),
    "early onset": (lambda: TRIALS + "-1e6\t1\tn/a\n", "Line 6: .* in 'onset'"),
    "duration": (lambda: TRIALS + "5\t1e9\tcue\n", "Line 6: .* in 'duration'"),
    "dates": (lambda: HEADER + "1.7e9\t1\ta\n1.8e9\t1\tb\n", "as milliseconds or dates"),
    "label": (lambda: TRIALS + f"5\t1\t{'x' * 2001}\n", "2,001 characters"),
    "trials": (lambda: HEADER + rows("ab" * 5001), "10,002 trials"),
    "nuisance": (lambda: TRIALS + rows(range(2001)), "2,001 labels"),
    "lines": (lambda: HEADER + "1\t1\ta\n" * 2_000_000, "2,000,000 events"),
    "columns": (lambda: "x\t" * 1998 + TRIALS, "2,001 columns"),
    "size": (lambda: TRIALS + "x" * 2**25, "32 MiB"),
}


@pytest.mark.parametrize("size", EVENTS)
def test_events_past_a_limit_are_refused(bids, size):
    text, message = EVENTS[size]
    bids.runs("sub-1_task-x", events=text())
    with pytest.raises(InputError, match=message):
        bids.survey({"classes": ["a", "b"]})


def test_a_thousand_classes_are_the_most(bids):
    bids.runs("sub-1_task-x", events=HEADER + rows(range(1000)))
    assert len(bids.survey().runs[0].classes) == 1000
    bids.runs("sub-1_task-x", events=HEADER + rows(range(1001)))
    with pytest.raises(InputError, match="2 to 1,000 classes"):
        bids.survey()


def test_a_spreadsheets_empty_rows_count_towards_no_limit(bids):
    path = bids.write("sub-1_task-x_events.tsv", TRIALS + "\t\t\n" * 60_000)
    assert len(read_events(path, EventOptions())) == 4


def test_a_gap_of_over_an_hour_is_refused():
    with pytest.raises(InputError, match="3600"):
        check_config({"events": {"merge_gap_s": 3601}})


@pytest.mark.parametrize(
    ("count", "n_groups", "message"),
    [(200_001, 2, "200,001 participants"), (202, 101, "101 groups")],
)
def test_participants_past_a_limit_are_refused(bids, count, n_groups, message):
    text = "".join(f"sub-{number}\tg{number % n_groups}\n" for number in range(count))
    path = bids.write("participants.tsv", "participant_id\tgroup\n" + text)
    with pytest.raises(InputError, match=message):
        read_groups(path, "group", [str(number) for number in range(202)])


def line_model(path, count):
    """Conditions on a line, one apart."""
    names = [f"c{number}" for number in range(count)]
    lines = [",".join(["", *names])]
    for row, name in enumerate(names):
        lines.append(",".join([name, *(str(abs(row - column)) for column in range(count))]))
    path.write_text("\n".join(lines))
    return names


def test_a_model_of_hundreds_of_stimuli_is_read(tmp_path):
    names = line_model(tmp_path / "model.csv", 600)
    first, second = np.triu_indices(300, 1)
    assert np.array_equal(read_model(tmp_path / "model.csv", names[::2]), 2 * (second - first))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,distance\n" + "".join(f"x,c{n},1\n" for n in range(2000)), "2,001 conditions"),
        (",x,y\n" + "".join(f"c{n},1,1\n" for n in range(3000)), "3,000 conditions"),
        (",".join(f"c{n}" for n in range(3000)) + "\n", "3,000 columns"),
    ],
    ids=["pairs", "rows", "columns"],
)
def test_a_model_past_a_limit_is_refused(tmp_path, text, message):
    (tmp_path / "model.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_model(tmp_path / "model.csv", ["x", "y", "z"])
