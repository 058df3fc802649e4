"""Every method on the Haxby slice, through the workflow."""

import tempfile
from pathlib import Path
from typing import Any

from benchmarks._common import REAL_DATA, haxby_config, print_table
from benchmarks._workflow import snakemake
from chronobold.io.results import read_csv

METHODS: dict[str, dict[str, Any]] = {
    "joint": {},
    "time_domain": {},
    "time_domain, left-out courses": {"type": "time_domain", "courses": "left_out"},
    "scanwise, LDA": {"type": "scanwise", "classifier": "lda"},
    "average, SVM": {"type": "average", "classifier": "svm"},
    "mckr": {},
    "mckr, RVR": {"type": "mckr", "regression": "rvr"},
    "lss": {},
    "lsa": {},
    "window_search": {},
    "single_scan": {},
    "spatiotemporal": {},
}


def main(quick: bool) -> None:
    root = REAL_DATA.resolve() / "haxby"
    if not root.is_dir():
        print(f"Skipped: {root} is missing. Set CHRONOBOLD_TEST_DATA.")
        return
    config = haxby_config(["lss"] if quick else METHODS)
    with tempfile.TemporaryDirectory() as scratch:
        snakemake(Path(scratch), config, "results/summary.csv")
        rows = read_csv(Path(scratch, "results/summary.csv"))
    columns = ("accuracy", "ci_low", "ci_high")
    scores = [(row["method"], *(f"{float(row[name]):.2f}" for name in columns)) for row in rows]
    print_table(["Method", "Accuracy", "95% from", "to"], sorted(scores, key=lambda s: s[1])[::-1])
