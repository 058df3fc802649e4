"""`borrow`: what subjects gain from each other, and what they must not."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from studies import make_study, simulated_runs
from workflows import snakemake

import chronobold as cb
from benchmarks import adapting
from chronobold.core.errors import InputError
from chronobold.evaluation.api import study_of
from chronobold.evaluation.lending import run_families
from chronobold.workflow.loading import check_config
from chronobold.workflow.planning import make_plan

BORROWING = {"methods": {"joint": {"borrow": True}}}


@pytest.mark.slow
def test_related_subjects_gain_and_unrelated_ones_lose_nothing():
    for share, least in ((0.6, 2), (0.0, -1)):
        design = {"shared_pattern_share": share, "signal": 1.0, "n_runs": 3}
        studies = [adapting.simulated(5, subject, 100, **design) for subject in range(6)]
        assert (adapting.borrowed(studies) - adapting.accuracies(studies)).mean() > least


def test_runs_of_one_order_are_a_family_whatever_their_number():
    found = run_families({"1": ["ab", "ba", "aa"], "2": ["ba", "ab", "bb"]})
    assert found["1"][:2] == found["2"][1::-1] and len({*found["1"]}) == 3
    assert found["1"][2] == found["2"][2] == "run 3"


def test_an_order_that_subjects_share_does_not_help(monkeypatch):
    """There is no signal. Every subject's run has the same labels and much the same noise."""
    rng, onsets = np.random.default_rng(0), 6.0 + 6 * np.arange(24)
    labels = [rng.permutation(["a", "b"] * 12) for _ in range(4)]
    shared, studies = rng.normal(size=(4, 85, 150)), []
    for _ in range(6):
        series = shared + 0.5 * rng.normal(size=shared.shape)
        runs = [cb.Run.from_arrays(own, 2.0, onsets, 1.0) for own in series]
        studies.append(study_of(runs, labels, np.arange(4)))
    assert adapting.borrowed(studies).mean() < 62
    monkeypatch.setattr(
        "benchmarks._borrowing.run_families",
        lambda orders: {s: [f"{s} {n}" for n in range(4)] for s in orders},
    )
    assert adapting.borrowed(studies).mean() > 80  # which is what the families prevent


def test_the_workflow_tests_borrowing_subjects_only_by_relabelling_them_all(tmp_path):
    simulation = {"n_subjects": 3, "n_runs": 2, "n_trials": 24, "voxel_mm": 16, "signal": 3}
    methods = {"helped": {"type": "joint", "borrow": True}, "adaptive": {}}
    config = {"simulation": simulation | {"shared_pattern_share": 1}, "methods": methods}
    snakemake(tmp_path, config, "results/group.csv")
    group = pd.read_csv(tmp_path / "results/group.csv", index_col="method")
    assert group["p_value"].isna().tolist() == [True, False]
    assert pd.read_csv(tmp_path / "results/group_differences.csv")["descriptive"].all()
    (fit,) = tmp_path.glob("results/sub-01/decode/*helped_details/*fit.csv")
    assert pd.read_csv(fit)["borrowed_share"].min() > 0.2
    snakemake(tmp_path, config | {"permutations": 4, "betas": "adaptive"})
    group = pd.read_csv(tmp_path / "results/group.csv", index_col="method")
    assert group.loc["helped", "p_value"] == 1 / 5 > group.loc["adaptive", "p_value"]
    for pattern in ("decode/*adaptive_details/*delay.nii.gz", "betas/*delay.nii.gz"):
        (path,) = tmp_path.glob(f"results/sub-01/{pattern}")
        delays_s = nib.load(path).get_fdata()
        assert 4 < delays_s[delays_s > 0].mean() < 8
    report = (tmp_path / "results/report.html").read_text()
    assert "were a prior" in report and "The delay that adaptive gave" in report


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"simulation": {"n_subjects": 1}}, "a single subject"),
        ({"cv": "subject"}, "`cv: subject`"),
        ({"searchlight": {"methods": ["joint"]}}, "a searchlight"),
        ({"pairwise": True}, "`pairwise`"),
        ({"models": {"save": True}}, "saved models"),
    ],
)
def test_what_cannot_borrow_is_refused(given, said):
    with pytest.raises(InputError, match=said):
        make_plan(check_config(BORROWING | given))


@pytest.mark.slow
@pytest.mark.parametrize("cv", [{"scheme": "run"}, {"scheme": "block", "n_blocks": 2}])
def test_borrowing_stays_at_chance_on_noise(cv):
    found = []
    for seed in range(6):
        design = {"signal": 0, "n_runs": 2, "n_trials": 40, "classes": ["a", "b"]}
        subjects = [simulated_runs(seed, subject, (3, 3, 3), **design)[:2] for subject in range(4)]
        found += adapting.borrowed([make_study(*own, **cv) for own in subjects]).tolist()
    assert abs(np.mean(found) - 50) < 3 * np.std(found) * (2 / len(found)) ** 0.5
