import pytest

from chronobold.core.errors import InputError
from chronobold.datasets.bids.events import read_events
from chronobold.datasets.options import EventOptions
from chronobold.stages.stage import settings
from chronobold.workflow.loading import check_config
from chronobold.workflow.planning import make_plan


def write(bids, *runs):
    for n, labels in enumerate(runs, 1):
        rows = "".join(f"{2 + 8 * i}\t1\t{label}\n" for i, label in enumerate(labels.split() * 2))
        bids.runs(f"sub-1_task-x_run-{n}", events="onset\tduration\ttrial_type\n" + rows)


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        ("1 2", "1.0 2.0"),
        ("1 2", "01 02"),
        ("1 2", "1,0 2,00"),
        ("-1 1", "−1 +1"),
        ("1 2", "1.000e+00 2.000e+00"),
        ("0.25 0.5", "0.250 0.50"),
        ("FALSE TRUE", "False true"),
        ("a b", "a\u200b \ufeffb"),
    ],
)
def test_runs_that_spell_a_label_differently_share_its_class(bids, usual, other):
    write(bids, usual, other)
    expected = tuple(usual.split())
    found = bids.survey()
    assert [run.classes for run in found.runs] == [expected] * 2
    assert any(f"{expected[0]!r} and" in warning for warning in found.warnings)
    for typed in (usual.split(), other.split()):
        found = bids.survey({"classes": typed})
        assert [(run.classes, run.n_trials) for run in found.runs] == [
            (tuple(sorted(typed)), 4)
        ] * 2


def test_the_jobs_read_each_file_with_the_studys_spelling(bids, tmp_path):
    write(bids, "1 2", "1.0 2.0")
    given = {"bids_dir": str(bids.root), "output_dir": str(tmp_path / "out"), "methods": "lss"}
    plan = make_plan(check_config(given))
    plan.save()
    for each in (plan, make_plan(check_config(given), is_cluster_job=True)):
        options = settings(each, "ingest").events
        events = read_events(each.runs("sub-1")[1].events, options)
        assert [event.label for event in events] == ["1", "2", "1", "2"]


def test_a_study_with_one_spelling_keeps_it(bids):
    write(bids, "1.0 02", "1.0 02")
    found = bids.survey()
    assert (found.runs[0].classes, found.classes, found.warnings) == (("02", "1.0"), None, ())


def test_equal_numbers_in_one_file_are_different_codes(bids):
    write(bids, "1.1 1.10", "1.1 1.10")
    found = bids.survey()
    assert found.runs[0].classes == ("1.1", "1.10")
    assert "'1.1' and '1.10' are different classes" in found.warnings[0]
    events = read_events(found.runs[0].events, EventOptions(classes=["1.1"]))
    assert [event.role for event in events] == ["trial", "nuisance"] * 2


def test_a_whole_number_is_one_label_within_a_file_unless_the_config_parts_it(bids):
    write(bids, "1 1.0")
    with pytest.raises(InputError, match="the events give 1"):
        bids.survey()
    assert bids.survey({"classes": ["1", "1.0"]}).runs[0].classes == ("1", "1.0")


def test_merged_and_unknown_labels_are_found_however_they_are_spelt(bids):
    path = bids.write("events.tsv", "onset\tduration\ttrial_type\n1\t1\t1.0\n2\t1\t2.0\n9\t1\t9.0")
    options = EventOptions(classes={"a": ["1", "2"]}, unknown=["9"], merge_gap_s=1)
    assert [(e.label, e.n_merged) for e in read_events(path, options)] == [("a", 2), ("9", 1)]


def test_a_missing_value_that_became_a_class_is_pointed_out(bids):
    write(bids, "1 NaN", "1 NaN")
    assert "'NaN' is a class" in bids.survey().warnings[0]
    assert not bids.survey({"classes": ["1", "NaN"]}).warnings
