"""warnings.csv, which is the one source of the warnings in the report and on the console."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from chronobold.core.arrays import Row
from chronobold.io.results import read_csv, write_csv
from chronobold.report import blocks as b
from chronobold.report.controls import control_warnings, order_warnings
from chronobold.report.courses import delay_warnings
from chronobold.report.groups import group_warnings
from chronobold.report.headline import lsa_warnings, paper_warnings
from chronobold.report.maps import forest_warnings
from chronobold.report.patterns import rsa_warnings
from chronobold.report.quality import onset_warnings
from chronobold.report.results import Results
from chronobold.report.searchlight import searchlight_warnings
from chronobold.report.settings import ReportSettings
from chronobold.report.timecourse import cluster_warnings

#: What only the finished results can show, by its `source` in warnings.csv.
CHECKS: dict[str, Callable[[Results], Iterator[str]]] = {
    "controls": control_warnings,
    "order": order_warnings,
    "onsets": onset_warnings,
    "delay": delay_warnings,
    "lsa": lsa_warnings,
    "features": forest_warnings,
    "timecourse": cluster_warnings,
    "searchlight": searchlight_warnings,
    "rsa": rsa_warnings,
    "groups": group_warnings,
    "paper": paper_warnings,
}
_SURVEY = "dataset"
_SHOWN = 6


def write_warnings(settings: ReportSettings, notes: Sequence[str], table: str) -> None:
    """Those of the survey, of the `CHECKS`, and of the jobs that wrote the `notes`."""
    results = Results(str(Path(table).parent), settings)
    rows: list[Row] = [{"source": _SURVEY, "message": each} for each in settings.surveyed]
    for source, check in CHECKS.items():
        rows += [{"source": source, "message": message} for message in check(results)]
    for path in notes:
        source = Path(path).name.removesuffix("_notes.csv")
        rows += [{"source": source, "message": row["message"]} for row in read_csv(path)]
    write_csv(table, rows, ["source", "message"])


def warnings_section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    for message, rows in results.table("warnings").groupby("message", sort=False):
        jobs = [source for source in rows["source"] if source not in (_SURVEY, *CHECKS)]
        more = f" and {len(jobs) - 2} more" if len(jobs) > 2 else ""
        blocks.append(b.Caveat(message, ", ".join(jobs[:2]) + more))
    if len(blocks) > _SHOWN:
        rest = b.Folded(f"{len(blocks) - _SHOWN} more, also in warnings.csv", blocks[_SHOWN:])
        blocks = [*blocks[:_SHOWN], rest]
    return b.Section("Warnings", blocks)
