"""Controls through the workflow, on a simulated study whose brain follows the response time."""

import numpy as np
import pandas as pd
import pytest
from workflows import snakemake

from chronobold import InputError
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.write import write_study
from chronobold.workflow.loading import check_config
from chronobold.workflow.planning import make_plan

pytestmark = pytest.mark.xdist_group("controls")
ATLAS = "{bids_dir}/derivatives/truth/atlas_dseg.nii.gz"
EVERYWHERE = {
    "rois": {"brain": {}, "parts": {"atlas": ATLAS, "each": True}},
    "searchlight": {"radius_mm": 25},
    "timecourse": {"range_s": [4, 6]},
    "rsa": {},
}
ANALYSES = {
    "plain": EVERYWHERE,
    "removed": EVERYWHERE | {"controls": {"variables": ["response_time"], "remove": True}},
    "balanced": EVERYWHERE | {"controls": {"variables": ["response_time"], "balance": True}},
    "explained": {"controls": {"variables": ["hand", "trans_x"]}},
    "number": {"events": {"target": "value"}, "controls": {"remove": True}, "cv": "block"},
    "off": {"controls": False},
}


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("controls") / "study", np.random.default_rng(0)
    options = SimulationOptions(n_subjects=2, n_trials=80, voxel_mm=20, target="number", signal=12)
    write_study(options, 0, folder)
    for path in sorted(folder.glob("sub-*/func/*events.tsv")):
        events = pd.read_csv(path, sep="\t")
        is_hard = events["value"] + 0.7 * rng.normal(size=len(events)) > 0
        events["trial_type"] = np.where(is_hard, "hard", "easy")
        events["hand"] = np.where(is_hard, "left", "right")
        events["response_time"] = np.exp(0.3 * events["value"]).round(3)
        events.to_csv(path, sep="\t", index=False)
    derivatives = folder / "derivatives" / "fmriprep"
    return {"bids_dir": str(folder), "derivatives_dir": str(derivatives), "methods": ["lss"]}


@pytest.fixture(scope="module")
def results(dataset, tmp_path_factory):
    folder = tmp_path_factory.mktemp("controlled")
    snakemake(folder, dataset | {"analyses": ANALYSES})
    return folder / "results"


def table(results, name, **equal):
    frame = pd.read_csv(results / f"{name}.csv")
    return frame[np.all([frame[column] == value for column, value in equal.items()], axis=0)]


def test_the_class_is_decoded_and_the_response_time_explains_why(results):
    summary = table(results, "summary", analysis="plain", roi="brain")
    assert (summary["ci_low"] > 0.5).all() and (summary["p_beyond_controls"] > 0.01).all()
    controls = table(results, "controls", analysis="plain")
    alone = controls[controls["roi"].isna()]
    assert set(alone[alone["p_holm"] <= 0.01]["variable"]) == {"response_time", "all"}
    assert {"framewise_displacement", "pause_after", "previous_class"} < set(alone["variable"])
    assert set(controls["roi"].dropna()) == set(table(results, "group", analysis="plain")["roi"])
    assert "the response time alone gives" in (results / "report.html").read_text()


@pytest.mark.parametrize("analysis", ["removed", "balanced"])
def test_removing_or_balancing_reaches_every_place(results, analysis):
    import nibabel

    def excess(name):
        scores = table(results, "summary", analysis=name)
        is_whole, above = scores["roi"] == "brain", scores["balanced_accuracy"] - 0.5
        maps = results.glob(f"analyses/{name}/sub-*/searchlight/*score_statmap.nii.gz")
        spheres = np.concatenate([nibabel.load(path).get_fdata().ravel() for path in maps])
        over_time = table(results, "timecourse", analysis=name, roi="brain")["score"].mean() - 0.5
        distance = table(results, "rdm", analysis=name, roi="brain")["distance"].mean()
        places = (
            above[is_whole].mean(),
            above[~is_whole].mean(),
            spheres[np.abs(spheres) > 0].mean(),
        )
        return np.array([*places, over_time, distance])

    assert (np.abs(excess(analysis)) < 0.5 * excess("plain")).all()


def test_balancing_says_which_trials_it_left_out(results):
    left_out = table(results, "exclusions", analysis="balanced", kind="trial")
    kept = table(results, "predictions", analysis="balanced", roi="brain")
    assert len(left_out) + len(kept) == 2 * 4 * 80
    assert (kept.groupby(["subject", "run"])["true"].value_counts(normalize=True) == 0.5).all()
    page = (results / "report.html").read_text()
    assert f"left out {len(left_out)} trials" in page and "For lack of usable scans" not in page


def test_a_control_that_gives_the_class_withholds_the_claim(results):
    assert set(table(results, "design", analysis="explained")["explained_by"]) == {"hand"}
    group = table(results, "group", roi="brain").set_index("analysis")
    assert group.loc[["plain", "explained", "number"], "supports_claim"].tolist() == [1, 0, 0]
    assert "trans_x" in set(table(results, "controls", analysis="explained")["variable"])


def test_the_studys_p_is_corrected_for_every_analysis(results):
    group = pd.read_csv(results / "group.csv")
    lowest = group.loc[group["p_value"].idxmin()]
    assert lowest["p_study"] == pytest.approx(min(len(group) * lowest["p_value"], 1))
    assert "p_study" not in pd.read_csv(results / "analyses/plain/group.csv")


def test_controls_can_be_left_out(results):
    assert table(results, "controls", analysis="off").empty
    assert table(results, "summary", analysis="off")["p_beyond_controls"].isna().all()


def test_a_further_control_decodes_nothing_again(dataset, results):
    analyses = ANALYSES | {"explained": {"controls": {"variables": ["hand", "trans_y"]}}}
    planned = snakemake(results.parent, dataset | {"analyses": analyses}, "--dry-run").stdout
    assert "rule controls__explained" in planned and "rule decode" not in planned


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"controls": {"variables": ["respons_time"]}}, "response_time"),
        ({"controls": {"balance": True}, "events": {"target": "value"}}, "matches classes"),
        ({"controls": {"balance": True}, "cv": "trial"}, "too few"),
        ({"controls": {"remove": True}, "models": {"save": True}}, "saved model"),
        ({"controls": {"remove": True, "variables": ["previous_class"]}}, "test label"),
        ({"controls": {"enabled": False, "remove": True}}, "enabled"),
    ],
)
def test_what_cannot_combine_is_refused_before_any_job(dataset, settings, words):
    with pytest.raises(InputError, match=words):
        make_plan(check_config(dataset | settings, "the config"))
