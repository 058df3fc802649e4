"""XCP-D's outputs and CIFTI series: their clock, their censored scans, and what is no run."""

import nibabel
import numpy as np
import pytest
from formats import brain_models, write_cifti, write_table
from nibabel import cifti2

from chronobold.cleaning.run import clean_run
from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.core.errors import InputError
from chronobold.core.space import Regions
from chronobold.datasets.bids.header import read_header
from chronobold.datasets.bids.series import read_scans
from chronobold.datasets.bids.timing import read_timing
from chronobold.datasets.options import SourceFiles

pytestmark = pytest.mark.filterwarnings("ignore::chronobold.core.errors.DataWarning")

RUN = "sub-1_task-x_run-1"
TABLE, DENOISED = "space-M_seg-A_stat-mean_timeseries.tsv", "space-M_desc-denoised_bold"
PREPROCESSED = f"{RUN}_space-M_desc-preproc_bold"
SERIES = np.random.default_rng(0).normal(size=(20, 2))
FLAGS = np.isin(np.arange(20), [3, 9])


@pytest.fixture
def xcpd(bids):
    bids.write(f"{RUN}_events.tsv")
    return type(bids)(bids.root / "derivatives" / "xcp_d")


def describe(xcpd, link="../fmriprep"):
    links = {"preprocessed": link}
    about = {"GeneratedBy": [{"Name": "XCP-D"}], "DatasetLinks": links}
    xcpd.write("dataset_description.json", about)


def start_and_warnings(bids, source, **options):
    """The start that a job finds from the survey's record of the run."""
    found = bids.survey(derivatives_dir=str(source.root), **options)
    (run,) = found.runs
    return read_timing(run.bold, run.sidecars).start_time_s, " ".join(found.warnings)


@pytest.mark.parametrize("record", ["qc", "image", "container", "confounds", "raw", "log"])
@pytest.mark.parametrize("choice", [{"seg": "A"}, {"desc": "denoised"}])
def test_dummy_scans_move_the_clock_from_the_preprocessed_runs_start(bids, xcpd, record, choice):
    describe(xcpd, "/data" if record == "container" else "../fmriprep")
    source = f"bids:preprocessed:sub-1/func/{PREPROCESSED}.nii.gz"
    xcpd.image(f"{RUN}_{DENOISED}.nii.gz")
    xcpd.write(f"{RUN}_{DENOISED}.json", {"StartTime": 0.9, "Sources": [source]})
    write_table(xcpd.path(f"{RUN}_{TABLE}"), SERIES, "ab")
    if record == "qc":
        xcpd.write(f"{RUN}_space-M_desc-linc_qc.tsv", "sub\tnum_dummy_volumes_hash-0a\n1\t3\n")
    elif record == "confounds":
        bids.derived.confounds(f"{RUN}_desc-confounds_timeseries.tsv", 23)
    elif record == "raw":
        bids.image(f"{RUN}_bold.nii.gz", (3, 3, 2, 23))
        write_table(xcpd.path(f"{RUN}_outliers.tsv"), FLAGS[:, None], ["framewise_displacement"])
    elif record == "log":
        xcpd.write("xcp_d.toml", "[workflow]\ndummy_scans = 3\n", "sub-1/log/20240101")
    else:
        bids.derived.image(f"{PREPROCESSED}.nii.gz", (3, 3, 2, 23))
    start_s, warnings = start_and_warnings(bids, xcpd, **choice)
    assert start_s == 6.9 and "dropped its first 3 scans" in warnings
    xcpd.write(f"{RUN}_{DENOISED}.json", {"StartTime": 6.9, "Sources": [source]})
    assert start_and_warnings(bids, xcpd, **choice) == (6.9, "")


def test_dummy_scans_that_nothing_counts_are_warned_of(bids, xcpd):
    describe(xcpd)
    write_table(xcpd.path(f"{RUN}_{TABLE}"), SERIES, "ab")
    xcpd.write("xcp_d.toml", 'dummy_scans = "auto"\n', "sub-1/log/20240101")
    assert "whether XCP-D dropped first scans" in start_and_warnings(bids, xcpd)[1]
    xcpd.write("xcp_d.toml", "dummy_scans = 0\n", "sub-1/log/20240102")
    assert start_and_warnings(bids, xcpd) == (0, "")


def test_a_run_whose_list_of_censored_scans_is_gone_is_refused(bids, xcpd):
    describe(xcpd)
    write_table(xcpd.path(f"{RUN}_{TABLE}"), SERIES[~FLAGS], "ab")
    xcpd.write(f"{RUN}_{DENOISED}.json", {"Sources": [f"bids::sub-1/func/{RUN}_outliers.tsv"]})
    with pytest.raises(InputError, match="is gone"):
        start_and_warnings(bids, xcpd)


def test_hashed_columns_are_read_and_only_censoring_columns_censor(xcpd):
    between, thinned = np.arange(20) == 4, np.arange(20) > 15
    names = [f"{name}_hash-0a+1b" for name in ("framewise_displacement", "denoising", "exact_9")]
    for label, flags in (
        ("0a+1b", np.c_[FLAGS, FLAGS | between, thinned]),
        ("00", np.ones((5, 3))),
    ):
        write_table(xcpd.path(f"sub-1_hash-{label}_task-x_outliers.tsv"), flags, names)
    path, columns = xcpd.path(f"sub-1_hash-0a+1b_task-x_{TABLE}"), ("a_hash-0a+1b", "b_hash-0a+1b")
    write_table(path, SERIES[~FLAGS & ~between], columns)
    assert read_header(path).missing == (3, 4, 9)
    assert read_scans(path)[1].names == ("a", "b")
    np.testing.assert_allclose(read_scans(path, Regions(columns))[0][10:], SERIES[10:], 1e-6)


def test_interpolated_volumes_are_censored_and_shortened_ones_refused(bids, xcpd):
    write_table(xcpd.path(f"{RUN}_outliers.tsv"), FLAGS[:, None], ["framewise_displacement"])
    files = SourceFiles(xcpd.image(f"{RUN}_{DENOISED}.nii.gz"), [bids.path("task-x_bold.json")])
    np.testing.assert_array_equal(clean_run(files, PreprocessOptions()).filter.kept, ~FLAGS)
    assert not read_header(xcpd.image(f"{PREPROCESSED}.nii.gz")).missing
    assert not read_header(xcpd.image(f"{RUN}_desc-brain_mask.nii.gz", (3, 3, 2))).missing
    with pytest.raises(InputError, match="took 2 censored scans out"):
        read_header(xcpd.image(f"{RUN}_{DENOISED}.nii.gz", (3, 3, 2, 18)))


@pytest.mark.parametrize(
    "parts",
    [("run-1", "run-2"), ("run-2", "run-3"), ("dir-AP", "dir-PA"), ("acq-a_run-1", "run-2")],
)
@pytest.mark.parametrize("shares_events", [False, True])
def test_a_file_that_joins_runs_is_no_run(bids, xcpd, parts, shares_events):
    describe(xcpd)
    bids.path(f"{RUN}_events.tsv").unlink()
    for stem in ["sub-1_task-x"] if shares_events else [f"sub-1_task-x_{part}" for part in parts]:
        bids.write(f"{stem}_events.tsv")
    for part in parts:
        write_table(xcpd.path(f"sub-1_task-x_{part}_{TABLE}"), SERIES, "ab")
    write_table(xcpd.path(f"sub-1_task-x_{TABLE}"), np.r_[SERIES, SERIES], "ab")
    found = bids.survey(derivatives_dir=str(xcpd.root))
    assert {run.name for run in found.runs} == {f"sub-1_task-x_{part}" for part in parts}
    assert not found.excluded


def test_a_run_without_a_number_that_has_its_own_events_is_kept(bids):
    for stem in ("sub-1_task-x", "sub-1_task-x_run-2"):
        bids.write(f"{stem}_events.tsv")
        write_table(bids.derived.path(f"{stem}_{TABLE}"), SERIES, "ab")
    assert [run.run for run in bids.survey().runs] == ["1", "2"]


def dense(bids, axis, **sidecar):
    bids.write(f"{RUN}_events.tsv")
    bids.derived.write(f"{RUN}_space-fsLR_bold.json", sidecar)
    path = bids.derived.path(f"{RUN}_space-fsLR_bold.dtseries.nii")
    return write_cifti(path, np.zeros((len(axis), 2)), axis, brain_models([0], [0], 1))


@pytest.mark.parametrize(
    ("axis_s", "sidecar", "start_s", "said"),
    [
        (0, {"StartTime": 0.9}, 0.9, ""),
        (8, {}, 8, "starts at 8 s"),
        (8, {"SliceTimingCorrected": True}, 9, "taken to be at 9 s"),
        (8.5, {"SliceTimingCorrected": True}, 8.5, "taken to be at 8.5 s"),
        (8, {"StartTime": 8.9}, 8.9, ""),
        (8, {"StartTime": 0.9}, 0.9, '{"StartTime": 8.9}'),
        (800, {}, 0, "starts at 800 s"),
    ],
)
def test_a_cifti_series_starts_where_its_axis_does(bids, axis_s, sidecar, start_s, said):
    dense(bids, cifti2.SeriesAxis(axis_s, 2, 20), **sidecar)
    found_s, warnings = start_and_warnings(bids, bids.derived)
    assert found_s == start_s
    assert said in warnings if said else not warnings


def test_a_volumes_time_offset_is_warned_of(bids):
    bids.write(f"{RUN}_events.tsv")
    image = nibabel.Nifti1Image(np.ones((2, 2, 2, 20), "f4"), np.eye(4))
    image.header["toffset"] = 8
    image.to_filename(bids.path(f"{RUN}_bold.nii"))
    start_s, warnings = start_and_warnings(bids, bids)
    assert start_s == 0 and "starts at 8 s" in warnings


def test_a_formats_own_sidecar_is_read_below_the_runs(bids):
    dense(bids, cifti2.SeriesAxis(0, 2, 20), StartTime=0.9)
    bids.derived.write(f"{RUN}_space-fsLR_bold.dtseries.json", {"StartTime": 0.1})
    bids.derived.write(f"{RUN}_space-fsLR_bold.func.json", {"StartTime": 0.2})
    assert start_and_warnings(bids, bids.derived) == (0.9, "")
    bids.derived.write(f"{RUN}_space-fsLR_bold.json", {})
    assert start_and_warnings(bids, bids.derived) == (0.1, "")


def test_a_spectrum_is_no_run(bids):
    with pytest.raises(InputError, match="HERTZ"):
        read_header(dense(bids, cifti2.SeriesAxis(0, 2, 20, "HERTZ")))
