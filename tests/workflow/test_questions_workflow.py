"""Every question at every place, in every kind of space, from images and from betas."""

import re

import numpy as np
import pandas as pd
import pytest
from workflows import REPOSITORY, snakemake

from chronobold.core.errors import InputError
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.write import write_study
from chronobold.io.maps import read_image, with_extension
from chronobold.workflow.loading import check_config
from chronobold.workflow.planning import make_plan

pytestmark = pytest.mark.xdist_group("questions")

QUESTIONS = ["decode", "pairwise", "rsa", "similarity", "encoding"]
PLACES = ["roi", "regions", "searchlight", "time"]
GEOMETRY = {"face": [0], "house": [1], "tool": [3], "word": [5]}
ENDINGS = {"volume": ".nii.gz", "surface": ".func.gii", "regions": ".regions.csv"}


def write_dataset(folder, space, n_subjects=1):
    """A simulated study whose events say where each class lies, and have a rating of noise."""
    sizes = {"n_subjects": n_subjects, "n_runs": 3, "n_trials": 24, "voxel_mm": 13}
    write_study(SimulationOptions(**sizes, format=space, signal=3, geometry=GEOMETRY), 0, folder)
    rng = np.random.default_rng(0)
    for path in sorted(folder.glob("sub-*/func/*events.tsv")):
        events = pd.read_csv(path, sep="\t")
        events["position"] = [GEOMETRY[name][0] for name in events["trial_type"]]
        events["kind"] = np.where(events["trial_type"].isin(["face", "tool"]), "odd", "even")
        events["rating"] = rng.integers(1, 8, len(events))
        events.to_csv(path, sep="\t", index=False)


def exists(place, space, source):
    return (place, space) != ("searchlight", "regions") and (place, source) != ("time", "betas")


class Studies:
    """Runs each space's study from images, and again from the betas that this wrote."""

    def __init__(self, root):
        self.root, self.done = root, set()

    def config(self, space, source, places):
        study = self.root / space / "study"
        if not study.exists():
            write_dataset(study, space)
        atlas = {"volume": "atlas_dseg.nii.gz", "surface": "atlas_dseg.{hemi}.func.gii"}.get(space)
        parts = {"each": True} | ({"atlas": f"{study}/derivatives/truth/{atlas}"} if atlas else {})
        config = {
            "rois": {"whole": {}, "parts": parts},
            "features": "none",
            "events": {"keep": ["position", "rating"]},
            "pairwise": True,
            "similarity": {},
            "encoding": {"features": ["position"]},
            "rsa": {"models": {"line": {"column": "position"}}, "correlation": "pearson"},
            "behaviour": {"trials": ["rating"]},
        }
        if "searchlight" in places:
            config["searchlight"] = {"questions": QUESTIONS, "radius_mm": 14}
            if space == "surface":  # of its 20,000 discs, those of one informative region
                config["rois"]["one"] = {"atlas": parts["atlas"], "labels": [1]}
                config["searchlight"] |= {"roi": "one", "radius_mm": 8}
        if "time" in places:
            config["timecourse"] = {"questions": QUESTIONS, "range_s": [-7, 5], "step_s": 12}
        if source == "images":
            dataset = {"bids_dir": str(study), "derivatives_dir": f"{study}/derivatives/fmriprep"}
            dataset |= {"seg": "sim"} if space == "regions" else {}
            return config | dataset | {"methods": ["lss"], "betas": "lss"}
        first = pd.read_csv(self.results(space, "images") / "betas.csv").iloc[0]
        paths = {"images": first["image"], "trials": first["table"]}
        for key, path in paths.items():
            path = path.replace("sub-01", "sub-{subject}").replace("hemi-L", "hemi-{hemi}")
            paths[key] = re.sub(r"run-\d+", "run-{run}", path)
        config["events"] |= {"label_column": "label"}
        config |= {"mesh": "fsaverage5"} if space == "surface" else {}
        return config | {"bids_dir": str(self.results(space, "images")), "first_level": paths}

    def results(self, space, source):
        folder = self.root / space / source
        if folder not in self.done:
            places = [place for place in PLACES if exists(place, space, source)]
            snakemake(folder, self.config(space, source, places))
            self.done.add(folder)
        return folder / "results"


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    return Studies(tmp_path_factory.mktemp("questions"))


def excess(results, question):
    """By ROI or region, the group's score above chance."""
    name = "group" if question == "decode" else f"{question}_group"
    table = pd.read_csv(results / f"{name}.csv", index_col="roi")
    assert table["supports_claim"].all()
    if question == "decode":
        return table["balanced_accuracy"] - table["balanced_chance"]
    return table["correlation"] if question == "rsa" else table["score"] - table["chance"]


@pytest.mark.slow
@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("source", ["images", "betas"])
@pytest.mark.parametrize("space", ENDINGS)
def test_each_cell_of_the_grid_is_answered_or_refused(studies, space, source, place, question):
    page = (REPOSITORY / "docs/questions.md").read_text()
    assert re.search(rf"^\| `{question}` \| yes \| yes \| yes \| yes \|", page, re.M)
    if not exists(place, space, source):
        config = studies.config(space, source, [place])
        config["timecourse" if place == "time" else place]["questions"] = [question]
        with pytest.raises(InputError, match=r"no neighbours|needs the scans"):
            make_plan(check_config(config))
        return
    results = studies.results(space, source)
    if place == "roi":
        assert excess(results, question)["whole"] > 0.005
    elif place == "regions":
        regions = excess(results, question).drop("whole", errors="ignore")
        if (space, question) == ("regions", "similarity"):  # one series has no pattern
            assert regions.empty and "fewer have a score" in (results / "warnings.csv").read_text()
        else:
            assert regions.max() > max(0.05, regions.median())
    elif place == "searchlight":
        (about,) = results.glob(f"sub-01/searchlight/*question-{question}_*stat-score*.json")
        values = read_image(with_extension(str(about).removesuffix(".json")))[0]
        assert values.max() > max(0.05, -values.min())
    else:
        course = pd.read_csv(results / "timecourse.csv")
        course = course[course["question"] == question]
        by_time = (course["score"] - course["chance"]).groupby(course["test_s"]).mean()
        assert by_time[5] > max(0.005, by_time[-7])


def test_a_question_that_cannot_be_answered_is_refused_before_any_job(studies):
    base = studies.config("volume", "images", [])
    cases = {
        "No trial of the second selector": {"similarity": {"between": [{"run": 1}, {"run": 1}]}},
        "No events file has the column 'item'": {"similarity": {"match": "item"}},
        "`joint` makes none": {
            "methods": ["joint"],
            "encoding": base["encoding"] | {"methods": ["joint"]},
        },
        "`cv: trial` has too few": {"cv": "trial"},
        "it is missing": {"encoding": {"features": "absent.csv"}},
        "differ in 'rating'": {"rsa": {"models": {"m": {"column": "rating", "categorical": True}}}},
        "cannot be told apart": {
            "rsa": {"models": {name: {"column": "kind"} for name in "ab"}, "regress": True}
        },
        "'kind' is not kept": {"behaviour": {"trials": ["kind"]}},
        "4 categories": {
            "events": {"keep": ["trial_type"]},
            "behaviour": {"trials": ["trial_type"]},
        },
        "`learning_curve` needs decoding": {"decode": False, "learning_curve": {"n_repeats": 1}},
    }
    for message, given in cases.items():
        with pytest.raises(InputError, match=message):
            make_plan(check_config(base | given))


def test_a_study_of_many_stimuli_needs_no_decoding(tmp_path):
    study, rng = tmp_path / "study", np.random.default_rng(0)
    write_dataset(study, "regions", n_subjects=5)
    for path in sorted(study.glob("sub-*/func/*events.tsv")):
        events, run = pd.read_csv(path, sep="\t"), int(path.name.split("run-")[1].split("_")[0])
        numbers = events.groupby("trial_type")["onset"].transform(
            lambda own: rng.permutation(len(own))
        )
        numbers = (numbers.astype(int) + 3 * run) % 9  # each stimulus is in two runs of three
        events["stimulus"] = events["trial_type"] + numbers.astype(str)
        events.to_csv(path, sep="\t", index=False)
    people = pd.DataFrame({"participant_id": [f"sub-0{n}" for n in range(1, 6)]})
    people.assign(age=[21, 35, 28, 60, 44]).to_csv(
        study / "participants.tsv", sep="\t", index=False
    )
    models = {"line": {"column": "position"}, "kind": {"column": "kind"}}
    config = {
        "bids_dir": study,
        "derivatives_dir": study / "derivatives/fmriprep",
        "seg": "sim",
        "decode": False,
        "events": {"label_column": "stimulus"},
        "rsa": {"models": models, "regress": True, "methods": ["lss", "average"]},
        "behaviour": {"participants": ["age"]},
    }
    snakemake(tmp_path, config)
    results = tmp_path / "results"
    assert not list(results.glob("sub-*/decode"))
    distances = pd.read_csv(results / "rdm.csv")
    assert len(distances) == 5 * 2 * 36 * 35 // 2 and distances["distance"].notna().all()
    group = pd.read_csv(results / "rsa_group.csv").set_index(["model", "method"])
    assert (group.loc["line", "beta_p_holm"] < 0.05).all()
    assert (group.loc["kind", "beta"].abs() < group.loc["line", "beta"] / 3).all()
    fits = pd.read_csv(results / "rsa.csv").query("model == 'line' and method == 'lss'")
    related = pd.read_csv(results / "behaviour_participants_group.csv").iloc[0]
    assert related["r"] == pytest.approx(
        np.corrcoef(fits["correlation"], [21, 35, 28, 60, 44])[0, 1]
    )
    report = (results / "report.html").read_text()
    assert "The models fitted together" in report and "Brain and behaviour" in report
    assert "Decoders were" not in report


def test_untrained_classes_have_a_table_and_clusters_an_outline(tmp_path):
    study = tmp_path / "study"
    write_dataset(study, "regions", n_subjects=6)
    trained = {"train": {"trial_type": ["face", "word"]}, "test": {"position": {"min": 0}}}
    config = {"bids_dir": study, "derivatives_dir": study / "derivatives/fmriprep", "seg": "sim"}
    config |= {"methods": ["lss"], "events": {"keep": ["position"]}, "controls": False}
    course = {"timecourse": {"range_s": [0, 6], "generalise": True}}
    config["analyses"] = {"untrained": {"cv": trained}, "course": course}
    snakemake(tmp_path, config)
    results = tmp_path / "results"
    gaps = pd.read_csv(results / "evidence_differences.csv").set_index(["true", "other"])
    assert gaps.loc[("house", "word"), "difference"] > 0 > gaps.loc[("tool", "face"), "difference"]
    clear = pd.read_csv(results / "timecourse_clusters.csv").query(
        "kind == 'matrix' and p_fwe <= 0.05"
    )
    cells = pd.read_csv(results / "timecourse.csv").query("subject == 1")
    assert cells["cluster"].isin(clear["cluster"]).sum() == clear["n_cells"].sum() > 0
    assert "An outline marks a significant cluster" in (results / "report.html").read_text()
