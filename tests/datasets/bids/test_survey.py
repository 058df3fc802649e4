import json
from dataclasses import asdict

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from chronobold.core.cleaning_options import PreprocessOptions
from chronobold.core.errors import InputError
from chronobold.datasets.bids.events import read_events
from chronobold.datasets.bids.starter import starter_config
from chronobold.datasets.bids.survey import survey
from chronobold.datasets.options import DatasetOptions, EventOptions, RunSource
from chronobold.workflow.loading import load_config


def events(onsets=(2, 12, 22, 32), duration=1, labels="abab"):
    rows = (f"{onset}\t{duration}\t{label}\n" for onset, label in zip(onsets, labels, strict=True))
    return "onset\tduration\ttrial_type\n" + "".join(rows)


def loaded(text, folder):
    (folder / "config.yaml").write_text(text, "utf-8")
    return load_config([folder / "config.yaml"])


def preprocessed(bids, stem, n_rows=20):
    bids.runs(stem)
    bids.derived.image(f"{stem}_desc-preproc_bold.nii.gz")
    if n_rows:
        bids.derived.confounds(f"{stem}_desc-confounds_timeseries.tsv", n_rows)


def test_haxby_is_surveyed(real_data):
    root = real_data / "haxby"
    dataset = DatasetOptions(bids_dir=str(root), derivatives_dir=str(root / "derivatives/preproc"))
    found = survey(dataset, EventOptions(merge_gap_s=2), PreprocessOptions())
    assert [run.run for run in found.runs] == [str(n) for n in range(1, 13)]
    assert (found.confounds, found.warnings, found.simulated) == (("motion",), (), False)
    for run in found.runs:
        assert (run.n_trials, len(run.classes), run.tr_s) == (8, 8, 2.5)
        assert run.events.endswith(f"run-{run.run:0>2}_events.tsv")
        assert run.shape == nib.load(run.bold).shape
        np.testing.assert_array_equal(run.affine, nib.load(run.bold).affine)
        assert RunSource.from_dict(json.loads(json.dumps(asdict(run)))) == run


def test_all_problems_are_reported_at_once(bids):
    for n in range(1, 5):
        preprocessed(bids, f"sub-1_task-x_run-{n}", 19 if n == 1 else 20)
    bids.write("sub-1_task-x_run-1_events.tsv", events((2000, 12000, 22000, 32000)))
    bids.derived.write("sub-1_task-x_run-2_desc-preproc_bold.nii.gz", "")
    bids.write("sub-1_task-x_run-2_events.tsv", "onset\tduration\tkind\n1\t1\ta\n")
    bids.write("sub-1_task-x_run-3_bold.json", {"VolumeTiming": [0, 1]})
    bids.path("sub-1_task-x_run-4_events.tsv").unlink()
    with pytest.raises(InputError, match="6 problems") as caught:
        bids.survey()
    for cause in ("19 rows", "milliseconds", "empty", "one of: kind", "VolumeTiming", "No events"):
        assert cause in str(caught.value)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (events((102, 112, 122, 132)), {}, "Most trials lie outside the run"),
        (events(duration=500), {}, "durations look like milliseconds"),
        (events(labels=["a", "b", "A", "b"]), {}, "'A' and 'a' differ only in case"),
        (events(labels=["a b", "c", "a  b", "c"]), {}, "differ only in case or spacing"),
        (events(labels="aaaa"), {}, "events give 1"),
        (events(), {"events": {"classes": ["a", "bb"]}}, "Did you mean 'b'"),
        (events(), {"preprocess": {"censor_first_scans": 20}}, "Every scan is censored"),
        (events(), {"preprocess": {"censor_first_scans": 18}}, "Nothing is left of 2"),
        (events(), {"preprocess": {"confounds": ["motion"]}}, "no confound table"),
        (events(), {"exclude": ["sub-1"]}, "No run is left"),
    ],
)
def test_a_study_that_would_mislead_is_refused(bids, table, options, message):
    bids.runs("sub-1_task-x", events=table)
    with pytest.raises(InputError, match=message):
        bids.survey(**options)


def test_labels_that_differ_in_case_can_be_listed(bids):
    bids.runs("sub-1_task-x", events=events(labels="abAb"))
    assert bids.survey({"classes": ["a", "A"]}).runs[0].classes == ("A", "a")
    assert "Only those listed" in bids.survey({"classes": ["a", "b"]}).warnings[0]


def test_labels_are_found_inside_merged_blocks(bids):
    bids.runs("sub-1_task-x", events=events((2, 4, 30, 32), labels=["CS+", "b", "c", "c"]))
    found = bids.survey({"classes": {"x": ["CS+", "b"], "y": ["c"]}, "merge_gap_s": 2})
    assert found.runs[0].n_trials == 2


def test_what_is_left_out_is_listed_with_a_reason(bids):
    for n in (1, 2, 3):
        preprocessed(bids, f"sub-01_task-x_run-{n}")
    bids.write("sub-01_task-x_run-2_events.tsv", events(labels=["n/a"] * 4))
    bids.derived.write("sub-01_task-x_run-3_desc-preproc_bold.nii.gz", "")
    bids.runs("sub-01_task-x_run-4", "sub-02_task-y")
    found = bids.survey(exclude=["sub-1_run-03"])
    assert [run.run for run in found.runs] == ["1"]
    assert [(each["subject"], each["run"], each["reason"][:15]) for each in found.excluded] == [
        ("01", "2", "no decodable tr"),
        ("01", "3", "listed under ex"),
        ("01", "4", "it has no image"),
        ("02", "", "no chosen run o"),
    ]


def test_motion_is_the_default_only_where_every_run_has_a_table(bids):
    preprocessed(bids, "sub-1_task-x_run-1")
    assert bids.survey().confounds == ("motion",)
    preprocessed(bids, "sub-1_task-x_run-2", n_rows=0)
    found = bids.survey()
    assert found.confounds == ()
    assert "regressed out of no run" in found.warnings[0]


def test_unused_preprocessing_and_misnamed_files_are_pointed_out(bids):
    preprocessed(bids, "sub-1_task-x")
    bids.write("sub-1_task-x_run2_bold.nii.gz")
    unused, misnamed = bids.survey(derivatives_dir=None).warnings
    assert "raw images are used" in unused
    assert misnamed.startswith("sub-1_task-x_run2_bold.nii.gz: The file is ignored")


def test_runs_may_differ_in_length_and_share_one_warning(bids):
    bids.write("task-x_events.tsv")
    for n in range(1, 6):
        bids.image(f"sub-1_task-x_run-{n}_bold.nii", (3, 3, 2, 20 + n), step=1)
    found = bids.survey()
    assert [run.shape[3] for run in found.runs] == [21, 22, 23, 24, 25]
    (warning,) = found.warnings
    assert warning.endswith("and 2 more: The header's TR is 1 s. The sidecar's 2 s is used.")


def test_a_simulated_study_is_recognised(bids):
    bids.runs("sub-1_task-x")
    bids.write("dataset_description.json", {"GeneratedBy": [{"Name": "chronobold simulate"}]})
    assert bids.survey().simulated


@pytest.mark.parametrize(
    ("name", "column", "gap_s", "n_classes", "scheme", "printed"),
    [
        ("haxby", "trial_type", 2, 8, "run", "Runs ready to decode: 12"),
        ("localizer", "trial_type", None, 10, "block", "calculaudio (10)"),
        ("designs/ds000117", "stim_type", None, 3, "run", "The image is an empty file"),
        ("designs/ds107", "trial_type", 1, 4, "run", "blocks, listed stimulus by stimulus"),
    ],
)
def test_a_starter_config_fits_the_design(
    real_data, tmp_path, name, column, gap_s, n_classes, scheme, printed
):
    text, config = starter_config(real_data / name)
    config = loaded(config, tmp_path)
    assert printed in text
    assert (config.events.label_column, config.events.merge_gap_s) == (column, gap_s)
    assert (len(config.events.classes), config.cv.scheme) == (n_classes, scheme)


def test_a_starter_config_settles_every_choice_and_keeps_labels_as_text(bids, tmp_path):
    bids.derived.image("sub-01_task-rest_space-T1w_desc-preproc_bold.nii")
    for n, labels in ((1, ["01", "no", "no", "rare"]), (2, ["01", "No", "01", "no"])):
        bids.write(f"sub-01_task-x_run-{n}_events.tsv", events(labels=labels))
        for grid in ("T1w", "MNI152NLin2009cAsym_res-1", "MNI152NLin2009cAsym_res-2"):
            bids.derived.image(f"sub-01_task-x_run-{n}_space-{grid}_desc-preproc_bold.nii")
    config = loaded(starter_config(bids.root)[1], tmp_path)
    assert config.events.classes == {"01": ["01"], "no": ["No", "no"]}
    found = survey(config, config.events, config.preprocess)
    assert [run.n_trials for run in found.runs] == [3, 4]


def test_every_events_file_of_the_real_designs_is_read_whole(real_data):
    paths = sorted(real_data.glob("designs/**/func/*_events.tsv"))
    assert len(paths) > 50
    for path in paths:
        table = pd.read_csv(path, sep="\t", keep_default_na=False)
        column = "stim_type" if "stim_type" in table else "trial_type"
        expected = sorted(zip(table["onset"], table["duration"], table[column], strict=True))
        found = read_events(path, EventOptions(label_column=column))
        assert [(event.onset, event.duration, event.label) for event in found] == expected
