"""Graphs as tables, and how often each link recurs across folds."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from chronobold.networks.structure import Graph

Rows = list[dict[str, Any]]


def parent_rows(label: str, graph: "Graph", regions: Sequence[str]) -> Rows:
    """A row for each link. A region without parents gets one with no `source`, which tells it
    apart from a region that was not in the network."""
    rows = []
    for target, parents in enumerate(graph.parents):
        links = zip(parents, graph.information_bits(target), strict=True)
        found: list[tuple[str | None, float | None]]
        found = [(regions[source], round(bits, 6)) for source, bits in links]
        rows += [
            {"class": label, "source": source, "target": regions[target], "information_bits": bits}
            for source, bits in found or [(None, None)]
        ]
    return rows


def link_recurrence(parents: Rows) -> Rows:
    """A row for each class and ordered pair of regions, from one method's `parent_rows` with their
    `roi`, `method` and `fold`. Only the folds that had the class and both regions count."""
    folds: dict[str, dict[str, set[int]]] = {}
    found: dict[tuple[str, str, str], list[float]] = {}
    for row in parents:
        folds.setdefault(row["class"], {}).setdefault(row["target"], set()).add(int(row["fold"]))
        if row["source"]:
            link = row["class"], row["source"], row["target"]
            found.setdefault(link, []).append(float(row["information_bits"]))
    rows = []
    for label, regions in sorted(folds.items()):
        for source, target in ((source, target) for source in regions for target in regions):
            if n_folds := len(regions[source] & regions[target]):
                bits = found.get((label, source, target), [])
                rows.append(
                    {
                        "roi": parents[0]["roi"],
                        "method": parents[0]["method"],
                        "class": label,
                        "source": source,
                        "target": target,
                        "n_folds_linked": len(bits),
                        "n_folds": n_folds,
                        "recurrence": len(bits) / n_folds,
                        "information_bits": round(sum(bits) / len(bits), 6) if bits else None,
                    }
                )
    return rows
