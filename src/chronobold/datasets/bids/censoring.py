"""Which scans are left out of every fit, and why."""

import math
from collections import Counter
from collections.abc import Sequence

from chronobold.core.cleaning_options import CensorOptions
from chronobold.core.errors import InputError
from chronobold.datasets.bids.confounds import read_confound_table
from chronobold.datasets.bids.events import Event
from chronobold.datasets.bids.timing import Timing
from chronobold.io.files import PathLike
from chronobold.io.results import read_csv, write_csv
from chronobold.io.tables import TextTable


def _thresholds(options: CensorOptions) -> dict[str, float]:
    limits = {"framewise_displacement": options.censor_fd_mm, "std_dvars": options.censor_std_dvars}
    return {column: limit for column, limit in limits.items() if limit is not None}


def uses_table(options: CensorOptions) -> bool:
    return options.censor_non_steady_state or bool(_thresholds(options))


def censor_table(
    n_scans: int,
    table: TextTable | None,
    options: CensorOptions,
    source: PathLike,
    missing: Sequence[int] = (),
) -> list[str]:
    """`censor` for a table that has been read already. Errors name `source`."""
    reasons = ["first scans" if i < options.censor_first_scans else "" for i in range(n_scans)]
    for scan in missing:
        reasons[scan] = "censored in the input"
    if table is None and _thresholds(options):
        raise InputError(
            source,
            "Censoring by motion or DVARS needs a confound table, and there is none.",
            "Set derivatives_dir, or leave out preprocess.censor_fd_mm and censor_std_dvars.",
        )
    if table is not None:
        for name in table.names if options.censor_non_steady_state else ():
            if name.lower().startswith(("non_steady_state_outlier", "nonsteadystateoutlier")):
                for i, flag in enumerate(table.numbers(name)):
                    if flag > 0:
                        reasons[i] = reasons[i] or "non-steady state"
        for name, limit in _thresholds(options).items():
            for i, value in enumerate(table.numbers(name)):
                if value > limit:
                    reasons[i] = reasons[i] or f"{name} above {limit:g}"
                # Both measures compare a scan with the one before, so the first has no value.
                elif i > 0 and math.isnan(value):
                    reasons[i] = reasons[i] or f"{name} is n/a"
    if all(reasons):
        raise InputError(
            source,
            f"Every scan is censored ({', '.join(dict.fromkeys(reasons))}).",
            "Loosen the preprocess.censor_* options, or list the run under `exclude`.",
        )
    return reasons


def censor(
    n_scans: int,
    confounds_path: PathLike | None,
    options: CensorOptions,
    missing: Sequence[int] = (),
) -> list[str]:
    """For each scan, '' if it is kept, or else the first reason to censor it."""
    table = None
    if confounds_path is not None and uses_table(options):
        table = read_confound_table(confounds_path, n_scans)
    return censor_table(n_scans, table, options, confounds_path or "preprocess", missing)


def save_scans(path: PathLike, timing: Timing, reasons: Sequence[str]) -> None:
    """Write one row per scan, counted from 0."""
    write_csv(
        path,
        (
            {
                "scan": i,
                "time_s": timing.start_time_s + i * timing.tr_s,
                "kept": not why,
                "reason": why,
            }
            for i, why in zip(range(timing.n_scans), reasons, strict=True)
        ),
    )


def load_scans(path: PathLike) -> list[str]:
    return [row["reason"] for row in read_csv(path)]


#: A trial is decoded if kept scans cover at least this much of its default window.
MIN_COVERAGE = 0.5


_PROBES = 24


def coverage(event: Event, timing: Timing, censored: Sequence[str]) -> tuple[float, str]:
    """The share of the trial's window that kept scans cover, and what mostly takes the rest."""
    start, stop = event.onset + 2, event.onset + max(8, event.duration + 4)
    lost: Counter[str] = Counter()
    for probe in range(_PROBES):
        time = start + (stop - start) * (probe + 0.5) / _PROBES
        scan = round((time - timing.start_time_s) / timing.tr_s)
        if scan < 0:
            lost["its response comes before the first scan"] += 1
        elif scan >= timing.n_scans:
            lost["the run's end cuts off its response"] += 1
        elif censored[scan]:
            lost["the scans of its response are censored"] += 1
    return 1 - lost.total() / _PROBES, lost.most_common(1)[0][0] if lost else ""
