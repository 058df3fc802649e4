"""Subjects whose images lie on different grids."""

import nibabel
import pytest
from workflows import accuracies, snakemake

from chronobold.core.errors import InputError
from chronobold.datasets.simulate.options import SimulationOptions
from chronobold.datasets.simulate.write import write_study
from chronobold.io.results import read_csv
from chronobold.workflow.loading import check_config
from chronobold.workflow.planning import make_plan


@pytest.fixture
def config(tmp_path):
    """Two subjects with one pattern. The second's images run from right to left."""
    options = SimulationOptions(
        n_subjects=2, n_runs=2, classes=["a", "b"], voxel_mm=12, shared_pattern_share=1
    )
    write_study(options, 0, tmp_path / "study")
    derivative = tmp_path / "study/derivatives/fmriprep"
    for path in derivative.glob("sub-02/func/*.nii.gz"):
        nibabel.load(path).slicer[::-1].to_filename(path)
    return {
        "bids_dir": str(tmp_path / "study"),
        "derivatives_dir": str(derivative),
        "features": "none",
        "cv": "subject",
        "methods": ["joint"],
    }


def test_in_a_template_space_they_are_resampled_with_a_warning(config, tmp_path):
    snakemake(tmp_path, config, "results/summary.csv", "results/warnings.csv")
    assert accuracies(tmp_path)["joint"] > 0.75
    assert any("Resampled" in row["message"] for row in read_csv(tmp_path / "results/warnings.csv"))


def test_in_their_own_spaces_they_are_refused(config, tmp_path):
    for path in list(tmp_path.rglob("*space-MNI*")):
        path.rename(str(path).replace("MNI152NLin2009cAsym", "T1w"))
    with pytest.raises(InputError, match="do not correspond"):
        make_plan(check_config(config))
