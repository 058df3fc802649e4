"""Groups of participants.tsv: reading them, and comparing their scores."""

import numpy as np
import pytest
from scipy import stats

from chronobold.core.errors import InputError
from chronobold.core.target import CLASSES
from chronobold.datasets.bids.participants import read_groups
from chronobold.stages.groups import compare_groups

SUBJECTS = ["01", "02", "03", "04", "05"]
TIDY = "participant_id\tgroup\nsub-01\t1\nsub-02\t1\nsub-03\t2\nsub-04\t2\nsub-05\tn/a\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "participants.tsv").write_text(text, encoding)
    return read_groups(str(tmp_path / "participants.tsv"), "group", SUBJECTS)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TIDY, "utf-8"),
        (TIDY.replace("\t", ";"), "utf-16"),
        (TIDY.replace("sub-0", "").replace("n/a", "NA"), "utf-8-sig"),
        (TIDY.replace("02\t1", "02 \t1.0").replace("group", "Group "), "utf-8"),
        (TIDY.replace("sub-05\tn/a", "sub-99\t2"), "utf-8"),
    ],
)
def test_the_groups_survive_a_spreadsheet(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == {"01": "1", "02": "1", "03": "2", "04": "2"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TIDY.replace("group", "groop"), "Did you mean 'groop'"),
        (TIDY + "sub-01\t2\n", "Line 7 gives sub-01 a second"),
        (TIDY.replace("\t2", "\t1"), "does not divide"),
        (TIDY.replace("02\t1", "02\t31").replace("04\t2", "04\t45"), "does not divide"),
        (TIDY.replace("01\t1", "01\tASD").replace("02\t1", "02\tasd"), "both 'ASD' and 'asd'"),
        (TIDY.replace("sub-02", ""), "Line 3 has a group and no participant_id"),
        (TIDY.replace("sub-", "P"), "No participant"),
    ],
)
def test_a_column_that_gives_no_clear_groups_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_each_pair_gets_welchs_test():
    rng = np.random.default_rng(0)
    scores = {"a": rng.normal(0.7, 0.1, 5), "b": rng.normal(0.6, 0.02, 9), "c": [0.5]}
    about = {"roi": "r", "method": "m", "balanced_chance": "0.5", "confounds": ""}
    rows = [
        about | {"subject": f"{name}{index}", "balanced_accuracy": str(score)}
        for name, own in scores.items()
        for index, score in enumerate(own)
    ]
    groups = {row["subject"]: row["subject"][0] for row in rows}
    first, *others = compare_groups(rows, groups, CLASSES)
    expected = stats.ttest_ind(scores["a"], scores["b"], equal_var=False)
    assert (first["p_value"], first["p_holm"]) == pytest.approx(np.array([1, 3]) * expected.pvalue)
    assert (first["ci_low"], first["ci_high"]) == pytest.approx(expected.confidence_interval())
    assert not first["descriptive"] and [row["descriptive"] for row in others] == [True, True]
    assert compare_groups(rows, groups, CLASSES, are_independent=False)[0]["descriptive"]
