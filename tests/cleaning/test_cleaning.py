import json

import nibabel
import numpy as np
import pytest
from nilearn import image, signal

from chronobold.cleaning.blanks import check_responses
from chronobold.cleaning.run import clean_in_place, clean_run
from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.core.errors import DataWarning, InputError
from chronobold.core.filters import Filter
from chronobold.datasets.bids.events import read_events
from chronobold.datasets.options import EventOptions, SourceFiles
from chronobold.io.matrices import StoredMatrix
from chronobold.stages.preprocess import save_run

N_SCANS, TR_S = 100, 2.0
AFFINE = np.diag([3.0, 3, 4, 1])
RNG = np.random.default_rng(0)
DRIFT = np.linspace(0, 30, N_SCANS)
VOLUMES = (1000 + 10 * RNG.normal(size=(6, 7, 5, N_SCANS)) + DRIFT).round()
CONFOUNDS = RNG.normal(size=(N_SCANS, 3)) * [1, 1e-4, 1e3]


def cleaned(raw, scaling="zscore", **design):
    series = raw.astype(np.float32)
    assert clean_in_place(series, Filter.design(len(raw), TR_S, **design), scaling).all()
    return series


@pytest.mark.parametrize("detrend", [True, False])
@pytest.mark.parametrize("high_pass_s", [128.0, None])
def test_one_projection_equals_nilearns_clean(detrend, high_pass_s):
    raw = VOLUMES.reshape(-1, N_SCANS).T
    theirs = signal.clean(
        raw, detrend=detrend, standardize="zscore_sample", confounds=CONFOUNDS, t_r=TR_S,
        filter="cosine" if high_pass_s else False, high_pass=high_pass_s and 1 / high_pass_s,
    )  # fmt: skip
    ours = cleaned(raw, detrend=detrend, high_pass_s=high_pass_s, confounds=CONFOUNDS)
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


def test_censoring_equals_nilearns_sample_mask_and_ignores_what_the_scans_hold():
    raw, kept = VOLUMES.reshape(-1, N_SCANS).T.copy(), ~np.isin(np.arange(N_SCANS), [0, 50, 51])
    theirs = signal.clean(
        raw, detrend=False, filter=False, standardize="zscore_sample",
        confounds=np.column_stack([CONFOUNDS, DRIFT]), sample_mask=np.flatnonzero(kept),
    )  # fmt: skip
    raw[~kept] = np.nan
    ours = cleaned(raw, kept=kept, high_pass_s=None, confounds=CONFOUNDS)
    np.testing.assert_allclose(ours[kept], theirs, atol=1e-4)
    assert not ours[~kept].any()


def test_the_band_between_the_two_periods_passes_and_the_rest_does_not():
    times = TR_S * (np.arange(N_SCANS) + 0.5)
    waves = np.cos(2 * np.pi * times[:, None] / [200, 20, 5])
    filtered = Filter.design(N_SCANS, TR_S, detrend=False, low_pass_s=8).apply(waves)
    np.testing.assert_allclose(filtered, waves * [0, 1, 0], atol=1e-9)


@pytest.fixture
def clean(tmp_path):
    """Run the stage on an image, by default inside a mask of all voxels."""
    (tmp_path / "t.json").write_text(json.dumps({"RepetitionTime": TR_S}))
    nibabel.save(nibabel.Nifti1Image(np.ones((6, 7, 5), np.uint8), AFFINE), tmp_path / "m.nii")

    def run(img=None, files=None, events=(), **options):
        nibabel.save(img or nibabel.Nifti1Image(VOLUMES, AFFINE), tmp_path / "bold.nii.gz")
        paths = {"bold": "bold.nii.gz", "mask": "m.nii"}
        paths = {
            key: name and str(tmp_path / name) for key, name in (paths | (files or {})).items()
        }
        given = SourceFiles(sidecars=[tmp_path / "t.json"], **paths)
        return clean_run(given, PreprocessOptions(**options), events)

    return run


def test_smoothing_equals_nilearns(clean):
    smoothed = image.smooth_img(nibabel.Nifti1Image(VOLUMES, AFFINE), 6)
    np.testing.assert_allclose(clean(smoothing_fwhm_mm=6).series, clean(smoothed).series, atol=1e-3)


def test_downsampling_averages_cubes_and_keeps_their_place(clean):
    run = clean(downsample=2, scaling="none")
    cube = VOLUMES[:2, :2, :2].mean(axis=(0, 1, 2))[:, None]
    np.testing.assert_allclose(run.series[:, :1], cleaned(cube, "none"), atol=1e-3)
    assert run.mask.shape == (3, 4, 3)
    np.testing.assert_allclose(run.grid.affine @ [0, 0, 0, 1], [1.5, 1.5, 2, 1])


def test_psc_is_percent_of_the_mean(clean):
    expected = 100 * clean(scaling="none").series / VOLUMES.mean(axis=3).ravel()
    np.testing.assert_allclose(clean(scaling="psc").series, expected, atol=1e-4)


def test_psc_rest_is_percent_change_from_the_rest_scans(clean, tmp_path):
    (tmp_path / "e.tsv").write_text("onset\tduration\ttrial_type\n40\t60\ta\n140\t20\tb\n")
    times = TR_S * np.arange(N_SCANS) - 4
    active = ((times >= 40) & (times < 100)) | ((times >= 140) & (times < 160))
    img = nibabel.Nifti1Image(np.broadcast_to(200 + 6.0 * active, VOLUMES.shape).copy(), AFFINE)
    options = {"scaling": "psc_rest", "rest_lag_s": 4, "detrend": False, "high_pass_s": None}
    run = clean(img, events=read_events(tmp_path / "e.tsv", EventOptions()), **options)
    np.testing.assert_allclose(run.series[:, 0], 3.0 * active, atol=1e-4)


def test_percent_change_of_demeaned_data_is_refused(clean):
    with pytest.raises(InputError, match="no positive baseline"):
        clean(nibabel.Nifti1Image(VOLUMES - 1015, AFFINE), scaling="psc")


@pytest.mark.parametrize("n_dark", [1, 4])
def test_percent_change_leaves_out_voxels_whose_baseline_is_near_zero(clean, n_dark):
    volumes = VOLUMES.copy()
    volumes[:n_dark] = 2 + RNG.normal(0, 0.5, volumes[:n_dark].shape)
    volumes[-1] /= 20  # dim, and as steady as the rest
    with pytest.warns(DataWarning, match=f"{35 * n_dark} of 210 voxels .* near zero"):
        run = clean(nibabel.Nifti1Image(volumes, AFFINE), scaling="psc")
    assert run.mask[n_dark:].all() and not run.mask[:n_dark].any()
    np.testing.assert_allclose(run.series, clean(scaling="psc").series[:, 35 * n_dark :], atol=1e-3)
    assert clean(nibabel.Nifti1Image(volumes, AFFINE)).mask.all()


def test_dim_voxels_are_kept_and_warned_of_if_they_carry_most_of_the_variance(clean):
    volumes = VOLUMES.copy()
    volumes[0] -= 960
    with pytest.warns(DataWarning, match="35 dark voxels .* carry 9[89]%"):
        assert clean(nibabel.Nifti1Image(volumes, AFFINE), scaling="psc").mask.all()


def test_percent_change_is_refused_where_every_baseline_is_near_zero(clean):
    centred = VOLUMES - VOLUMES.mean(axis=3, keepdims=True) + 0.01
    with pytest.raises(InputError, match="near zero everywhere"):
        clean(nibabel.Nifti1Image(centred, AFFINE), scaling="psc")


def test_scaled_big_endian_integers_read_as_their_values(clean):
    header = nibabel.Nifti1Header(endianness=">")
    img = nibabel.Nifti1Image(((VOLUMES - 900) * 4).astype(">i2"), AFFINE, header, dtype=">i2")
    img.header.set_slope_inter(0.25, 900)
    np.testing.assert_allclose(clean(img, scaling="psc").series, clean(scaling="psc").series)


def test_a_run_in_another_orientation_is_moved_exactly_to_the_reference(clean):
    turned = nibabel.Nifti1Image(VOLUMES, AFFINE).as_reoriented([[1, -1], [0, 1], [2, -1]])
    np.testing.assert_array_equal(clean(turned, {"reference": "m.nii"}).series, clean().series)


@pytest.mark.parametrize("fwhm", [None, 5])
def test_nan_and_infinite_voxels_are_left_out_and_do_not_spread(clean, fwhm):
    broken = VOLUMES.copy()
    broken[0, 0, 0, 7], broken[1, 1, 1, 0] = np.nan, np.inf
    with pytest.warns(DataWarning, match="2 of 210 voxels"):
        run = clean(nibabel.Nifti1Image(broken, AFFINE), smoothing_fwhm_mm=fwhm)
    assert np.argwhere(~run.mask).tolist() == [[0, 0, 0], [1, 1, 1]]
    assert np.isfinite(run.series).all()


def test_constant_voxels_are_left_out(clean):
    flat = VOLUMES.copy()
    flat[2, 2, 2] = 500
    with pytest.warns(DataWarning, match="1 of 210 voxels"):
        run = clean(nibabel.Nifti1Image(flat, AFFINE))
    np.testing.assert_allclose(run.series, clean().series[:, run.mask.ravel()], atol=1e-5)


@pytest.mark.parametrize("background", [0.0, 20.0])
def test_the_computed_mask_finds_the_head(clean, background):
    head = np.zeros((6, 7, 5), bool)
    head[1:5, 1:6, 1:4] = True
    air = background * (1 + 0.1 * RNG.normal(size=VOLUMES.shape))
    img = nibabel.Nifti1Image(np.where(head[..., None], VOLUMES, air), AFFINE)
    np.testing.assert_array_equal(clean(img, {"mask": None}).mask, head)


def test_a_filter_that_leaves_nothing_is_refused(clean):
    with pytest.raises(InputError, match="periods in seconds"):
        clean(high_pass_s=0.008)


def test_the_files_open_with_nibabel_and_agree(clean, tmp_path):
    run = clean()
    save_run(run, tmp_path, "a", save_4d=True)
    stored = nibabel.load(tmp_path / "a_desc-cleaned_series.nii")
    assert stored.shape == (210, 1, 1, N_SCANS)
    np.testing.assert_array_equal(stored.get_fdata()[:, 0, 0].T, run.series)
    np.testing.assert_array_equal(
        nibabel.load(tmp_path / "a_desc-cleaned_bold.nii.gz").get_fdata()[run.mask].T, run.series
    )
    some = StoredMatrix(tmp_path / "a_desc-cleaned_series.nii", np.array([3, 9, 11])).select(
        np.array([0, 2])
    )
    np.testing.assert_array_equal(some[4:6], run.series[4:6, [3, 11]])


@pytest.mark.parametrize("mask", ["m.nii", None])
@pytest.mark.parametrize(
    ("where", "value", "level"),
    [
        (np.s_[..., 99], 0, 0),
        (np.s_[..., 0], np.nan, 0),
        (np.s_[..., 50], 7, 0),
        (np.s_[..., 3:, 99], 0, 0),
        (np.s_[..., 3:, 99], np.nan, 0),
        (np.s_[..., 99], 0, -1015),
    ],
)
def test_a_blank_scan_is_censored(clean, mask, where, value, level):
    values = VOLUMES + level
    values[where] = value
    with pytest.warns(DataWarning, match=f"were censored: {where[-1]}\\.$"):
        run = clean(nibabel.Nifti1Image(values, AFFINE), {"mask": mask})
    kept = np.arange(N_SCANS) != where[-1]
    np.testing.assert_array_equal(run.filter.kept, kept)
    expected = cleaned(VOLUMES.reshape(-1, N_SCANS).T, kept=kept)
    np.testing.assert_allclose(run.series, expected, atol=1e-3)


@pytest.mark.parametrize("level", [0, -1015, -1000])
def test_sound_scans_are_not_called_blank(clean, level):
    assert clean(nibabel.Nifti1Image(VOLUMES + level, AFFINE)).filter.kept.all()


def test_a_trial_whose_response_is_blank_is_refused(clean, tmp_path):
    values = VOLUMES.copy()
    values[..., 90:] = 0
    with pytest.warns(DataWarning, match="blank"):
        save_run(clean(nibabel.Nifti1Image(values, AFFINE)), tmp_path, "a", save_4d=False)
    sidecar = json.loads((tmp_path / "a_desc-cleaned_series.json").read_text())
    trials = [{"onset": onset, "duration": "1"} for onset in ("100", "174", "182")]
    check_responses(sidecar, trials[:2])
    with pytest.raises(InputError, match="trials at 182 s"):
        check_responses(sidecar, trials)
