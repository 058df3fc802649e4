"""The thesis's steps before the search: its ROI, its scaling and its fixation period."""

import nibabel
import numpy as np

from chronobold.cleaning.run import clean_in_place
from chronobold.core.design import rest_scans
from chronobold.core.filters import Filter
from chronobold.core.runs import Events
from chronobold.core.space import Grid
from chronobold.datasets.bids.events import read_events
from chronobold.datasets.options import EventOptions
from chronobold.datasets.rois import RoiOptions
from chronobold.stages.rois import AvailableVoxels, build_roi


def test_the_strongest_voxels_are_chosen_first_and_then_cut_by_their_coordinates(tmp_path):
    affine = np.array([[-3.0, 0, 0, 15], [0, 3, 0, -30], [0, 0, 3, 0], [0, 0, 0, 1]])
    values = np.random.default_rng(0).permutation(1000).reshape(10, 10, 10) - 900.0
    nibabel.Nifti1Image(values, affine).to_filename(tmp_path / "map.nii")
    options = RoiOptions(map=str(tmp_path / "map.nii"), top_fraction=0.05, y_mm=(None, -15))
    whole = np.ones(values.shape, bool)
    roi = build_roi(
        "face", options, AvailableVoxels(whole, whole, whole, Grid(values.shape, affine))
    )
    # The 50 highest, not the largest in size; y is -15 mm at index 5.
    expected = (values >= 50) & (np.indices(values.shape)[1] <= 5)
    assert 0 < expected.sum() < 50
    np.testing.assert_array_equal(roi.regions > 0, expected)


def test_rest_is_listed_or_a_long_pause_and_never_the_gap_between_trials():
    trials = Events(np.array([0.0, 3, 6, 20, 26, 44]), 1.0)
    times = 2.0 * np.arange(28)
    rest = rest_scans(times, trials, Events(np.array([9.0]), 11.0), lag_s=5.0)
    # With the lag, trials hold 5-14 s, 25-33 s and 49-51 s. A rest scan touches none of these.
    assert times[rest].tolist() == [0, 2, *range(14, 24, 2), *range(34, 48, 2), 52, 54]


def test_psc_rest_is_equation_3_2_of_the_thesis():
    rng = np.random.default_rng(0)
    raw, rest = rng.normal([500, 900, 1400], 15, (60, 3)), rng.random(60) < 0.3
    series = raw.astype(np.float32)
    clean_in_place(
        series, Filter.design(60, 2.0, detrend=False, high_pass_s=None), "psc_rest", rest
    )
    baseline = raw[rest].mean(axis=0)
    np.testing.assert_allclose(series, 100 * (raw - baseline) / baseline, atol=1e-4)


def test_the_fixation_period_moves_each_trial_by_its_own_length_and_not_the_rest(tmp_path):
    rows = ["onset duration fixation trial_type", "0 1 .4 a", "3 1 .6 b", "6 20 20 n/a"]
    (tmp_path / "events.tsv").write_text("\n".join(rows).replace(" ", "\t"))
    events = read_events(tmp_path / "events.tsv", EventOptions(offset_column="fixation"))
    assert [event.onset for event in events] == [0.4, 3.6, 6]
