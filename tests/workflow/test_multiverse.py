"""A multiverse's specifications are the configs that they name, and analyses share cleanings."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from workflows import snakemake

from benchmarks import multiverse as benchmark
from chronobold.core.errors import InputError
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.write import write_study
from chronobold.evaluation.inference import SubjectScore
from chronobold.stages.multiverse import announcement
from chronobold.stages.specifications import choices_of, specifications
from chronobold.workflow.loading import check_config
from chronobold.workflow.planning import make_plan

pytestmark = pytest.mark.xdist_group("multiverse")

CHOICES = {
    "preprocess.smoothing_fwhm_mm": [0, 20],
    "preprocess": {"confounds": [[], ["motion"]]},
    "features.n_voxels": [20, 10_000],
    "lss.cost": [1, 0.001],
}
#: Analyses that are one row of the multiverse each, by the cells of that row.
ALONE = {
    "0 motion 10000 1": {},
    "20 none 20 1": {
        "preprocess": {"smoothing_fwhm_mm": 20, "confounds": []},
        "features": {"n_voxels": 20},
    },
    "20 none 10000 0.001": {
        "preprocess": {"smoothing_fwhm_mm": 20, "confounds": []},
        "methods": {"lss": {"cost": 0.001}},
    },
}


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    study = tmp_path_factory.mktemp("multiverse") / "study"
    write_study(SimulationOptions(n_subjects=1, n_runs=3, n_trials=24, voxel_mm=16), 0, study)
    return {"bids_dir": str(study), "derivatives_dir": str(study / "derivatives/fmriprep")}


@pytest.fixture(scope="module")
def ran(dataset, tmp_path_factory):
    folder = tmp_path_factory.mktemp("explored")
    config = dataset | {"methods": {"lss": {}, "time_domain": {}}, "permutations": 3}
    config["analyses"] = ALONE | {"many": {"multiverse": CHOICES}}
    return folder, config, snakemake(folder, config).stdout


def test_a_specification_scores_as_its_config_does_alone(ran):
    table = pd.read_csv(ran[0] / "results/specifications.csv", dtype=str)
    table["name"] = table.iloc[:, 2:6].agg(" ".join, axis=1)
    summary = pd.read_csv(ran[0] / "results/summary.csv", dtype=str)
    both = table.merge(summary, left_on=["name", "method"], right_on=["analysis", "method"])
    assert len(table) == 32 and len(both) == 6 and both["score"].nunique() > 3
    for ours, alone in (
        ("score", "balanced_accuracy"),
        ("ci_low_x", "ci_low_y"),
        ("p_value_x", "p_value_y"),
    ):
        assert both[ours].astype(float).tolist() == pytest.approx(both[alone].astype(float))
    assert table.query("main == '1'")["name"].tolist() == ["0 motion 10000 1"] * 2


def test_the_multiverse_is_announced_and_keeps_no_series(ran):
    folder, _, printed = ran
    assert "32 specifications, with 4 cleanings" in printed
    assert len(list(folder.glob("results/analyses/many/sub-01/multiverse/*"))) == 2
    assert len(list(folder.glob("results/**/sub-01/preprocess"))) == 2
    report = (folder / "results/report.html").read_text()
    assert "Over 32 specifications" in report and "the same relabellings in all" in report


def test_an_analysis_with_a_new_cleaning_reruns_nothing_of_the_others(ran):
    folder, config, _ = ran
    more = config | {"analyses": config["analyses"] | {"new": {"preprocess": {"detrend": False}}}}
    jobs = set(re.findall(r"^ *(?:local)?rule (\w+):", snakemake(folder, more, "-n").stdout, re.M))
    cleaning = {job.partition("___")[0] for job in jobs if "___" in job}
    assert (
        cleaning == {"ingest", "preprocess", "rois"}
        and len({j[-12:] for j in jobs if "___" in j}) == 1
    )
    assert {job.rpartition("__")[2] for job in jobs if "__" in job and "___" not in job} == {"new"}
    used = yaml.safe_load((folder / "results/config_used.yaml").read_text())
    assert len(make_plan(check_config(used)).cleanings) == 1


def test_censoring_and_folds_across_subjects_are_specifications_too(tmp_path):
    config = {"simulation": {"n_subjects": 3, "n_runs": 2, "n_trials": 24, "format": "regions"}}
    config |= {"methods": ["lss"], "cv": "subject", "preprocess": {"censor_first_scans": 12}}
    many = {
        "preprocess": {"censor_first_scans": 0},
        "multiverse": {"preprocess.censor_first_scans": [12]},
    }
    config["analyses"] = {"alone": {}, "many": many}
    snakemake(tmp_path, config, "results/specifications_subjects.csv", "results/summary.csv")
    found = pd.read_csv(tmp_path / "results/specifications_subjects.csv")
    summary = pd.read_csv(tmp_path / "results/summary.csv")
    assert found["score"].tolist() == pytest.approx(summary["balanced_accuracy"])
    assert summary["n_trials"].nunique() > 1


def test_the_standard_set_has_what_applies_and_the_main_analysis_is_always_there(dataset):
    plan = make_plan(
        check_config(dataset | {"methods": ["lss", "joint"], "multiverse": "standard"})
    )
    assert "48 specifications, with 8 cleanings" in announcement(plan)
    assert [each.method for each in specifications(plan) if each.is_main] == ["lss", "joint"]
    tables = {"simulation": {"format": "regions"}, "multiverse": "standard"}
    assert list(choices_of(make_plan(check_config(tables)))) == [
        "preprocess.high_pass_s",
        "preprocess.confounds",
    ]
    plan = make_plan(check_config({"methods": ["lss"], "multiverse": {"lss.cost": [2, 3]}}))
    assert [(s.columns["methods.lss.cost"], s.is_main) for s in specifications(plan)][1:] == [
        ("3", False),
        ("1", True),
    ]


@pytest.mark.parametrize(
    ("choices", "others", "said"),
    [
        ({"cv.scheme": ["run"]}, {}, "cannot vary `cv.scheme`"),
        ({"preprocess.high_pas_s": [64]}, {}, "Did you mean 'high_pass_s'"),
        ({"preprocess.high_pass_s": 64}, {}, "is no list"),
        ({"preprocess.high_pass_s": [64, 64.0]}, {}, "repeats a value"),
        ({"preprocess.low_pass_s": [8, 200]}, {}, "low_pass_s must be shorter"),
        ({"preprocess.confounds": [["moton"]]}, {}, "moton"),
        ({"preprocess.scaling": ["psc_rest"]}, {"cv": "block"}, "one baseline from a whole run"),
        ({"preprocess.censor_fd_mm": [0.5]}, {"permutations": 9}, "cannot share relabellings"),
        ({"features.n_voxels": [9]}, {"methods": ["joint"]}, "change no method's features"),
        (
            {"features.n_voxels": list(range(1, 402))},
            {},
            "2,005 specifications. The limit is 2,000",
        ),
    ],
)
def test_a_multiverse_that_cannot_run_is_refused(dataset, choices, others, said):
    with pytest.raises(InputError, match=re.escape(said)):
        make_plan(check_config(dataset | others | {"multiverse": choices}))


@pytest.mark.parametrize("n_subjects", [1, 10])
def test_trying_many_specifications_is_allowed_for(n_subjects):
    """One subject has relabellings, and ten have their signs flipped."""
    rng, rates = np.random.default_rng(0), []
    for _ in range(150):
        drawn = rng.normal(size=(n_subjects, 12, 100)) + rng.normal(size=(n_subjects, 1, 100))
        scores = [
            SubjectScore(
                str(subject), str(part), own[0], 0, null=own[1:] if n_subjects == 1 else None
            )
            for subject, parts in enumerate(drawn)
            for part, own in enumerate(parts)
        ]
        rates.append(benchmark.rejections(scores))
    corrected, plain, curve = np.mean(rates, axis=0)
    assert 0 < corrected < 0.1 and 0 < curve < 0.1 and plain > 0.17
