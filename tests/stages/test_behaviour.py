"""Behaviour over trials, and the features that an encoding model reads from a file."""

import numpy as np
import pytest

from chronobold.core.errors import InputError
from chronobold.core.runs import RunKey
from chronobold.core.target import CLASSES
from chronobold.datasets.options import EventOptions
from chronobold.datasets.trial_features import trial_table
from chronobold.evaluation.inference import Inference
from chronobold.evaluation.patterns import Wanted
from chronobold.io.results import read_csv, write_csv
from chronobold.stages.behaviour import Relating, write_trial_relations
from chronobold.stages.descriptions import run_trials


def test_evidence_is_related_to_what_follows_it_and_not_to_what_follows_the_class(tmp_path):
    rng, rows = np.random.default_rng(0), []
    for subject, trial in np.ndindex(8, 80):
        code, evidence = rng.integers(2), rng.normal()
        row = {"subject": subject, "session": "", "run": trial // 40, "onset": trial % 40}
        row |= {"roi": "brain", "method": "lss", "true": "ab"[code], "predicted": "a"}
        row |= {f"score_{'ab'[code]}": evidence + 2 * code, f"score_{'ba'[code]}": 0.0}
        recalled = "yes" if evidence + rng.normal() > 0 else "no"
        rows.append(row | {"recalled": recalled, "slow": 3 * code + rng.normal()})
    paths = [tmp_path / f"{name}.csv" for name in ("predictions", "summary", "each", "group")]
    write_csv(paths[0], rows)
    write_csv(paths[1], [{"subject": subject, "confounds": ""} for subject in range(8)])
    settings = Relating(["recalled", "slow"], [], ["evidence"], CLASSES, Inference())
    write_trial_relations(paths[:1], paths[1:2], settings, *paths[2:])
    found = {row["column"]: float(row["r"]) for row in read_csv(paths[3])}
    assert found == pytest.approx({"recalled: yes": np.pi**-0.5, "slow": 0}, abs=0.1)


def features_of(folder, text):
    events = "onset\tduration\ttrial_type\tstimulus\n1\t1\ta\t02\n5\t1\tb\tn/a\n9\t1\ta\t1\n"
    (folder / "events.tsv").write_text(events)
    (folder / "features.csv").write_text(text)
    runs = run_trials([RunKey("sub-1", "1", "", "1")], [str(folder / "events.tsv")], EventOptions())
    return trial_table(runs, Wanted(feature_file=str(folder / "features.csv")), "encoding").features


def test_a_file_of_features_is_matched_by_its_first_column(tmp_path):
    found = features_of(tmp_path, "stimulus;size;hue\n1;0,5;red\n2;3;blue\n3;oops;green\n")
    np.testing.assert_array_equal(found, [[3, 1, 0], [np.nan] * 3, [0.5, 0, 1]])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("item,size\n1,1\n2,2\n", "no column of the events"),
        ("hue,stimulus\nred,1\nRed,2\n", "has both"),
        ("stimulus,size\n1,1\n", "lacks the stimulus"),
        ("stimulus,size\n1,1\n2,2\n2,3\n", "Line 4 repeats"),
        ("stimulus,size\n1,1\n2,2o\n", "not a finite number"),
    ],
)
def test_a_file_of_features_that_does_not_fit_is_refused(tmp_path, text, said):
    with pytest.raises(InputError, match=said):
        features_of(tmp_path, text)
