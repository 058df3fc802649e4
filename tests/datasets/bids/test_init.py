"""What `chronobold init` chooses, and the layouts of other and earlier pipelines."""

import io
from pathlib import Path

import numpy as np
import pytest

from chronobold.core.cleaning_options import CensorOptions
from chronobold.core.errors import InputError
from chronobold.datasets.bids.censoring import censor
from chronobold.datasets.bids.confounds import load_confounds
from chronobold.datasets.bids.survey import survey
from chronobold.workflow.cli import main
from chronobold.workflow.loading import load_config

RUNS = ("sub-1_task-x_run-1", "sub-1_task-x_run-2")
MNI = "MNI152NLin2009cAsym"


@pytest.fixture
def init(tmp_path, capsys):
    def run(folder, *words):
        path = tmp_path / "starter.yaml"
        code = main(["init", str(folder), "-o", str(path), "--force", *map(str, words)])
        printed = capsys.readouterr()
        assert code == 0, printed.err
        config = load_config([path])
        assert f"Runs ready to decode: {len(RUNS)}" in printed.out
        return config, printed.out

    return run


def derive(folder, *versions, runs=RUNS):
    for run in runs:
        folder.confounds(f"{run}_desc-confounds_timeseries.tsv")
        for version in versions or ("space-T1w_desc-preproc",):
            folder.image(f"{run}_{version}_bold.nii")
    return str(folder.root)


def at(bids, path):
    return type(bids)(path)


def chosen(config):
    found = survey(config, config.events, config.preprocess)
    return Path(found.runs[0].bold).name.removeprefix(f"{RUNS[0]}_").removesuffix("_bold.nii")


@pytest.mark.parametrize(
    "versions",
    [
        ("space-T1w_desc-preproc", "desc-preproc", "space-boldref_desc-preproc"),
        ("space-MNI152NLin6Asym_desc-preproc", "space-T1w_desc-preproc", "desc-preproc"),
        ("space-MNIPediatricAsym_cohort-2_desc-preproc", "space-func_desc-preproc"),
        (f"space-{MNI}_desc-preproc", "space-MNI152Lin_desc-preproc"),
        (f"space-{MNI}_res-2_desc-preproc", f"space-{MNI}_res-1_desc-preproc"),
        ("space-T1w_desc-preproc", "space-MNI152NLin6Asym_desc-smoothAROMAnonaggr"),
        ("space-T1w_desc-preproc", "space-T1w_desc-denoised", "echo-1_desc-preproc"),
        tuple(f"echo-{n}_space-T1w_desc-preproc" for n in (2, 1, 3)),
        ("space-T1w_desc-preproc", "part-phase_space-T1w_desc-preproc"),
    ],
)
def test_aligned_and_minimally_processed_images_come_first(bids, init, versions):
    bids.runs(*RUNS)
    derive(bids.derived, *versions)
    config, printed = init(bids.root)
    assert chosen(config) == versions[0]
    assert "Passed over" in printed
    assert "Warning" not in printed


def test_a_space_that_lacks_runs_is_passed_over_unless_it_is_asked_for(bids, init):
    bids.runs(*RUNS)
    derive(bids.derived, "space-T1w_desc-preproc", "desc-preproc")
    derive(bids.derived, f"space-{MNI}_desc-preproc", runs=RUNS[:1])
    assert f"space: {MNI}, none (chose T1w)" in init(bids.root)[1]
    config, printed = init(bids.root, "--space", "none")
    assert chosen(config) == "desc-preproc"
    assert "not aligned from run to run" in printed


@pytest.mark.parametrize(
    ("raw", "derived"),
    [
        ("rawdata", "derivatives/fmriprep"),
        ("bids", "derivatives/fmriprep-20.2.7/fmriprep"),
        ("bids", "derivatives"),
        ("bids", "fmriprep"),
        ("sourcedata/raw", "derivatives/fmriprep"),
        ("sourcedata/raw", "."),
        (".", "derivatives/fmriprep/23.2"),
    ],
)
def test_a_study_is_found_from_its_raw_data_its_derivative_or_its_top(
    bids, init, tmp_path, raw, derived
):
    top = tmp_path / "study [1]"
    dataset = at(bids, top / raw)
    dataset.runs(*RUNS)
    dataset.write("task-x_bold.json", {"RepetitionTime": 2})
    folder = derive(at(bids, top / derived))
    for start in (dataset.root, folder, top):
        config, _ = init(start)
        assert (config.bids_dir, config.derivatives_dir) == (str(dataset.root), folder)
    assert "raw images are used" in dataset.survey(derivatives_dir=None).warnings[0]


def test_another_studys_derivative_next_door_is_left_alone(bids, init, tmp_path):
    bids.runs(*RUNS)
    derive(at(bids, tmp_path / "derivatives/fmriprep"), runs=["sub-1_task-y", "sub-2_task-x"])
    assert init(bids.root)[0].derivatives_dir is None
    assert not bids.survey().warnings


def test_the_fullest_and_latest_derivative_is_taken_unless_another_is_given(bids, init, tmp_path):
    bids.runs(*RUNS)
    inside = bids.root / "derivatives"
    older, later = (derive(at(bids, inside / f"fmriprep-{n}")) for n in (9, 23))
    derive(at(bids, inside / "fmriprep-24"), runs=RUNS[:1])
    derive(at(bids, inside / "xcp_d"), f"space-{MNI}_desc-denoised")
    config, printed = init(bids.root)
    assert config.derivatives_dir == later
    assert all(name in printed for name in (older, "fmriprep-24", "xcp_d"))
    far = derive(at(bids, tmp_path / "scratch/out/fmriprep"))
    for given in (far, Path(far).parent):
        assert init(bids.root, "--derivatives", given)[0].derivatives_dir == far


def test_a_wrong_choice_is_refused_with_the_right_ones(bids, tmp_path, capsys):
    bids.runs(*RUNS)
    derive(bids.derived)
    for option, message in {
        "--space": "Choose from: T1w",
        "--task": "Choose from: x",
        "--label-column": "Choose from: trial_type",
        "--derivatives": "no such folder",
    }.items():
        assert main(["init", str(bids.root), "-o", str(tmp_path / "c.yaml"), option, "q"]) == 1
        assert message in capsys.readouterr().err


def rapid(**columns):
    rows = zip(range(1, 33, 4), [1] * 8, *columns.values(), strict=True)
    lines = [("onset", "duration", *columns), *rows]
    return "".join("\t".join(map(str, line)) + "\n" for line in lines)


@pytest.mark.parametrize("useless", [["trial"] * 8, ["n/a"] * 8, ["NaN"] * 7 + ["go"]])
def test_a_trial_type_that_tells_nothing_gives_way_to_another_column(bids, init, useless):
    others = {"response": "llrrlrlr", "block": "11112222", "stim_file": "ppqqrrss"}
    bids.runs(*RUNS, events=rapid(trial_type=useless, **others, choice="abcabcba"))
    config, printed = init(bids.root)
    assert (config.events.label_column, config.events.merge_gap_s) == ("choice", None)
    assert "label_column: response, trial_type (chose choice)" in printed
    assert list(init(bids.root, "--label-column", "response")[0].events.classes) == ["l", "r"]


def test_a_trial_type_that_names_each_stimulus_gives_way_too(bids, init):
    bids.runs(*RUNS, events=rapid(trial_type="abcdefgh", category="abbabaab"))
    assert init(bids.root)[0].events.label_column == "trial_type"  # each is in both runs
    bids.runs(RUNS[1], events=rapid(trial_type="ijklmnop", category="abbabaab"))
    assert init(bids.root)[0].events.label_column == "category"


def test_a_starter_config_has_one_class_for_all_spellings_and_none_for_missing_values(bids, init):
    bids.runs(RUNS[0], events=rapid(trial_type=[*"1212211", "NaN"]))
    bids.runs(RUNS[1], events=rapid(trial_type=["1.0", "2.0", "2.0", "NaN"] * 2))
    assert init(bids.root)[0].events.classes == {"1": ["1"], "2": ["2"]}


@pytest.mark.parametrize("desc", ["smoothAROMAnonaggr", "denoised", "optcomDenoised", "clean"])
def test_motion_is_not_regressed_from_a_denoised_image_without_a_warning(bids, init, desc):
    bids.runs(*RUNS)
    derive(bids.derived, f"space-T1w_desc-{desc}")
    config, printed = init(bids.root)
    assert (config.desc, config.preprocess.confounds) == (desc, [])
    assert "Warning" not in printed
    for confounds in (None, ["rot_x"]):
        (warning,) = bids.survey(desc=desc, preprocess={"confounds": confounds}).warnings
        assert "can put the noise back" in warning


@pytest.mark.parametrize("desc", ["preproc", "smooth", "undenoised"])
def test_motion_is_regressed_from_other_images_in_silence(bids, desc):
    bids.runs(*RUNS)
    derive(bids.derived, f"space-T1w_desc-{desc}")
    found = bids.survey(desc=desc)
    assert (found.confounds, found.warnings) == (("motion",), ())


def test_early_fmriprep_files_and_columns_are_read(bids, init):
    bids.runs(*RUNS)
    header = "X Y Z RotX RotY RotZ WhiteMatter CSF aCompCor00 AROMAAggrComp03 FramewiseDisplacement"
    values = np.random.default_rng(0).uniform(size=(20, 11)).round(4)
    text = "\n".join([header, *(" ".join(map(str, row)) for row in values)]).replace(" ", "\t")
    for run in RUNS:
        table = bids.derived.write(f"{run}_bold_confounds.tsv", text)
        image = bids.derived.image(f"{run}_bold_space-{MNI}_preproc.nii.gz")
        aroma = bids.derived.image(f"{run}_bold_space-{MNI}_variant-smoothAROMAnonaggr_preproc.nii")
        mask = bids.derived.image(f"{run}_bold_space-{MNI}_brainmask.nii.gz", (3, 3, 2))
    config, _ = init(bids.root)
    last = survey(config, config.events, config.preprocess).runs[-1]
    assert (last.bold, last.mask, last.confounds) == (image, mask, table)
    sets = ["motion", "X", "wm_csf", "acompcor_all", "aroma"]
    np.testing.assert_array_equal(load_confounds(table, None, sets, 20)[1], values.T[:10])
    censored = censor(20, table, CensorOptions(censor_fd_mm=0.8))
    assert list(map(bool, censored)) == list(values[:, 10] > 0.8)
    found = bids.survey(desc="smoothAROMAnonaggr")
    assert found.runs[-1].bold == aroma
    assert any("noise back" in warning for warning in found.warnings)


@pytest.mark.parametrize("names", [("echo-1", "echo-2"), ("part-mag", "part-phase"), ("echo-2",)])
def test_a_combined_image_takes_the_events_and_sidecar_of_its_echoes(bids, init, names):
    bids.write("task-x_events.tsv", rapid(trial_type="cdcdcdcd"))
    derive(bids.derived)
    for run in RUNS:
        events = [bids.write(f"{run}_{name}_events.tsv") for name in names]
        sidecars = [bids.write(f"{run}_{name}_bold.json", {"EchoTime": 0.03}) for name in names]
    last = bids.survey().runs[-1]
    assert (last.events, last.sidecars[1:]) == (events[0], (sidecars[0],))
    assert list(init(bids.root)[0].events.classes) == ["a", "b"]
    bids.write(f"{RUNS[0]}_{names[0].split('-')[0]}-3_events.tsv", rapid(trial_type="abababab"))
    with pytest.raises(InputError, match="events of the same scans, and they differ"):
        bids.survey()


@pytest.mark.parametrize("ending", ["acq-mb_events.tsv", "events.csv", "event.tsv"])
def test_events_that_are_nearly_named_right_are_pointed_out(bids, ending):
    bids.image(f"{RUNS[0]}_bold.nii")
    bids.write(f"{RUNS[0]}_{ending}")
    with pytest.raises(InputError, match=f"If {RUNS[0]}_{ending} is meant"):
        bids.survey()


def test_a_column_of_amounts_comes_after_the_response(bids, init):
    for n, run in enumerate(RUNS):
        rows = (f"{2 * i}\t1\tgamble\t{(i + n) % 12}\t{i % 2}\n" for i in range(16))
        bids.runs(run, events="onset\tduration\ttrial_type\tgain\trespcat\n" + "".join(rows))
    assert init(bids.root)[0].events.label_column == "respcat"


def test_labels_are_printed_in_a_locale_that_lacks_their_letters(bids, tmp_path, monkeypatch):
    bids.runs(*RUNS, events=rapid(trial_type="éüéüüéüé"))
    stream = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr("sys.stdout", stream)
    assert main(["init", str(bids.root), "-o", str(tmp_path / "c.yaml")]) == 0
    assert rb"\xe9 (8)" in stream.buffer.getvalue()
