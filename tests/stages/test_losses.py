"""From images to an ROI's series, through the cleaning's files."""

import json

import nibabel
import numpy as np
import pytest

from chronobold.cleaning.run import clean_run
from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.core.errors import DataWarning
from chronobold.datasets.options import SourceFiles
from chronobold.datasets.rois import RoiOptions
from chronobold.io.layout import SERIES, run_file
from chronobold.io.matrices import stored_voxels
from chronobold.io.results import read_csv
from chronobold.stages.preprocess import save_run
from chronobold.stages.rois import build_roi, read_brain, save_roi

pytestmark = pytest.mark.filterwarnings("error::chronobold.core.errors.DataWarning")

X = np.indices((8, 6, 6))[0]
NOISE = np.random.default_rng(0).normal(size=(*X.shape, 40))


class Runs:
    def __init__(self, folder):
        self.folder, self.series = folder, []
        (folder / "t.json").write_text(json.dumps({"RepetitionTime": 2}))

    def image(self, name, values):
        nibabel.Nifti1Image(np.float32(values), np.eye(4)).to_filename(self.folder / name)
        return str(self.folder / name)

    def add(self, level=1000, mask=None, **options):
        name = f"run-{len(self.series) + 1}"
        bold = self.image(f"{name}_bold.nii", np.asarray(level)[..., None] + NOISE)
        given = None if mask is None else self.image(f"{name}_given.nii", mask)
        run = clean_run(
            SourceFiles(bold, [self.folder / "t.json"], given), PreprocessOptions(**options)
        )
        save_run(run, self.folder, name, False)
        self.series.append(str(run_file(self.folder, name, SERIES)))
        return run

    def roi(self, values=None, kind="mask"):
        path = values is not None and self.image("roi.nii", values)
        options = {kind: [path] if kind == "mask" else path} if path else {}
        return build_roi("mine", RoiOptions(**options), read_brain(self.series))


@pytest.fixture
def runs(tmp_path):
    return Runs(tmp_path)


def test_an_image_without_background_is_all_brain(runs):
    assert runs.add(1000 + 30 * X).mask.all()


@pytest.mark.parametrize("downsample", [1, 2])
def test_a_computed_mask_does_not_overrule_a_given_roi(runs, downsample):
    level = np.where(X < 4, 1000, 100)
    computed = runs.add(level, downsample=downsample)
    assert 2 * computed.mask.sum() == computed.mask.size == 2 * runs.roi().regions.sum()
    roi = runs.roi(X < 6).regions > 0
    assert roi.mean() == 0.75
    expected = runs.add(level, X >= 0, downsample=downsample).series[:, roi.ravel()]
    series = stored_voxels(runs.series[0], roi)
    np.testing.assert_allclose(series[:], expected, atol=1e-4)
    some = np.array([1, 7, roi.sum() - 1])
    np.testing.assert_allclose(series.select(some)[3:5], expected[3:5, some], atol=1e-4)


def test_an_roi_in_the_air_is_decoded_with_a_warning(runs):
    runs.add(np.where(X < 4, 1000, 100))
    with pytest.warns(DataWarning, match="as dark as the background"):
        assert runs.roi(X > 5).regions.sum() == 72


def test_the_mask_that_cuts_an_roi_is_named(runs, tmp_path):
    runs.add(mask=X >= 0)
    runs.add(mask=X > 0)
    with pytest.warns(DataWarning, match=r"keeps 36 of its 72 voxels.*to run-2_given.nii \(36\)\."):
        roi = runs.roi(X < 2)
    save_roi(roi, *(str(tmp_path / name) for name in ("m.nii.gz", "d.nii.gz", "d.csv")))
    (row,) = read_csv(tmp_path / "d.csv")
    assert (row["n_voxels"], row["n_lost"], row["lost_to"]) == ("36", "36", "run-2_given.nii (36)")


def test_a_small_loss_is_counted_without_a_warning(runs):
    runs.add(mask=X > 0)
    assert runs.roi(X >= 0).n_lost == [36]


def test_a_region_that_one_run_halves_is_named(runs):
    small = (X == 0) & (np.indices(X.shape)[1] == 0)
    cut = small & (np.indices(X.shape)[2] > 0)
    runs.add(mask=X >= 0)
    runs.add(mask=~cut)
    with pytest.warns(DataWarning, match="Less than half is left of 2"):
        assert runs.roi(1 + small, "atlas").n_lost == [0, 5]


def test_an_roi_beyond_the_field_of_view_is_warned_of(runs):
    runs.add(mask=X >= 0)
    with pytest.warns(DataWarning, match="50% of roi.nii lies outside"):
        runs.roi(np.ones((16, 6, 6)))
