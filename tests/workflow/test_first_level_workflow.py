"""From betas to the report, and from pooled trials to betas."""

import subprocess
import sys

import nibabel
import numpy as np
import pandas as pd
import pytest
from first_levels import LAYOUTS, write_images
from recipes import blocks
from studies import haxby_runs
from workflows import REPOSITORY, haxby_reference, snakemake

import chronobold as cb

AFFINE = np.diag([3.0, 3, 3, 1])


def chronobold(folder, *words):
    command = [sys.executable, "-m", "chronobold", *map(str, words)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def test_haxbys_betas_give_scikit_learns_predictions_in_every_layout(real_data, tmp_path):
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import LeaveOneGroupOut

    runs, labels = haxby_runs(real_data)
    space, labels = runs[0].space, np.array(labels)
    rows = np.array([cb.LSA().transform(run) for run in runs])
    betas = np.array([[space.unmask(row) for row in own] for own in rows])
    onsets = np.array([run.trials.onsets for run in runs])
    samples, expected = np.concatenate(rows).astype(float), []
    for train, test in LeaveOneGroupOut().split(samples, groups=np.arange(96) // 8):
        scaled = samples - samples[train].mean(axis=0)
        scaled /= scaled[train].std()
        peer = LogisticRegression(tol=1e-8, max_iter=5000).fit(scaled[train], labels.ravel()[train])
        expected += peer.predict(scaled[test]).tolist()
    assert np.mean(expected == labels.ravel()) > 0.6
    for name, write in LAYOUTS.items():
        first_level = write(tmp_path / name, betas, labels, onsets, space.affine)
        snakemake(tmp_path / name, {"first_level": first_level}, "results/predictions.csv")
        found = pd.read_csv(tmp_path / name / "results/predictions.csv")
        assert found["predicted"].tolist() == expected, name


def test_pooled_betas_are_nilearns_and_read_back_as_a_first_level(real_data, tmp_path):
    from nilearn.glm.first_level import FirstLevelModel

    config = haxby_reference(real_data / "haxby", None) | {
        "events": {"pool": "run"},
        "betas": "lsa",
    }
    config["preprocess"] |= {"scaling": "psc", "detrend": False}
    snakemake(tmp_path, config | {"rsa": {}})
    index = pd.read_csv(tmp_path / "results/betas.csv")
    assert index["n_trials"].tolist() == [8] * 12
    for row in index.itertuples():
        name = "sub-1/func/sub-1_task-objectviewing_run-{}_"
        stem = f"{real_data}/haxby/derivatives/preproc/{name.format(row.run)}space-T1w_desc-"
        events = pd.read_csv(
            f"{real_data}/haxby/{name.format(f'{row.run:02d}')}events.tsv", sep="\t"
        )
        mask = nibabel.load(stem + "brain_mask.nii.gz")
        peer = FirstLevelModel(2.5, 0, "spm", high_pass=1 / 128, noise_model="ols", mask_img=mask)
        peer.fit(stem + "preproc_bold.nii.gz", events)
        inside = mask.get_fdata() > 0
        ours = nibabel.load(tmp_path / "results" / row.image).get_fdata()[inside]
        for label, own in zip(
            pd.read_csv(tmp_path / "results" / row.table)["label"], ours.T, strict=True
        ):
            theirs = peer.compute_contrast(label, output_type="effect_size").get_fdata()
            assert np.corrcoef(own, theirs[inside])[0, 1] > 0.99
    (example,) = blocks((REPOSITORY / "docs/patterns.md").read_text(), "python")
    check = "assert dataset.n_obs == 8 and 'face' in dataset.obs_descriptors['label']"
    subprocess.run([sys.executable, "-c", example + check], cwd=tmp_path, check=True)
    assert "by one regressor" in (tmp_path / "results/report.html").read_text()
    stem = f"{tmp_path}/results/sub-{{subject}}/betas/sub-{{subject}}_task-{{task}}_run-{{run}}"
    stem += "_desc-lsa_betaseries"
    again = {
        "first_level": {"images": f"{stem}.nii.gz", "trials": f"{stem}.csv"},
        "features": "none",
    }
    snakemake(tmp_path / "again", again | {"cv": config["cv"]}, "results/predictions.csv")
    first, second = (
        pd.read_csv(f / "results/predictions.csv") for f in (tmp_path, tmp_path / "again")
    )
    assert first["predicted"].tolist() == second["predicted"].tolist()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Three subjects' betas without onsets. A corner holds the class, and another the rating."""
    root, rng = tmp_path_factory.mktemp("first_level"), np.random.default_rng(0)
    labels = np.tile(np.repeat(["face", "house", "tool"], 6), (5, 1))
    patterns = rng.normal(size=(4, 3, 3, 3))
    for subject in ("01", "02", "03"):
        betas, rating = rng.normal(size=(5, 18, 6, 6, 3)), rng.normal(size=(5, 18)).round(2)
        betas[..., :3, :3, :] += 0.6 * patterns[np.unique(labels, return_inverse=True)[1]]
        betas[..., 3:, 3:, :] += rating[..., None, None, None] * patterns[3]
        hand = np.tile(["left", "right"], (5, 9))
        first_level = write_images(
            root / "betas", betas, labels, None, AFFINE, subject, rating=rating, hand=hand
        )
    atlas = 1 + (np.indices((6, 6, 3))[:2] // 3 * [[[[1]]], [[[2]]]]).sum(axis=0)
    nibabel.save(nibabel.Nifti1Image(np.int16(atlas), AFFINE), root / "atlas.nii")
    rois = {"brain": {}, "parts": {"atlas": str(root / "atlas.nii"), "each": True}}
    analyses = {
        "places": {"rois": rois, "searchlight": {"radius_mm": 4}, "rsa": {}, "permutations": 9},
        "rating": {"events": {"target": "rating"}, "rois": rois},
        "removed": {
            "events": {"target": "rating"},
            "controls": {"remove": True, "variables": ["rating"]},
        },
        "crossed": {
            "cv": {"train": {"hand": "left"}, "test": {"hand": "right"}},
            "features": "pca",
        },
        "pooled": {"events": {"pool": "run"}, "rsa": {}, "cv": "subject"},
        "saved": {
            "models": {"save": True},
            "events": {"where": {"run": {"max": 4}}},
            "features": {"n_voxels": 30},
        },
    }
    snakemake(root, {"bids_dir": "betas", "first_level": first_level, "analyses": analyses})
    return root


@pytest.mark.xdist_group("first_level")
def test_everything_that_needs_only_patterns_works_on_betas(study):
    group = pd.read_csv(study / "results/group.csv").set_index(["analysis", "roi"])
    accuracy, r = group["balanced_accuracy"], group["r"]
    assert accuracy["places", "parts.1"] > 0.7 and accuracy["places", "parts.4"] < 0.42
    assert r["rating", "parts.4"] > 0.8 and abs(r["rating", "parts.1"]) < 0.2
    assert abs(r["removed", "brain"]) < 0.2
    assert min(accuracy["crossed", "brain"], accuracy["pooled", "brain"]) > 0.6
    assert group.query("analysis != 'removed'")["supports_claim"].all()
    spheres = next(study.glob("results/analyses/places/sub-01/searchlight/*score_statmap.nii.gz"))
    scores = nibabel.load(spheres).get_fdata()
    assert scores[:2, :2].mean() > 0.15 > abs(scores[4:, 4:].mean())
    assert (
        pd.read_csv(study / "results/rdm_overall.csv").query("roi == 'brain'")["distance"] > 0
    ).all()
    page = (study / "results/report.html").read_text()
    assert "could not be checked whether runs or subjects repeat" in page
    assert "repetition time" not in page and "high-pass" not in page


@pytest.mark.xdist_group("first_level")
def test_a_saved_model_predicts_only_the_betas_that_it_has_not_seen(study):
    model = study / "results" / pd.read_csv(study / "results/models.csv")["folder"][0]
    chronobold(study, "predict", model, "betas")
    found = pd.read_csv(study / "predicted.csv")
    assert set(found["run"]) == {5} and (found["true"] == found["predicted"]).mean() > 0.6
