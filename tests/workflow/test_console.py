import errno
import io
import itertools
from pathlib import Path

from chronobold.core.notices import LISTENS, Notice, failure_in, notify, split_line
from chronobold.io.layout import OutputLayout
from chronobold.io.results import read_csv, write_csv
from chronobold.workflow.console import Console, score_table
from chronobold.workflow.folder import lock_units

NOTICES = [
    Notice("message", "Found 2 subjects with 6 runs."),
    Notice("started"),
    Notice("message", "Warning: sub-01: The order is predictable."),
    Notice("progress", done=1, total=4),
    Notice("message", "Warning: sub-02: The order is predictable."),
    Notice("progress", done=3, total=4),
]


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(notices, stream):
    console = Console(stream, itertools.count(0, 30).__next__)
    for notice in notices:
        console.show(notice)
    return console


def test_a_file_gets_plain_lines_and_each_warning_once():
    shown(NOTICES, stream := io.StringIO())
    assert stream.getvalue().splitlines() == [
        "Found 2 subjects with 6 runs.",
        "Warning: sub-01: The order is predictable.",
        "1 of 4 jobs done",
        "3 of 4 jobs done, about 20 s left",
    ]


def test_a_terminal_gets_a_bar_that_is_redrawn():
    shown(NOTICES, stream := Terminal())
    assert stream.getvalue().endswith(f"\r\033[K[{'#' * 22:30}] 3 of 4 jobs done, about 20 s left")


def failure_of(log, text):
    log.write_text(f"2026-01-01 10:00:00,000 INFO Fold 1\n2026-01-01 10:00:01,000 ERROR {text}\n")
    return failure_in(log)


def test_after_a_failure_the_last_lines_are_the_cause_and_the_remedy(tmp_path):
    problem = "events.tsv\n  Problem: It is empty.\n  Remedy:  Fill it."
    failures = [failure_of(tmp_path / "job.log", problem)] * 2
    console = shown(NOTICES + failures, stream := io.StringIO())
    console.remember("RuleException:")
    console.fail(Path("log"))
    assert stream.getvalue().endswith(f"\n{problem}\n") and stream.getvalue().count("Fill") == 1
    assert "RuleException" not in stream.getvalue()


def test_a_crash_is_named_by_its_exception(tmp_path):
    text = (
        "The job failed.\nTraceback (most recent call last):\n  File x\n    y()\nMemoryError: 3 GB"
    )
    shown([failure_of(tmp_path / "job.log", text)], stream := io.StringIO()).fail(Path("log"))
    assert stream.getvalue().splitlines()[-2] == "  Problem: MemoryError: 3 GB"


def test_a_notice_is_found_in_the_middle_of_another_processs_line(capfd, monkeypatch):
    monkeypatch.setenv(LISTENS, "1")
    notify(notice := Notice("problem", "two\nlines"))
    assert split_line("half a line" + capfd.readouterr().err) == ("half a line", notice)
    assert split_line("1 of 4 steps (25%) done\n")[1] is None


def test_a_folder_that_cannot_be_locked_is_known_as_such(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    assert lock_units(OutputLayout(str(tmp_path)), ["sub-01"])
    monkeypatch.setattr("fcntl.lockf", refuse)
    assert not lock_units(OutputLayout(str(tmp_path)), ["sub-01"])


def test_a_score_that_supports_no_claim_is_marked(tmp_path):
    row = {"roi": "brain", "method": "lss", "balanced_accuracy": 0.9, "supports_claim": False}
    write_csv(tmp_path / "summary.csv", [row])
    assert score_table(read_csv(tmp_path / "summary.csv")).endswith("(see warnings)")


def test_scores_are_averaged_over_subjects():
    rows = [
        {"roi": "brain", "method": "lss", "balanced_accuracy": score, "balanced_chance": "0.5"}
        for score in ("0.6", "0.8")
    ]
    assert score_table(rows).splitlines()[1] == "lss     Balanced accuracy  0.700  0.500"


def test_an_atlas_takes_one_line_and_hides_no_whole_roi():
    about = {"method": "lss", "balanced_accuracy": "0.6", "balanced_chance": "0.5"}
    regions = [
        about | {"atlas": "parts", "roi": f"parts.{n}", "p_fwe": str(n / 50)} for n in range(1, 51)
    ]
    _, whole, atlas = score_table([*regions, about | {"roi": "brain"}], regions).splitlines()
    assert whole.startswith("brain")
    assert atlas.startswith("parts, lss: 50 regions") and atlas.endswith("correction: 2")


def test_a_warning_that_names_a_file_is_not_repeated_at_the_end(tmp_path):
    message, stream = "sub-01_bold.nii.gz: The header's TR is 1.", io.StringIO()
    write_csv(tmp_path / "warnings.csv", [{"message": message}])
    console = Console(stream)
    console.show(Notice("message", f"Warning: {message}"))
    console.succeed(tmp_path)
    assert stream.getvalue().count(message) == 1
