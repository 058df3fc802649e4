"""The figures' look. Colours are those of Okabe and Ito, and of Tol, for colour-blind readers."""

import math
from typing import Any

from matplotlib.figure import Figure

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#666666"
_COLOURS = (
    BLUE, "#E69F00", "#009E73", "#CC79A7", "#56B4E9", ORANGE, "#332288", "#999933", "#882255",
    "#44AA99",
)  # fmt: skip
_MARKERS = "os^DvPX"
WIDTH = 9.0  # inches

RC = {
    "text.parse_math": False,  # a `$` in a user's label is a dollar sign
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


def percent_axis(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{100 * value:.0f}%")
