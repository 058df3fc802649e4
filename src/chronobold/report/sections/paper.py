"""A paper's figures beside ours."""

import math

from chronobold.report import blocks as b
from chronobold.report.results import Results, read_frame


def section(results: Results) -> b.Section:
    paper = results.config["paper"]
    if not paper["figures"]:
        return b.Section("")
    texts = ("quantity", "published", "our_data")
    rows = read_frame(results.layout.top("paper.csv"), texts).to_dict("records")
    caution = " So the columns show how the methods rank, and are not expected to agree."
    about = f"The paper's data: {paper['data']}. Ours: {rows[0]['our_data']}."
    table = b.Table(
        ["Quantity", "The paper", "Ours", "Where in the paper"],
        [[row["quantity"], row["published"], _ours(row), row["source"]] for row in rows],
        "From paper.csv.",
    )
    lead = b.Text(about + caution, "warning") if results.simulated else b.Text(about)
    return b.Section(f"Beside {paper['name'] or 'the paper'}", [lead, table])


def _ours(row: dict[str, float]) -> str:
    return "not computed" if math.isnan(row["ours"]) else b.number(row["ours"])
