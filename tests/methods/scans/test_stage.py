"""The job's tables, and the decoders' use of the shifts."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from studies import make_study, run_method, simulated_runs

from chronobold.core.errors import DataWarning
from chronobold.core.runs import Run
from chronobold.evaluation.study import Method
from chronobold.io.results import read_csv, write_csv
from chronobold.methods.features.selection import FeatureOptions
from chronobold.methods.registry import METHODS
from chronobold.methods.scans.labelling import Timeline
from chronobold.methods.scans.scanwise import Scanwise
from chronobold.methods.scans.search import ShiftOptions, encode, search_shifts
from chronobold.stages import label_shift as stage
from chronobold.stages.decode import StoredFiles, decode
from chronobold.stages.shift_baselines import scan_scores


def tables(study):
    return stage.shift_tables(study, ShiftOptions(), "roi")


def fold_shifts(study, fold):
    return {row["subject"]: row["shift_s"] for row in tables(study)["folds"] if row["fold"] == fold}


@pytest.fixture(scope="module")
def subject():
    return simulated_runs(nuisance_share=0.1)[:2]


@pytest.fixture(scope="module")
def group():
    delays = {"subject_delays_s": [4.5, 6.0, 9.0], "signal": 3, "classes": ["a", "b"]}
    subjects = [simulated_runs(0, number, n_runs=2, **delays) for number in range(3)]
    runs, labels = ([each for own in subjects for each in own[part]] for part in (0, 1))
    return make_study(runs, labels, scheme="subject")


@pytest.mark.filterwarnings("ignore::chronobold.core.errors.DataWarning")
@pytest.mark.parametrize("cv", [{"scheme": "run", "leave_out": 2}, {"scheme": "block"}])
def test_a_folds_shift_ignores_what_its_test_side_shows(subject, cv):
    study = make_study(*subject, **cv)
    runs = list(study.runs)
    # A huge signal, 9 s after the test trials, in the scans of the test side.
    for index, tested in study.folds[0].testing(runs).items():
        codes = encode(study.labels)[1][index][study.folds[0].test[index]]
        planted = Timeline(tested).labels(codes, 9.0)
        series = runs[index].data.copy()
        series[planted >= 0, 0] += 100 * planted[planted >= 0]
        runs[index] = replace(runs[index], series=series)
    spoilt = replace(study, runs=runs)
    assert tables(spoilt)["optimum"][0]["shift_s"] > tables(study)["optimum"][0]["shift_s"] + 3
    assert fold_shifts(spoilt, 0) == fold_shifts(study, 0)


def test_across_subjects_each_trains_at_its_own_shift_and_is_tested_at_the_others(group, tmp_path):
    own = [
        search_shifts(ShiftOptions(), group.runs[i : i + 2], group.labels[i : i + 2]).shift_s
        for i in (0, 2, 4)
    ]
    assert own[0] < own[1] < own[2] - 2
    others = (own[0] + own[1]) / 2
    assert fold_shifts(group, 2) == pytest.approx({"01": own[0], "02": own[1], "03": others})
    write_csv(tmp_path / "folds.csv", tables(group)["folds"])
    tested = list(stage.tested_shifts([tmp_path / "folds.csv"]))
    assert [row["subject"] for row in tested] == ["01", "02", "03"]
    assert float(tested[2]["shift_s"]) == pytest.approx(others)


def test_the_decoder_learns_from_each_subjects_own_shift(group):
    runs = [replace(run, shift_s=3.0 if run.subject == "01" else 7.0) for run in group.runs]
    decoder = Scanwise(classifier="lda").fit(runs[:4], group.labels[:4])
    # The same, with the shifts put into the onsets; the test subject's is their median.
    moved = [
        replace(run, trials=replace(run.trials, onsets=run.trials.onsets + shift_s))
        for run, shift_s in zip(group.runs, [3, 3, 7, 7, 5, 5], strict=True)
    ]
    expected = Scanwise(classifier="lda", shift_s=0).fit(moved[:4], group.labels[:4])
    np.testing.assert_allclose(decoder.predict_proba(runs[4]), expected.predict_proba(moved[4]))


def test_decoding_with_the_cached_shifts_equals_searching_inside_the_fit(group, tmp_path):
    write_csv(tmp_path / "folds.csv", tables(group)["folds"])
    method = Method("scanwise", METHODS["scanwise"], {}, FeatureOptions(method="none"))
    cached = decode(
        group,
        method,
        "roi",
        StoredFiles(group.space, shift_file=tmp_path / "folds.csv"),
        group.folds,
    )
    assert cached.predictions == run_method(group, "scanwise", tmp_path).predictions


def test_the_export_has_a_label_or_a_reason_for_every_scan_and_agrees_with_the_summaries(subject):
    study = make_study(*subject, scheme="run")
    found = tables(study)
    scans, (optimum,) = found["scans"], found["optimum"]
    assert [row["scan"] for row in scans] == [i for r in study.runs for i in range(len(r.scans))]
    assert all(bool(row["label"]) != bool(row["reason"]) for row in scans)
    reasons = Counter(row["reason"] for row in scans)
    assert {"mixed", "other_event", "censored", "before_first_event"} < set(reasons)
    assert (optimum["n_labelled"], optimum["n_mixed"]) == (reasons[""], reasons["mixed"])
    for row in (row for row in scans if row["label"]):
        assert row["label"] == study.labels[int(row["run"]) - 1][row["trial"]]
        assert 0 <= round(row["time_s"] - row["shift_s"] - row["onset"], 6) < 6
    names = ("label_at_zero", "reason_at_zero", "label", "reason")
    flow = {tuple(row[name] for name in names): row["n_scans"] for row in found["flow"]}
    assert flow == Counter(tuple(row[name] for name in names) for row in scans)


def test_the_voxels_table_starts_with_the_voxel_that_differs_most(subject):
    runs, labels = subject
    planted = []
    for run, codes in zip(runs, encode(labels)[1], strict=True):
        series = run.data.copy()
        series[:, 16 * 1 + 4 * 2 + 3] = 9 * (Timeline(run).labels(codes, 4.0) == 0)
        planted.append(replace(run, series=series))
    first = tables(make_study(planted, labels, scheme="run"))["voxels"][0]
    assert (first["x_mm"], first["y_mm"], first["z_mm"]) == (3, 6, 9)
    assert first["at_4_s"] == pytest.approx(-81 * 3 / 6)  # three of the six pairs differ by 9


def test_a_subject_with_one_class_is_exported_at_the_others_shift(group):
    labels = [*group.labels[:4], *(np.full(len(each), "a") for each in group.labels[4:])]
    found = tables(replace(group, labels=labels))
    (shift_s,) = {row["shift_s"] for row in found["scans"] if row["subject"] == "03"}
    assert shift_s == pytest.approx(np.mean([row["shift_s"] for row in found["optimum"]]))


def test_a_trials_score_is_the_mean_log_probability_of_its_scans():
    from sklearn.covariance import LedoitWolf

    runs, labels, _ = simulated_runs(n_runs=2, design="block", block_s=8, n_trials=16)
    decoder = Scanwise(classifier="lda", shift_s=5.0).fit(runs[:1], labels[:1])

    def inside(run, last_start_s):
        after = run.frame_times - run.trials.onsets[:, None] - 5
        return (after >= 0) & (after <= last_start_s)

    trials, scans = np.nonzero(inside(runs[0], 7.999))  # a training scan may run into rest
    data, codes = runs[0].data[scans].astype(float), encode(labels)[1][0][trials]
    means = np.array([data[codes == code].mean(axis=0) for code in range(4)])
    weights = LedoitWolf(assume_centered=True).fit(data - means[codes]).precision_ @ means.T
    logits = runs[1].data @ weights - 0.5 * np.diag(means @ weights)
    expected = np.array([logits[own].mean(axis=0) for own in inside(runs[1], 6)])
    scores = decoder.decision_function(runs[1])
    np.testing.assert_allclose(np.diff(scores), np.diff(expected), atol=1e-2)


def test_scan_accuracy_counts_the_scans_read_and_the_thesiss_counts_the_unmixed(subject, tmp_path):
    study = make_study(*subject, scheme="run")
    outcome = run_method(study, "scanwise", tmp_path, folds=1, shift_s=4.3)
    write_csv(tmp_path / "scans.csv", outcome.tables["scans"])
    scores = scan_scores(read_csv(tmp_path / "scans.csv"))
    said = {row["scan"]: row["predicted"] for row in outcome.tables["scans"]}
    classes, codes = encode(study.labels)
    timeline = Timeline(study.runs[0])
    read = [said[s] == study.labels[0][t] for t, s in np.argwhere(timeline.test_scans(4.3))]
    labels = timeline.labels(codes[0], 4.3)
    unmixed = [said[scan] == classes[labels[scan]] for scan in np.flatnonzero(labels >= 0)]
    assert (scores["n_scans"], scores["scan_accuracy"]) == (len(read), np.mean(read))
    assert scores["n_unmixed_scans"] == len(unmixed) != len(read)
    assert scores["unmixed_scan_accuracy"] == np.mean(unmixed)


def test_a_class_that_loses_all_its_scans_trains_on_the_nearest_with_a_warning():
    series = np.random.default_rng(0).standard_normal((40, 3))
    run = Run.from_arrays(series, 2.0, [0, 6, 12.2, 13.5, 20, 26, 32], 0.5)
    with pytest.warns(DataWarning, match="no training scan shows only 'rare'"):
        decoder = Scanwise(shift_s=0).fit([run], [["a", "b", "rare", "a", "b", "a", "b"]])
    assert decoder.predict_proba(run).shape == (7, 3)


def test_max_scans_limits_the_training_scans(subject):
    assert Scanwise(shift_s=4).fit(*subject).n_scans_ > 200
    assert Scanwise(shift_s=4, max_scans=100).fit(*subject).n_scans_ == 100
