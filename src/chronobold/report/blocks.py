"""What a section is made of. All text is plain: the template escapes it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure

_MAX_ROWS = 400


@dataclass(frozen=True)
class Text:
    """`style` is "", "lead", "note" or "warning"."""

    text: str
    style: str = ""


@dataclass(frozen=True)
class Picture:
    """`name` is the file's stem in figures/; it must be made of slugs."""

    name: str
    figure: Figure
    caption: str


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""


@dataclass(frozen=True)
class Folded:
    """Blocks that open on a click."""

    summary: str
    blocks: Sequence["Block"]


Block = Text | Picture | Table | Folded


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block] = field(default_factory=list)


def table(frame: Any, columns: dict[str, tuple[str, Any]], caption: str = "") -> Table:
    """From a data frame. `columns` maps each to its heading and the function that formats it."""
    shown = {name: spec for name, spec in columns.items() if name in frame}
    rows = [
        [formatter(row[name]) for name, (_, formatter) in shown.items()]
        for row in frame.head(_MAX_ROWS).to_dict("records")
    ]
    if len(frame) > _MAX_ROWS:
        caption += f" The first {_MAX_ROWS} of {len(frame)} rows are shown."
    return Table([heading for heading, _ in shown.values()], rows, caption)


def percent(value: float) -> str:
    return "–" if math.isnan(value) else f"{100 * value:.1f}%"


def points(value: float) -> str:
    return "–" if math.isnan(value) else f"{100 * value:+.1f}".replace("-", "−")


def number(value: float) -> str:
    if math.isnan(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def p_value(value: float) -> str:
    return "–" if math.isnan(value) else "< 0.001" if value < 0.001 else f"{value:.3f}"


def p_phrase(value: float) -> str:
    return f"p {p_value(value)}" if value < 0.001 else f"p = {p_value(value)}"


def listing(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"
