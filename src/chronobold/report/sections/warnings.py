"""What the reader should know before trusting the result."""

from chronobold.report import blocks as b
from chronobold.report.results import Results

_SHOWN = 6


def section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    for message, rows in results.table("warnings").groupby("message", sort=False):
        sources = [source for source in rows["source"] if source != "dataset"]
        more = f" and {len(sources) - 2} more" if len(sources) > 2 else ""
        where = f" ({', '.join(sources[:2])}{more})" if sources else ""
        blocks.append(b.Text(message + where, "warning"))
    if len(blocks) > _SHOWN:
        rest = b.Folded(f"{len(blocks) - _SHOWN} more, also in warnings.csv", blocks[_SHOWN:])
        blocks = [*blocks[:_SHOWN], rest]
    return b.Section("Warnings", blocks)
