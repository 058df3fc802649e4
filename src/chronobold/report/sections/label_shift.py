"""Label shift."""

from chronobold.report import blocks as b
from chronobold.report.results import Results


def section(results: Results) -> b.Section:
    return b.Section("Label shift", [])
