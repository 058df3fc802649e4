"""Trials of unknown class are nuisance to the training, and trials to a saved model."""

import pytest

from chronobold.core.errors import DataWarning
from chronobold.datasets.bids.checks import check_labels
from chronobold.datasets.bids.events import read_events
from chronobold.datasets.options import EventOptions
from chronobold.stages.prediction import read_trials


@pytest.mark.parametrize("label", ["?", "n/a"])
def test_unknown_events_merge_into_blocks_that_only_a_model_takes_for_trials(label, tmp_path):
    path, options = tmp_path / "events.tsv", EventOptions(unknown=[label], merge_gap_s=2)
    rows = [(0, "a"), (2, "a"), (20, label), (22, label), (40, label)]
    lines = [f"{onset}\t1\t{name}\n" for onset, name in rows]
    path.write_text("onset\tduration\ttrial_type\n" + "".join(lines))
    assert [event.role for event in read_events(path, options)] == ["trial", "nuisance", "nuisance"]
    trials = [(e.onset, e.duration, e.label, e.role) for e in read_trials(path, options)]
    assert trials == [(0, 3, "a", "trial"), (20, 3, "", "trial"), (40, 1, "", "trial")]


def test_a_mistyped_unknown_label_gets_a_suggestion():
    labels = dict.fromkeys(["a", "b", "imagery"], "events.tsv")
    with pytest.warns(DataWarning, match="Did you mean 'imagery'"):
        check_labels("bids", labels, EventOptions(unknown=["imagry"]), complete=True)
