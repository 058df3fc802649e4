"""A number and an angle as targets: their column, what is refused, and the real workflow."""

import json
import warnings

import forks
import numpy as np
import pandas as pd
import pytest
from workflows import REPOSITORY

import chronobold as cb
from chronobold.datasets.bids.events import read_events
from chronobold.datasets.options import EventOptions
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.write import write_study
from chronobold.stages.config import full_settings
from chronobold.workflow.cli import main
from chronobold.workflow.loading import check_config
from chronobold.workflow.planning import make_plan

pytestmark = pytest.mark.xdist_group("targets")


def read(tmp_path, cells, labels=None, **options):
    labels = labels or ["picture"] * len(cells)
    rows = [f"{10 * n}\t1\t{a}\t{b}" for n, (a, b) in enumerate(zip(labels, cells, strict=True))]
    (tmp_path / "events.tsv").write_text("\n".join(["onset\tduration\ttrial_type\trating", *rows]))
    events = read_events(tmp_path / "events.tsv", EventOptions(target="rating", **options))
    return [float(each.label) if each.role == "trial" else each.role for each in events]


def test_a_row_with_a_number_is_a_trial_and_one_without_is_nuisance(tmp_path):
    cells, labels = ["0", "n/a", "", "-1,5", "2", "n/a"], [*"aaaa", "n/a", "n/a"]
    assert read(tmp_path, cells, labels) == [0, "nuisance", "nuisance", -1.5, 2, "rest"]


def test_text_among_the_numbers_is_refused_unless_its_row_is_left_out(tmp_path):
    with pytest.raises(cb.InputError, match="Line 3: 'missed' in column 'rating'"):
        read(tmp_path, ["1", "missed"])
    assert read(tmp_path, ["1", "missed"], where={"rating": {"not": "missed"}}) == [1, "nuisance"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"methods": ["mckr"]}, "cannot predict `events.target`"),
        ({"methods": {"lss": {"classifier": "lda"}}}, "lss.classifier` needs classes"),
        ({"methods": {"lss": {"regressor": "os.system"}}}, "no scikit-learn regressor"),
        ({"methods": {"lss": {"ridge_penalty": 1}}, "events": {}}, "needs `events.target`"),
        ({"events": {"target": "value", "classes": ["a", "b"]}}, "not `classes`"),
        ({"events": {"period": 180}}, "goes with `target`"),
        ({"bids_dir": None}, "no such column"),
    ],
)
def test_what_cannot_follow_a_target_is_refused(change, message):
    with pytest.raises(cb.InputError, match=message):
        check_config({"bids_dir": "study", "events": {"target": "value"}} | change)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Angles are planted. `level` is their cosine, and the last trial of each run lacks it."""
    folder = tmp_path_factory.mktemp("targets").resolve()
    options = SimulationOptions(target="angle", n_subjects=2, n_runs=3, voxel_mm=16, signal=4)
    write_study(options, 0, folder / "study")
    for number, path in enumerate(sorted(folder.rglob("*events.tsv"))):
        rows = pd.read_csv(path, sep="\t")
        rows["level"] = 500 + 100 * np.cos(np.radians(2 * rows["value"]))
        rows.loc[len(rows) - 1, ["trial_type", "level"]] = "probe", np.nan
        rows = rows.assign(day=number, radians=np.radians(rows["value"]))
        rows["coded"] = rows["level"].fillna(-99999)
        rows.to_csv(path, sep="\t", index=False, na_rep="n/a")
    return folder


def settings(study, **more):
    paths = {"bids_dir": study / "study", "derivatives_dir": study / "study/derivatives/fmriprep"}
    return {key: str(path) for key, path in paths.items()} | more


@pytest.mark.parametrize(
    ("column", "message"),
    [("day", "varies within no run"), ("levle", "level"), ("trial_type", "not a finite number")],
)
def test_a_column_that_cannot_be_predicted_is_refused_before_any_job(study, column, message):
    with pytest.raises(cb.InputError, match=message):
        make_plan(check_config(settings(study, events={"target": column})))


@pytest.mark.parametrize(
    ("events", "message"),
    [({"target": "radians", "period": 180}, "look like radians"), ({"target": "coded"}, "-99999")],
)
def test_values_that_look_mistaken_get_a_warning(study, events, message):
    found = make_plan(check_config(settings(study, events=events))).inventory.warnings
    assert len(found) == 1 and message in found[0]


ANALYSES = {
    "angle": {
        "events": {"target": "value", "period": 180},
        "methods": ["joint", "lss"],
        "cv": {
            "train": {"trial_type": ["face", "house"]},
            "test": {"trial_type": ["tool", "word"]},
        },
    },
    "number": {
        "events": {"target": "level", "unknown": ["probe"]},
        "features": {"fraction": 0.3},
        "methods": ["lss"],
        "permutations": 19,
        "learning_curve": {"n_repeats": 1},
    },
}


@pytest.fixture(scope="module")
def results(study):
    (study / "config.json").write_text(json.dumps(settings(study, analyses=ANALYSES)))
    words = ["--snakefile", REPOSITORY / "Snakefile", "--configfile", "config.json", "--cores", 1]
    forks.run("snakemake", words, study)
    return study / "results"


def test_the_summary_holds_each_targets_scores_as_the_predictions_give_them(results):
    summary, trials = (pd.read_csv(results / f"{n}.csv") for n in ("summary", "predictions"))
    for row in summary.itertuples():
        own = trials.query(
            "analysis == @row.analysis & subject == @row.subject & method == @row.method"
        )
        if row.analysis == "angle":
            assert set(own["cv_side"]) == {"test"} and own["sd"].notna().all() == (
                row.method == "joint"
            )
            fidelity = np.cos(np.radians(2 * (own.predicted - own.true))).mean()
            assert max(row.chance, row.ci_low) + 0.1 < row.fidelity == pytest.approx(fidelity)
        else:
            by_run = [each.true.corr(each.predicted) for _, each in own.groupby("run")]
            assert 0 < row.ci_low < row.r == pytest.approx(np.mean(by_run))
            assert row.mae == pytest.approx((own.predicted - own.true).abs().mean())
            assert row.p_value == 0.05
    assert len(summary) == 6 and "balanced_accuracy" not in summary


def test_the_report_draws_predictions_and_errors_and_speaks_of_no_accuracy(results):
    page = (results / "report.html").read_text()
    assert "for level" in page and "fidelity = " in page and "accuracy by" not in page.lower()
    drawn = [path.name for path in results.rglob("*.png")]
    assert drawn.count("predicted_roi-brain.png") == 2 and drawn.count("errors_roi-brain.png") == 1


def test_a_saved_model_predicts_numbers(results, study, capsys):
    unknown = pd.read_csv(next(results.rglob("unknown_trials.csv")))
    assert len(unknown) == 6 and unknown["predicted"].between(300, 700).all()
    model = next(results.rglob("sub-01*/model.json")).parent
    words = [model, study / "study", "--participant-label", "02", "--output", study / "new.csv"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert main(["predict", *map(str, words)]) == 0
    rows = pd.read_csv(study / "new.csv").dropna(subset="true")
    assert rows["true"].corr(rows["predicted"]) > 0.2
    assert "mean absolute error" in capsys.readouterr().out


def test_the_settings_in_force_read_back_the_same(study):
    config = check_config(settings(study, **ANALYSES["angle"]))
    again = check_config(full_settings(config))
    assert again.events == config.events and again.methods["lss"].params["period"] == 180
