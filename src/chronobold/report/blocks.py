"""What a section is made of, and the figures' look."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from matplotlib.axis import Axis
from matplotlib.figure import Figure
from pandas import DataFrame

_MAX_ROWS = 400


@dataclass(frozen=True)
class Text:
    """A "lead" is a finding that also opens the report. A warning is no `Text`, but a `Caveat`."""

    text: str
    style: Literal["", "note", "lead"] = ""

    def __post_init__(self) -> None:
        if self.style not in ("", "note", "lead"):
            raise ValueError(
                f"A Text has no style '{self.style}'. For a warning, call `warn_of_data` in the "
                "stage's job, or add a check to chronobold.report.caveats."
            )


@dataclass(frozen=True)
class Caveat:
    """A `message` of warnings.csv, with the jobs that gave it. The page refuses any other."""

    message: str
    where: str = ""


@dataclass(frozen=True)
class Picture:
    """`name` is the file's stem in figures/; it must be made of slugs."""

    name: str
    figure: Figure
    caption: str


@dataclass(frozen=True)
class TableBlock:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""


@dataclass(frozen=True)
class Folded:
    """Blocks that open on a click."""

    summary: str
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Frame:
    """An interactive `page` of HTML. Its scripts cannot reach the report around it."""

    page: str
    caption: str


Block = Text | Caveat | Picture | TableBlock | Folded | Frame


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block] = field(default_factory=list)


#: A column's heading, and the function that formats its cells.
Column = tuple[str, Any]


def table(frame: DataFrame, columns: dict[str, Column], caption: str = "") -> TableBlock:
    shown = {name: spec for name, spec in columns.items() if name in frame}
    rows = [
        [formatter(row[name]) for name, (_, formatter) in shown.items()]
        for row in frame.head(_MAX_ROWS).to_dict("records")
    ]
    if len(frame) > _MAX_ROWS:
        caption += f" The first {_MAX_ROWS} of {len(frame)} rows are shown."
    return TableBlock([heading for heading, _ in shown.values()], rows, caption)


def percent(value: float) -> str:
    return "–" if math.isnan(value) else f"{100 * value:.1f}%"


def points(value: float) -> str:
    return "–" if math.isnan(value) else f"{100 * value:+.1f}".replace("-", "−")


def decimal(value: float, sign: str = "") -> str:
    return "–" if math.isnan(value) else f"{round(value, 3) + 0.0:{sign}.3f}".replace("-", "−")


def number(value: float) -> str:
    if math.isnan(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def exact(value: float) -> str:
    """For a tick's label: without the error of floating point, and otherwise not rounded."""
    return f"{round(value, 8) + 0.0:.10g}".replace("-", "−")


def p_value(value: float) -> str:
    return "–" if math.isnan(value) else "< 0.001" if value < 0.001 else f"{value:.3f}"


def bayes_factor(value: float) -> str:
    return "> 1,000" if value > 1000 else number(value)


def p_phrase(value: float) -> str:
    if math.isnan(value):
        return "no p-value"
    return f"p {p_value(value)}" if value < 0.001 else f"p = {p_value(value)}"


def listing(names: Sequence[str], conjunction: str = "and") -> str:
    return f" {conjunction} ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"


BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#666666"
_COLOURS = (
    BLUE, "#E69F00", "#009E73", "#CC79A7", "#56B4E9", ORANGE, "#332288", "#999933", "#882255",
    "#44AA99",
)  # fmt: skip
_MARKERS = "os^DvPX"
WIDTH = 9.0  # inches

RC = {
    "text.parse_math": False,  # a `$` in a user's label is a dollar sign
    "svg.fonttype": "none",  # text stays text
    "svg.hashsalt": "chronobold",  # the same figure gives the same file
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "savefig.dpi": 110,
}


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def short(label: str, width: int = 24) -> str:
    return label if len(label) <= width else label[: width - 1] + "…"


def panels(count: int, per_row: int, height: float, **shared: Any) -> tuple[Figure, list[Any]]:
    """A figure of the page's width with `count` axes, in rows `height` inches high."""
    columns = min(count, per_row)
    rows = math.ceil(count / columns)
    width = WIDTH if per_row == 1 else WIDTH * min(1, (columns + 0.3) / per_row)
    figure = Figure(figsize=(width, height * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.set_visible(False)
    return figure, axes[:count]


def percent_axis(axis: Axis) -> None:
    """Each tick gets the decimals that it needs, as ticks may fall 2.5 points apart."""
    axis.set_major_formatter(lambda value, _: f"{exact(100 * value)}%")
