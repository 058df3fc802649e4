"""`scaling: psc` with subjects' own masks, from the images to betas, regions and a saved model."""

import json

import forks
import nibabel
import numpy as np
import pytest
from scipy.stats import gamma

from chronobold.core.errors import DataWarning
from chronobold.datasets.options import DatasetOptions
from chronobold.io.results import read_csv
from chronobold.stages.prediction import Model, predict_dataset

pytestmark = pytest.mark.xdist_group("percent")

ONSETS, DURATIONS = 10.0 + 20 * np.arange(8), np.tile([0.1, 1, 4, 1], 2)
X = np.indices((4, 3, 3))[0]


def unit_peaks(times):
    """The double-gamma response to each trial (times, trials), with a peak of 1."""

    def response(lags):
        ends = (lags, lags - DURATIONS)
        start, stop = (gamma.cdf(t, 6) - gamma.cdf(t, 16) / 6 for t in ends)
        return start - stop

    return response(times[:, None] - ONSETS) / response(np.arange(0, 20, 0.01)[:, None]).max(axis=0)


def save(path, values):
    image = nibabel.Nifti1Image(np.float32(values), np.eye(4))
    image.header["pixdim"][4] = 2
    image.to_filename(path)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Every trial raises the signal by 1% at its peak. Run 3 has one voxel near zero."""
    folder, rng = tmp_path_factory.mktemp("percent"), np.random.default_rng(0)
    signal = 1000 + 10 * unit_peaks(2.0 * np.arange(90)).sum(axis=1)
    for subject in "12":
        func = folder / "study" / f"sub-{subject}" / "func"
        func.mkdir(parents=True)
        for name, inside in (("FFA", X < 2), ("PPA", X >= 2)):
            save(folder / f"sub-{subject}_label-{name}_mask.nii", inside)
        for run in (1, 2, 3):
            values = signal + rng.normal(0, 0.3, (*X.shape, 90))
            if run == 3:
                values[0, 0, 0] = rng.normal(1, 0.5, 90)
            save(func / f"sub-{subject}_task-a_run-{run}_bold.nii", values)
            rows = zip(ONSETS, DURATIONS, rng.permutation(list("abababab")), strict=True)
            lines = ["onset\tduration\ttrial_type", *("\t".join(map(str, row)) for row in rows)]
            (func / f"sub-{subject}_task-a_run-{run}_events.tsv").write_text("\n".join(lines))
    (folder / "study/task-a_bold.json").write_text('{"RepetitionTime": 2}')
    save(folder / "brain.nii", X >= 0)
    masks = [f"sub-{{subject}}_label-{name}_mask.nii" for name in ("FFA", "PPA")]
    config = {
        "runs": [1, 2],
        "preprocess": {"scaling": "psc", "brain_mask": "brain.nii"},
        "rois": {"brain": {}, "own": {"mask": masks, "each": True}},
        "features": "none",
        "methods": ["lss"],
        "betas": "lsa",
        "models": {"save": True},
    }
    (folder / "config.json").write_text(json.dumps(config))
    words = ["run", "study", "results", "--config", "config.json", "--cores", "1"]
    forks.run("chronobold", words, folder)
    return folder


def test_a_beta_times_its_regressors_peak_is_the_percent_change_at_the_peak(folder):
    run = read_csv(folder / "results/betas.csv")[0]
    betas = nibabel.load(folder / "results" / run["image"]).get_fdata().mean(axis=(0, 1, 2))
    peaks = [float(row["regressor_peak"]) for row in read_csv(folder / "results" / run["table"])]
    np.testing.assert_allclose(betas * peaks, 1, atol=0.02)


def test_subjects_own_masks_are_pooled_by_region(folder):
    rows = read_csv(folder / "results/regions.csv")
    assert [(row["roi"], row["n_subjects"]) for row in rows] == [("own.FFA", "2"), ("own.PPA", "2")]


def test_only_a_model_of_an_earlier_release_reads_a_voxel_near_zero(folder):
    (saved,) = folder.glob("results/sub-1/*/*method-lss_model")
    dataset = DatasetOptions(bids_dir=str(folder / "study"))
    with pytest.warns(DataWarning) as caught:
        now = predict_dataset(Model.load(saved), dataset, [])
    assert any("near zero" in str(each.message) for each in caught)
    (path,) = saved.glob("*.json")
    description = json.loads(path.read_text())
    del description["drops_dark_voxels"]
    path.write_text(json.dumps(description))
    with pytest.warns(DataWarning) as caught:
        earlier = predict_dataset(Model.load(saved), dataset, [])
    assert not any("zero" in str(each.message) for each in caught)
    assert [row["p_a"] for row in now] != [row["p_a"] for row in earlier]
