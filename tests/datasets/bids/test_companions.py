import numpy as np
import pytest
import yaml

from chronobold.datasets.bids.companions import companions
from chronobold.datasets.bids.starter import starter_config


def runs_of(*parts, n_trials=24, seed=0):
    """Three runs. Each part of a trial is drawn from its labels, and '' is a missed event."""
    rng = np.random.default_rng(seed)
    drawn = ([rng.choice(part.split("|")) for part in parts * n_trials] for _ in range(3))
    return [[str(label) for label in run if label] for run in drawn]


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        (("a|b|c", "rate"), ["rate"]),
        (("Hinweis", "a|b", "Antwort"), ["Antwort", "Hinweis"]),
        (("cross", "a|b", "cross", "probe"), ["cross", "probe"]),
        (("a|b", "response|response|response|"), ["response"]),
        (("a|b", "resp_left|resp_right", "winFeedback|lossFeedback"),
         ["lossFeedback", "resp_left", "resp_right", "winFeedback"]),
        (("cue_left|cue_right", "target"), ["target"]),
    ],
)  # fmt: skip
def test_the_parts_of_a_trial_are_found(parts, expected):
    assert companions(runs_of(*parts)) == expected


def test_a_cue_before_each_block_is_found():
    run = [label for block in "abba" for label in ["cue", *block * 8]]
    assert companions([run] * 3) == ["cue"]


@pytest.mark.parametrize(
    "labels", ["a|b|c", "a|a|b|c", "a|a|a|a|a|a|b|c", "respect|fear|joy", "fixed|moving|still"]
)
def test_conditions_in_random_order_are_all_kept(labels):
    assert [companions(runs_of(labels, seed=seed)) for seed in range(50)] == [[]] * 50


@pytest.mark.parametrize("order", ["ab" * 8, "abc" * 8, "abcd" * 8, "sababe", "aaaabbbbcccc" * 2])
def test_conditions_in_a_fixed_order_are_all_kept(order):
    assert companions([list(order)] * 8) == []


def started(bids, *parts):
    for number, run in enumerate(runs_of(*parts, n_trials=12), 1):
        rows = "".join(f"{1.5 * row}\t1\t{label}\n" for row, label in enumerate(run))
        bids.runs(f"sub-1_task-x_run-{number}", events="onset\tduration\ttrial_type\n" + rows)
    summary, config = starter_config(bids.root)
    return summary, list(yaml.safe_load(config)["events"]["classes"])


def test_init_leaves_a_response_out_and_says_why(bids):
    summary, classes = started(bids, "a|b|c", "rate")
    assert classes == ["a", "b", "c"]
    assert "rate: it accompanies the trials" in summary and "3 s from onset to onset" in summary


def test_init_warns_if_the_labels_are_only_the_parts_of_a_trial(bids):
    summary, classes = started(bids, "stimulus", "response")
    assert classes == ["response", "stimulus"] and "look like the parts of one trial" in summary
