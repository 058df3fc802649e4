import shutil

import numpy as np
import pandas as pd
import pytest

from chronobold.core.cleaning_options import CensorOptions
from chronobold.core.errors import DataWarning, InputError
from chronobold.datasets.bids.censoring import censor, load_scans, save_scans
from chronobold.datasets.bids.confounds import load_confounds
from chronobold.datasets.bids.timing import Timing

TABLES = ["test_desc-confounds_regressors", "test-v21_desc-confounds_timeseries"]
COMPCOR = {"strategy": ["high_pass", "compcor"]}
# Our sets, and nilearn's arguments for the same columns.
SETS = {
    "motion": {"strategy": ["motion"], "motion": "basic"},
    "motion_derivatives": {"strategy": ["motion"], "motion": "derivatives"},
    "motion_24": {"strategy": ["motion"], "motion": "full"},
    "wm_csf": {"strategy": ["wm_csf"], "wm_csf": "basic"},
    "wm_csf_full": {"strategy": ["wm_csf"], "wm_csf": "full"},
    "global_signal": {"strategy": ["global_signal"], "global_signal": "basic"},
    "global_signal_full": {"strategy": ["global_signal"], "global_signal": "full"},
    "cosine": {"strategy": ["high_pass"]},
    "cosine acompcor": {**COMPCOR, "compcor": "anat_combined", "n_compcor": 6},
    "cosine acompcor_all": {**COMPCOR, "compcor": "anat_combined"},
    "cosine tcompcor": {**COMPCOR, "compcor": "temporal"},
}


def nilearn_confounds(table, folder, **arguments):
    from nilearn.interfaces import fmriprep

    for ending in (".tsv", ".json"):
        shutil.copy(table.with_suffix(ending), folder / f"sub-1_desc-confounds_timeseries{ending}")
    image = folder / "sub-1_space-MNI_desc-preproc_bold.nii.gz"
    image.touch()
    return fmriprep.load_confounds(str(image), demean=False, **arguments)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("stem", TABLES)
@pytest.mark.parametrize("sets", SETS)
def test_each_set_equals_nilearns(real_data, tmp_path, stem, sets):
    table = real_data / "confounds" / f"{stem}.tsv"
    expected, _ = nilearn_confounds(table, tmp_path, **SETS[sets])
    names, columns = load_confounds(table, table.with_suffix(".json"), sets.split(), 30)
    assert sorted(names) == sorted(expected.columns)
    np.testing.assert_allclose(np.transpose(columns), expected[names], rtol=1e-9, atol=1e-15)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("stem", TABLES)
def test_censoring_equals_nilearns(real_data, tmp_path, stem):
    table = real_data / "confounds" / f"{stem}.tsv"
    fd_mm = pd.read_csv(table, sep="\t")["framewise_displacement"].quantile(0.7)
    limits = {"scrub": 0, "fd_threshold": fd_mm, "std_dvars_threshold": 1.2}
    _, kept = nilearn_confounds(table, tmp_path, strategy=["scrub"], **limits)
    reasons = censor(30, table, CensorOptions(censor_fd_mm=fd_mm, censor_std_dvars=1.2))
    assert [i for i, reason in enumerate(reasons) if not reason] == list(kept)
    assert len(set(reasons)) > 2


def test_aroma_is_there_only_where_it_was_run(real_data):
    old, new = (real_data / "confounds" / f"{stem}.tsv" for stem in TABLES)
    expected = {name for name in old.read_text().split() if name.startswith("aroma_motion_")}
    assert set(load_confounds(old, None, ["aroma"], 30)[0]) == expected
    with pytest.raises(InputError, match="missing: aroma_motion_"):
        load_confounds(new, None, ["aroma"], 30)


def test_components_of_unknown_masks_are_refused(real_data):
    with pytest.raises(InputError, match="which mask"):
        load_confounds(real_data / "confounds" / f"{TABLES[0]}.tsv", None, ["acompcor"], 30)


def test_missing_expansions_are_computed_and_no_column_comes_twice(bids):
    table = bids.write("c.tsv", "Run 1\nGlobal_Signal\n1\n3\n6\n")
    names, columns = load_confounds(table, None, ["global_signal_full", "Global_Signal"], 3)
    assert [name.removeprefix("global_signal") for name in names] == [
        *("", "_derivative1", "_power2", "_derivative1_power2")
    ]
    assert columns == [[1, 3, 6], [2, 2, 3], [1, 9, 36], [4, 4, 9]]


def test_a_gap_gets_the_columns_mean_with_a_warning(bids):
    table = bids.write("c.tsv", "pulse\n1\nn/a\n2\n6\n")
    with pytest.warns(DataWarning, match="column's mean"):
        assert load_confounds(table, None, ["pulse"], 4) == (["pulse"], [[1, 3, 2, 6]])


@pytest.mark.parametrize(
    ("name", "n_scans", "message"),
    [("pulse", 3, "2 rows.*3 scans"), ("puls", 2, "mean 'pulse'"), ("void", 2, "n/a in most")],
)
def test_unusable_confounds_are_refused(bids, name, n_scans, message):
    table = bids.write("c.tsv", "pulse\tvoid\n1\tn/a\n2\tn/a\n")
    with pytest.raises(InputError, match=message):
        load_confounds(table, None, [name], n_scans)


def test_each_censored_scan_has_its_reason(bids, tmp_path):
    rows = (
        "framewise_displacement\tnon_steady_state_outlier00\nn/a\t0\n0\t1\n.5\t0\n.6\t0\nn/a\t0\n"
    )
    options = CensorOptions(censor_fd_mm=0.5, censor_first_scans=1)
    reasons = censor(5, bids.write("c.tsv", rows), options)
    assert reasons == [
        "first scans",
        "non-steady state",
        "",
        "framewise_displacement above 0.5",
        "framewise_displacement is n/a",
    ]
    save_scans(tmp_path / "scans.csv", Timing(2, 0.5, 5), reasons)
    assert load_scans(tmp_path / "scans.csv") == reasons
    lines = (tmp_path / "scans.csv").read_text().splitlines()
    assert (lines[0], lines[3]) == ("scan,time_s,kept,reason", "2,4.5,1,")


def test_censoring_by_motion_needs_a_table():
    assert censor(2, None, CensorOptions()) == ["", ""]
    with pytest.raises(InputError, match="needs a confound table"):
        censor(2, None, CensorOptions(censor_fd_mm=0.5))
