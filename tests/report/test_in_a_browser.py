"""The report at its extremes: 1 subject with 20 awkward classes, and 100 subjects with 2."""

import csv
import shutil

import numpy as np
import pytest
from browser import PHONE, view
from workflows import snakemake

from chronobold.io.layout import SERIES
from chronobold.io.matrices import StoredMatrix, write_matrix
from chronobold.io.results import read_csv, write_csv

pytestmark = pytest.mark.xdist_group("report")

AWKWARD = [
    *("=1+1", "@SUM(A1)", "-x", "'quoted", "$a^{$", "<blink>a</blink>", "a/b", "a_b", "café"),
    *("01", "1.5", "1", "NA", "None", "_hidden", "{subject}", "a,b", "50%s", "$(touch x)"),
    "a label that is much too long to fit under any bar",
]
ROI, METHOD = "../<marquee>$x$ {roi}", "=cmd|' $\\frac{'; touch x"


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("awkward")
    simulation = {"n_subjects": 1, "n_runs": 3, "n_trials": 60, "voxel_mm": 14, "classes": AWKWARD}
    methods = {METHOD: {"type": "time_domain"}, "joint": {}, "01": {"type": "scanwise"}}
    snakemake(folder, {"simulation": simulation, "rois": {ROI: {}}, "methods": methods})
    return folder


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """One decoded subject, copied with some answers changed at random, and aggregated again."""
    folder, rng = tmp_path_factory.mktemp("crowded"), np.random.default_rng(0)
    simulation = {"n_subjects": 100, "n_runs": 3, "classes": ["a", "b"], "voxel_mm": 16}
    config = {"simulation": simulation, "features": "none", "methods": ["lss", "time_domain"]}
    snakemake(folder, config | {"participants": ["1"]}, "participant")
    (first,) = (folder / "results").glob("sub-*")
    label = first.name.removeprefix("sub-")
    for subject in (str(number).zfill(len(label)) for number in range(2, 101)):
        for path in filter(lambda each: each.is_file(), first.rglob("*")):
            copy = folder / str(path.relative_to(folder)).replace(first.name, f"sub-{subject}")
            copy.parent.mkdir(parents=True, exist_ok=True)
            rows = read_csv(path) if path.suffix == ".csv" else []
            if path.name.endswith(SERIES):  # a copy of the series would be refused
                write_matrix(copy, rng.standard_normal(StoredMatrix(path).shape, np.float32))
                continue
            if not rows or "subject" not in rows[0]:
                shutil.copy(path, copy)
                continue
            share = rng.uniform(0, 0.5)
            for row in rows:
                row |= {k: v.replace(first.name, f"sub-{subject}") for k, v in row.items()}
                row["subject"] = subject
                if "predicted" in row and rng.random() < share:
                    row["predicted"] = str(rng.choice(["a", "b"]))
            write_csv(copy, rows)
    rules = ("summary", "tables", "overlap_table", "warnings", "report")
    snakemake(folder, config, "results/report.html", "--allowed-rules", *rules)
    return folder


@pytest.mark.parametrize(
    ("study", "sizes"), [("awkward", "1 subject · 1"), ("crowded", "100 subjects · ")]
)
def test_the_report_opens_offline_and_stays_readable(request, study, sizes, tmp_path):
    report = request.getfixturevalue(study) / "results/report.html"
    seen = view(report, tmp_path)
    assert sizes in seen["text"] and "simulated" in seen["text"] and "Seed 0" in seen["text"]
    for each in (seen, view(report, tmp_path, PHONE)):
        assert each["fetched"] == each["errors"] == [] and each["overflow"] <= 0
    # A picture that failed to load has no scale, and one that is shrunk has tiny letters.
    assert len(seen["scales"]) >= 6 and min(seen["scales"]) > 0.75
    assert seen["height"] < 16_000 and report.stat().st_size < 8 * 2**20


def test_the_browser_notices_an_error_and_a_page_too_wide(tmp_path):
    page = tmp_path / "bad.html"
    page.write_text('<div style="width: 600px">wide</div><script>missing()</script>')
    seen = view(page, tmp_path, PHONE)
    assert seen["errors"] and seen["overflow"] > 0


def test_users_text_stays_text_in_the_page(awkward, tmp_path):
    seen = view(awkward / "results/report.html", tmp_path)
    assert not {"blink", "marquee", "script"} & set(seen["tags"])
    assert all(text in seen["text"] for text in (*AWKWARD, ROI, METHOD))


def test_users_text_stays_text_in_tables_and_file_names(awkward):
    rows = read_csv(awkward / "results/predictions.csv")
    assert {row["true"] for row in rows} == set(AWKWARD)
    assert {(row["roi"], row["method"]) for row in rows} == {
        (ROI, method) for method in (METHOD, "joint", "01")
    }
    for path in (awkward / "results").rglob("*.csv"):
        with open(path, newline="") as stream:
            cells = {cell for row in csv.reader(stream) for cell in row}
        assert not cells & {"=1+1", "@SUM(A1)", "-x", METHOD}, path
    assert {path.name for path in awkward.iterdir()} == {".snakemake", "config.json", "results"}
