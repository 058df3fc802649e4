import logging
from dataclasses import replace

import numpy as np
import pytest
from studies import accuracy, haxby_runs, make_study, run_method, simulated_runs

from chronobold.core.errors import InputError
from chronobold.evaluation.engine import CrossValidation
from chronobold.evaluation.scores import Scored
from chronobold.evaluation.study import Method
from chronobold.io.results import read_csv, write_csv
from chronobold.methods.base import Decoder
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS
from chronobold.methods.spatiotemporal import Spatiotemporal
from chronobold.methods.time_domain import TimeDomain, sweep_lags
from chronobold.methods.windows.grid import window_of
from chronobold.methods.windows.single_scan import SingleScan
from chronobold.methods.windows.window_search import WindowSearch
from chronobold.stages.windows import best_on_test, exploratory_map

FOREST = {"classifier": "forest", "n_trees": 4, "step_s": 8}


def slow(seed=0, **options):
    """The paper's design, with the classes differing only from 4 to 10 s after the onset."""
    design = {"n_runs": 6, "n_trials": 20, "intervals_s": [24, 25, 26], "classes": ["a", "b"]}
    return simulated_runs(seed, **design | {"information": "window"} | options)


def map_rows(study, kind="window_search", folds=None, **params):
    method = Method(kind, METHODS[kind], params, FeatureOptions(method="none"))
    return list(exploratory_map(CrossValidation(study, method), "roi", study.folds[:folds]))


@pytest.mark.parametrize("planted", [(4, 10), (12, 18)])
@pytest.mark.slow
def test_the_chosen_windows_and_the_influence_find_the_planted_seconds(planted, tmp_path):
    runs, labels, truth = slow(shape=(6, 6, 6), tr_s=1.0, window_s=list(planted))
    outcome = run_method(make_study(runs, labels), "window_search", tmp_path, range_s=(0, 24))
    start, end = planted
    for first, last in map(window_of, outcome.tables["chosen"]):
        energy = np.sin(np.pi * np.arange(7) / 6) ** 2
        covered = (first <= start + np.arange(7)) & (start + np.arange(7) <= last)
        assert energy[covered].sum() / energy.sum() > 0.5 and last - first <= 16
    for fold in range(6):
        own = [row for row in outcome.tables["influence"] if row["fold"] == fold]
        assert start < max(own, key=lambda row: row["influence"])["lag_s"] < end
    patterns = {name: total for name, (total, _) in outcome.maps["patterns"].items()}
    strongest = max((n for n in patterns if n[0] == "a"), key=lambda n: (patterns[n] ** 2).sum())
    assert start < float(strongest.split()[2]) < end
    assert np.corrcoef(patterns[strongest], truth.patterns[0] - truth.patterns[1])[0, 1] > 0.6


@pytest.mark.slow
def test_the_forest_finds_the_planted_seconds_too():
    runs, labels, truth = slow(n_runs=4, shape=(5, 5, 4), signal=3)
    decoder = WindowSearch(classifier="forest", n_trees=30, step_s=4).fit(runs, labels)
    assert decoder.window_s_[0] <= 7 <= decoder.window_s_[1]
    assert 4 < max(decoder.tables()["influence"], key=lambda row: row["influence"])["lag_s"] < 10
    importance = decoder.maps()["importance"]
    lag, voxel = np.unravel_index(importance.values.argmax(), importance.values.shape)
    assert importance.volumes[lag] in ("6 s", "8 s") and truth.informative[voxel]


@pytest.mark.slow
def test_in_noise_the_nested_accuracy_is_at_chance_and_the_best_on_test_above_it(tmp_path):
    figures = []
    for seed in range(8):
        study = make_study(*slow(seed, signal=0)[:2])
        predictions = run_method(study, "window_search", tmp_path).predictions
        figures.append(best_on_test(Scored.from_rows(predictions), map_rows(study)))
    nested, best = (
        np.mean([each[f"{kind}_accuracy"] for each in figures])
        for kind in ("nested", "best_on_test")
    )
    assert nested == pytest.approx(0.5, abs=0.05)  # 960 trials: three standard errors
    assert best > 0.62


@pytest.mark.parametrize("cv", [{"scheme": "run"}, {"scheme": "block", "n_blocks": 3}])
@pytest.mark.parametrize(
    ("kind", "params"),
    [("window_search", {}), ("window_search", FOREST), ("single_scan", {"classifier": "lda"})],
)
def test_the_map_at_the_chosen_window_is_the_nested_score(kind, params, cv, tmp_path, monkeypatch):
    monkeypatch.setattr(Decoder, "_needs_thresholds", lambda *_: False)  # the map sets none
    study = make_study(*slow(n_runs=3, classes=["a", "b", "c"])[:2], **cv)
    outcome = run_method(study, kind, tmp_path, folds=1, **params)
    scores = {window_of(row): row for row in map_rows(study, kind, 1, **params)}
    row = scores[window_of(outcome.tables["chosen"][0])]
    assert row["accuracy"] == accuracy(outcome) and row["n_trials"] == len(outcome.predictions)
    named = [each["predicted"] for each in outcome.predictions if each["true"] == "b"]
    assert row["sensitivity_b"] == named.count("b") / len(named)


def test_across_subjects_the_map_has_rows_for_each_tested_subject():
    subjects = [slow(subject=index, n_runs=1, n_trials=8 + 2 * index)[:2] for index in range(4)]
    runs, labels = ([each[side][0] for each in subjects] for side in range(2))
    rows = map_rows(make_study(runs, labels, scheme="subject", leave_out=2), range_s=(4, 6))
    found = [(row["subject"], row["fold"], row["n_trials"]) for row in rows]
    assert found == [("01", 0, 8), ("02", 0, 10), ("03", 1, 12), ("04", 1, 14)]


def test_the_inner_scores_are_those_of_leaving_out_each_training_run(tmp_path):
    runs, labels, _ = slow(n_runs=4)
    study = make_study(runs, labels)
    for row in WindowSearch(step_s=8).fit(runs, labels).candidates_:
        outcome = run_method(study, "spatiotemporal", tmp_path, window_s=window_of(row))
        assert row["inner_balanced_accuracy"] == pytest.approx(accuracy(outcome))


@pytest.mark.parametrize("n_chunks", [2, 4])  # there are three windows, so one of four is empty
def test_a_search_in_saved_chunks_is_the_search_in_one_piece(n_chunks, tmp_path, monkeypatch):
    runs, labels, _ = slow(n_runs=3)
    whole, resumed = WindowSearch(**FOREST).fit(runs, labels), WindowSearch(**FOREST)
    expected = whole.tables()
    chunks = [resumed.search_chunk(runs, labels, f"{n + 1}of{n_chunks}") for n in range(n_chunks)]
    write_csv(tmp_path / "search.csv", [row for chunk in chunks for row in chunk])
    monkeypatch.delattr(
        "chronobold.methods.windows.search.WindowScorer.scores"
    )  # nothing is searched again
    resumed.resume(read_csv(tmp_path / "search.csv"))
    assert resumed.fit(runs, labels).tables() == expected


def test_a_search_that_is_incomplete_or_of_other_labels_is_not_resumed():
    runs, labels, _ = slow(n_runs=3)
    decoder = WindowSearch(step_s=8)
    decoder.resume(decoder.search_chunk(runs, labels, "1of2"))
    with pytest.raises(ValueError, match="each of these windows once"):
        decoder.fit(runs, labels)
    decoder.resume(decoder.search_chunk(runs, labels, "1of1"))
    with pytest.raises(ValueError, match="other trials or labels"):
        decoder.fit(runs, [np.roll(each, 1) for each in labels])


def test_the_search_logs_its_progress(caplog):
    with caplog.at_level(logging.INFO, "chronobold"):
        WindowSearch(step_s=8).fit(*slow(n_runs=2)[:2])
    assert "Inner fold 2 of 2: 3 of 3 windows" in caplog.text


def test_one_training_run_is_searched_in_stretches_unless_it_is_too_short():
    runs, labels, _ = slow(n_runs=1, n_trials=60, signal=4)
    start, end = WindowSearch().fit(runs, labels).window_s_
    assert start <= 7 <= end
    with pytest.raises(InputError, match="too few to choose a window"):
        WindowSearch().fit(*slow(n_runs=1, n_trials=2)[:2])


def test_a_class_that_only_one_training_run_has_does_not_stop_the_search():
    runs, labels, _ = slow(n_runs=3, signal=4)
    labels[0][:3] = "A"  # it sorts first, so it shifts the codes of the others
    best = WindowSearch().fit(runs, labels).tables()["chosen"][0]
    assert best["start_s"] <= 7 <= best["end_s"] and best["inner_balanced_accuracy"] > 0.7


def test_settings_that_leave_nothing_to_search_are_refused():
    with pytest.raises(InputError, match="needs two scans"):
        WindowSearch(range_s=(4, 5)).fit(*slow(n_runs=2)[:2])
    for decoder in (WindowSearch, SingleScan):
        with pytest.raises(InputError, match="in seconds"):
            decoder(range_s=(4000, 7000)).fit(*slow(n_runs=2)[:2])
    with pytest.raises(ValueError, match="must end after"):
        WindowSearch(range_s=(4, 4))
    with pytest.raises(ValueError, match="n_chunks needs"):
        WindowSearch(n_chunks=2)
    with pytest.raises(ValueError, match="not both"):
        SingleScan(delay_s=5, range_s=(4, 7))


def test_a_single_scan_is_taken_at_the_given_delay_or_at_the_informative_one():
    runs, labels, _ = slow(signal=3, window_s=[10, 14])
    decoders = [
        SingleScan(range_s=(0, 20)),
        SingleScan(delay_s=12),
        Spatiotemporal(window_s=(12, 12)),
    ]
    chosen, given, expected = (
        each.fit(runs[1:], labels[1:]).decision_function(runs[0]) for each in decoders
    )
    assert decoders[0].tables()["chosen"][0]["start_s"] == 12 and not decoders[1].tables()
    np.testing.assert_allclose([chosen, given], [expected, expected])


def test_the_sweeps_windows_are_those_of_loula_et_al():
    lags = [sweep_lags(length, 2.5).tolist() for length in (2.5, 5, 7.5, 10, 20)]
    assert [len(each) for each in lags] == [1, 2, 3, 4, 8]
    assert [np.mean(each) for each in lags[:4]] == [5] * 4 and lags[4][0] == 0


def test_the_sweep_predicts_as_fixed_windows_do_and_changes_no_prediction():
    runs, labels, _ = simulated_runs(n_runs=3)
    decoder = TimeDomain(sweep_lengths_s=[2, 6])
    same = {2: {"window_s": (5, 5), "temporal": "argmax"}, 6: {"window_s": (3, 7)}}
    rows = decoder.fit(runs[1:], labels[1:]).run_tables(runs[0])["exploratory_sweep"]
    for length_s, options in same.items():
        expected = TimeDomain(**options).fit(runs[1:], labels[1:]).predict(runs[0])
        assert [row["predicted"] for row in rows if row["length_s"] == length_s] == list(expected)
    plain = replace(decoder, sweep_lengths_s=None).fit(runs[1:], labels[1:])
    np.testing.assert_array_equal(*(each.decision_function(runs[0]) for each in (decoder, plain)))


def test_the_haxby_slice_is_decoded_over_the_default_lags(real_data, tmp_path):
    outcome = run_method(make_study(*haxby_runs(real_data), leave_out=2), "window_search", tmp_path)
    assert {row["lag_s"] for row in outcome.tables["influence"]} == set(2.5 * np.arange(13))
    assert accuracy(outcome) >= 0.42


def test_the_haxby_slice_is_decoded_from_the_forests_top_50_voxels(real_data, tmp_path):
    study = make_study(*haxby_runs(real_data), leave_out=2)
    assert (
        accuracy(run_method(study, "average", tmp_path, {"method": "forest", "n_voxels": 50}))
        >= 0.7
    )
