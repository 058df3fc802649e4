"""The methods text is in words, and says what happened in the run."""

import html
import re
from dataclasses import fields, replace
from typing import Literal, get_args, get_origin

import pytest
from workflows import snakemake

from chronobold.datasets.bids.confounds import CONFOUND_SETS
from chronobold.io.results import read_csv
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import decoder_class
from chronobold.report.data_words import _CONFOUNDS
from chronobold.report.method_words import _DETAILS, Setting, features_in_words, method_in_words

SETTING = Setting(
    noun="regions", is_continuous=False, n_classes=3, is_within_run=False, durations_s=(5, 5)
)
#: They change no prediction, or are reported with the folds.
UNSAID = {"n_chunks", "device", "sweep_lengths_s", "balance"}
#: What an option needs in order to have an effect.
NEEDS = {
    "margin": {"classifier": "svm"},
    "multiclass": {"classifier": "svm"},
    "gamma": {"classifier": "rbf_svm"},
    "shrinkage": {"classifier": "lda"},
    "n_trees": {"classifier": "forest", "temporal": "forest"},
    "classifier_options": {"classifier": "sklearn.svm.SVC"},
    "regressor_options": {"regressor": "sklearn.svm.SVR"},
}
OTHER_VALUES = {
    "classifier": "forest",
    "regressor": "sklearn.svm.SVR",
    "classifier_options": {"degree": 2},
    "regressor_options": {"degree": 2},
    "window_s": [3, 11],
    "range_s": [3, 11],
    "regions": ["V1", "V2"],
}


def words(kind, setting=SETTING, **options):
    defaults = decoder_class(kind)().get_params()
    return method_in_words("mine", defaults | {"type": kind} | options, setting)


def other_value(option):
    if option.name in OTHER_VALUES:
        return OTHER_VALUES[option.name]
    if get_origin(option.type) is Literal:
        return next(value for value in get_args(option.type) if value != option.default)
    return not option.default if isinstance(option.default, bool) else 7


@pytest.mark.parametrize("kind", _DETAILS)
def test_each_option_of_a_method_changes_its_words_and_none_is_shown_raw(kind):
    for option in fields(decoder_class(kind)):
        if "doc" not in option.metadata or option.name in UNSAID:
            continue
        is_continuous = option.name in ("regressor", "regressor_options", "ridge_penalty")
        setting, needs = replace(SETTING, is_continuous=is_continuous), NEEDS.get(option.name, {})
        changed = words(kind, setting, **needs, **{option.name: other_value(option)})
        assert changed != words(kind, setting, **needs), option.name
        assert not re.search(r"_|True|False|None|voxel|[{}\[\]]", changed), changed


def test_centring_is_reported_only_where_it_happens():
    assert "mean estimate was subtracted" in words("lss", centre=True)
    assert "subtracted" not in words("lss", replace(SETTING, is_within_run=True), centre=True)


def test_a_default_window_is_given_in_seconds():
    assert "from 2 to 9 s after the onset" in words("average")
    assert "to between 8 and 24 s" in words("average", replace(SETTING, durations_s=(1, 20)))


@pytest.mark.parametrize(
    ("options", "available", "expected"),
    [
        ({}, [100], ""),
        ({"n_voxels": "auto"}, [6], ""),
        ({"n_voxels": 20}, [100, 90], "the 20 regions that ranked highest"),
        ({"n_voxels": 95}, [100, 90], "up to 95 regions that ranked highest"),
        ({"fraction": 0.1}, [100, 200], "the 10% of regions that ranked highest"),
    ],
)
def test_a_selection_is_reported_as_it_turned_out(options, available, expected):
    text = features_in_words(FeatureOptions(**options), available, SETTING)
    assert text.partition(" in the training")[0] == expected


def test_every_set_of_confounds_has_words():
    assert set(_CONFOUNDS) == set(CONFOUND_SETS)


@pytest.mark.parametrize("n_non_steady", [0, 3])
def test_the_text_gives_the_runs_own_figures(tmp_path, n_non_steady):
    simulation = {"n_subjects": 1, "n_runs": 2, "n_trials": 20, "format": "regions", "tr_s": 1.5}
    simulation |= {"n_non_steady_scans": n_non_steady, "nuisance_share": 0.2 * bool(n_non_steady)}
    config = {"simulation": simulation, "events": {"classes": ["face", "house", "tool", "word"]}}
    snakemake(tmp_path, config | {"methods": ["lss", "average"]}, cores=1)
    page = (tmp_path / "results/report.html").read_text(encoding="utf-8")
    page = html.unescape(re.sub("<[^>]+>", "", page))
    n_scans = sum(int(row["n_scans"]) for row in read_csv(tmp_path / "results/quality.csv"))
    expected = ["No scan was censored", "There were 40 trials", "There were no nuisance events"]
    if n_non_steady:
        expected = [
            f"Of {n_scans} scans, 6 were censored (marked as non-steady-state)",
            "There were 32 trials",
            "Another 8 events, labelled nuisance, were not decoded",
            "In lss, such events were modelled as nuisance",
            "In average, such events had no regressor",
        ]
    expected += ["a repetition time of 1.5 s", "double gamma", "There was no feature selection"]
    assert [phrase for phrase in expected if phrase not in page] == []
    assert not re.search(r"(?i)\bvoxel", page) and "group's mean" not in page
