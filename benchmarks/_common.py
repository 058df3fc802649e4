"""What the benchmarks share."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

REPOSITORY = Path(__file__).resolve().parents[1]
REAL_DATA = Path(os.environ.get("CHRONOBOLD_TEST_DATA", REPOSITORY.parent / "shared" / "data"))


def haxby_config(methods: object) -> dict[str, Any]:
    """The Haxby slice as blocks: no confounds, all voxels, two runs left out."""
    root = REAL_DATA.resolve() / "haxby"
    return {
        "bids_dir": str(root),
        "derivatives_dir": str(root / "derivatives" / "preproc"),
        "events": {"merge_gap_s": 2},
        "preprocess": {"confounds": []},
        "features": "none",
        "cv": {"scheme": "run", "leave_out": 2},
        "methods": methods,
    }


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, a row at a time as they come."""
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
    print()
