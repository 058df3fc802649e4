"""Nothing drops out, or counts as something else, without a warning."""

import unicodedata
import warnings

import pytest

from chronobold.core.errors import InputError
from chronobold.datasets.bids.participants import read_groups
from chronobold.datasets.bids.spelling import look_alikes
from chronobold.evaluation.schemes import CvOptions
from chronobold.stages.folds import warn_of_lost_trials
from chronobold.stages.trials import check_selectors

LABELS = ["face", "house"] * 6
CLASSES = {"classes": ["face", "house"]}


def events(trial_type=LABELS, **columns):
    onsets = [0.5 + 2.5 * row for row in range(len(trial_type))]
    table = {"onset": onsets, "duration": [1] * len(onsets), "trial_type": trial_type, **columns}
    rows = [table, *zip(*table.values(), strict=True)]
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def two_subjects(bids, first, second):
    bids.runs("sub-1_task-x", events=first)
    bids.runs("sub-2_task-x", events=second)


@pytest.mark.parametrize(
    "label",
    [
        "face.",
        "ｆａｃｅ",
        "FACE",
        "f\u0430ce",
        "fa\u200dce",
        "fa\u00a0ce",
        "'face'",
        "facé",
        "face_",
    ],
)
def test_a_label_that_looks_like_a_class_is_warned_of(bids, label):
    bids.runs("sub-1_task-x", events=events([*LABELS, label]))
    found = bids.survey(CLASSES)
    (warning,) = found.warnings
    assert found.runs[0].n_trials == 12 and ascii(label) in warning and "'face'" in warning


def test_look_alikes_that_become_classes_of_their_own_are_warned_of(bids):
    bids.runs("sub-1_task-x", events=events([*LABELS, "face."]))
    (warning,) = bids.survey().warnings
    assert "'face' and 'face.' look alike. They are decoded as different classes" in warning
    merged = {"classes": {"face": ["face", "face."], "house": ["house"]}}
    assert bids.survey(merged).warnings == ()


@pytest.mark.parametrize("label", ["fcae", "faces", "fac", "fsce"])
def test_a_rare_slip_for_a_class_is_warned_of_and_a_common_neighbour_is_not(bids, label):
    bids.runs("sub-1_task-x", events=events([*LABELS, label]))
    (warning,) = bids.survey(CLASSES).warnings
    assert f"'{label}' is rare" in warning and "'face'" in warning
    bids.runs("sub-1_task-x", events=events(["face", "house", label] * 4))
    assert bids.survey(CLASSES).warnings == ()


@pytest.mark.parametrize(
    "label", ["b'café'", "['café']", "<b>café</b>", "**café**", "\x1b[32mcafé\x1b[0m", "cafÃ©"]
)
def test_a_label_that_a_program_wrapped_or_garbled_looks_like_itself(label):
    assert look_alikes(["café", label, "house"]) == [["café", label]]


def test_labels_that_differ_on_purpose_do_not_look_alike():
    labels = ["CS+", "CS-", "CS", "-1", "1", "1.5", "15", ".5", "5", "1_5", "?", "!", "か", "が"]
    assert look_alikes([*labels, "face1", "face2", "N", "F", "0", "tilt-45", "tilt45"]) == []


def test_accents_in_either_unicode_form_are_one_label_value_and_column(bids):
    decomposed = unicodedata.normalize("NFD", "côté")
    text = events([decomposed, "house"] * 6, **{decomposed: [decomposed] * 8 + ["x"] * 4})
    bids.runs("sub-1_task-x", events=text)
    found = bids.survey({"classes": ["côté", "house"], "where": {"côté": "côté"}})
    assert (found.runs[0].n_trials, found.warnings) == (8, ())


@pytest.mark.parametrize("condition", [1, True, "TRUE", {"not": 0}, {"not": False}])
def test_true_and_1_choose_the_same_trials(bids, condition):
    correct = [True, True, False] * 4
    two_subjects(bids, events(correct=correct), events(correct=[int(each) for each in correct]))
    found = bids.survey({"where": {"correct": condition}})
    assert ([run.n_trials for run in found.runs], found.warnings) == ([8, 8], ())


def test_true_and_1_are_one_class_across_files(bids):
    two_subjects(bids, events([True, False] * 6), events([1, 0] * 6))
    assert [run.classes for run in bids.survey().runs] == [("0", "1")] * 2


@pytest.mark.parametrize(
    ("usual", "other", "condition", "named"),
    [
        (["left", "right"], ["left", "Left"], "left", "'Left'"),
        (["1", "0"], ["1", "True"], 1, "'True'"),
        (["1", "0"], ["yes", "no"], {"not": 0}, "'no'"),
        (["1", "0"], ["hit", "miss"], {"not": 0}, "'hit' and 'miss'"),
        (["3", "n/a"], ["3", "NaN"], {"not": "n/a"}, "'NaN'"),
    ],
)
def test_another_spelling_of_a_selectors_value_is_warned_of(bids, usual, other, condition, named):
    two_subjects(bids, events(side=sorted(usual * 6)), events(side=sorted(other * 6)))
    (warning,) = bids.survey({"where": {"side": condition}}).warnings
    assert warning.startswith("sub-2_task-x_events.tsv") and named in warning


def test_a_participant_without_errors_gets_no_warning(bids):
    two_subjects(bids, events(correct=[1, 1, 0] * 4), events(correct=[1] * 12))
    assert bids.survey({"where": {"correct": {"not": 0}}}).warnings == ()


USUAL = events(seen=[1] * 12, rating=range(12))


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (events([]), {}, "its events file has no rows"),
        ("onset\tduration\ttrial_type\nn/a\t1\tface\n", {}, "has an onset"),
        (events(["n/a"] * 12), {}, "has a label in 'trial_type'"),
        (events(["tool"] * 12), CLASSES, "is a trial of `events.classes`"),
        (events(seen=[0] * 12), {"where": {"seen": 1}}, "`events.where` matches none"),
        (events(rating=["n/a"] * 12), {"target": "rating"}, "has a number in 'rating'"),
    ],
)
def test_a_run_and_a_participant_without_trials_are_warned_of(bids, text, options, cause):
    two_subjects(bids, USUAL, text)
    *_, run, participant = bids.survey(options).warnings
    assert run.startswith("sub-2_task-x_events.tsv: The run is left out") and cause in run
    assert participant.startswith("sub-2: The participant is left out")


@pytest.mark.parametrize("text", [USUAL, events([])])
def test_runs_that_the_config_leaves_out_by_name_get_no_warning(bids, text):
    two_subjects(bids, USUAL, text)
    assert bids.survey({"where": {"subject": 1}}).warnings == ()
    assert bids.survey(exclude=["sub-2"]).warnings == ()


def test_a_run_that_preprocessing_lost_is_warned_of(bids):
    bids.runs("sub-1_task-x_run-1", "sub-1_task-x_run-2")
    bids.derived.image("sub-1_task-x_run-1_desc-preproc_bold.nii.gz")
    (warning,) = bids.survey().warnings
    assert warning.startswith("sub-1_task-x_run-2: The run is left out: it has no image")


def test_an_unlabelled_row_that_a_class_would_take_is_warned_of(bids):
    classes = {"classes": {"left": {"side": "left"}, "other": {"side": {"not": "left"}}}}
    bids.runs("sub-1_task-x", events=events([*LABELS, "n/a"], side=["left", "up"] * 6 + ["n/a"]))
    assert bids.survey(classes).warnings == ()
    bids.runs("sub-1_task-x", events=events([*LABELS, "n/a"], side=["left", "up"] * 6 + ["left"]))
    (warning,) = bids.survey(classes).warnings
    assert "match the class 'left' and are not decoded" in warning


def cv_warnings(bids, files, **cv):
    names = [f"sub-1_task-x_run-{number}" for number in range(1, len(files) + 1)]
    runs = [(n, bids.write(f"{n}_events.tsv", text)) for n, text in zip(names, files, strict=True)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_selectors(runs, CvOptions(**cv))
    return [str(each.message) for each in caught]


def test_a_stimulus_under_two_spellings_is_warned_of(bids):
    files = [events(item=["a/b.png", "1"] * 6), events(item=["a\\B.png", "1.0"] * 6)]
    (warning,) = cv_warnings(bids, files, group_by="item")
    assert "both sides of a fold" in warning and "'a/b.png'" in warning and "1.0" not in warning


def test_a_run_on_neither_side_is_warned_of_unless_left_out_by_number(bids):
    files = [events(seen=values * 6) for values in ([1, 0], [True, False], ["y", "n"])]
    (warning,) = cv_warnings(bids, files, train={"seen": 1}, test={"seen": 0})
    assert warning.startswith("sub-1_task-x_run-3_events.tsv: Neither")
    assert cv_warnings(bids, files, train={"run": 1}, test={"run": 2}) == []


def groups(bids, values):
    rows = "".join(f"sub-{number}\t{value}\n" for number, value in enumerate(values))
    path = bids.write("participants.tsv", "participant_id\tgroup\n" + rows)
    return read_groups(path, "group", [str(number) for number in range(len(values))])


@pytest.mark.parametrize(
    "pair", [("control", "control."), ("control", "c\u043entrol"), ("1", "True"), ("1", "01")]
)
def test_a_group_under_two_spellings_is_refused(bids, pair):
    with pytest.raises(InputError, match="has both"):
        groups(bids, [*pair, "patient"] * 2)


def test_groups_that_differ_on_purpose_stay_apart(bids):
    values = ["A+", "A-", "1.1", "1.10"] * 2
    assert list(groups(bids, values).values()) == values


def test_a_run_that_loses_over_a_tenth_of_its_trials_is_warned_of():
    decoded = [{"status": "decoded", "reason": ""}] * 18
    lost = [{"status": "excluded", "reason": "the scans of its response are censored"}]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_lost_trials("run-1", decoded + 2 * lost)
        warn_of_lost_trials("run-2", decoded + 3 * lost)
    (warning,) = caught
    assert str(warning.message).startswith("run-2 loses 3 of its 21 trials")
