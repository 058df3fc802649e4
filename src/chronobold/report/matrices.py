"""Figures of a value for each pair of classes."""

from collections.abc import Mapping, Sequence
from textwrap import fill

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from pandas import DataFrame

from chronobold.core.arrays import Array
from chronobold.report import blocks as b
from chronobold.report.results import Results

_MOST_NAMES = 30


def class_order(results: Results, pairs: DataFrame) -> list[str]:
    """As the config lists the classes, so that a user can put like ones side by side."""
    found = {*pairs["a"], *pairs["b"]}
    listed = results.config["events"]["classes"] or ()
    return list(dict.fromkeys([*(name for name in listed if name in found), *sorted(found)]))


def panel_title(name: str) -> str:
    """On several lines, as regions' names often differ only at their end."""
    return fill(name if len(name) <= 26 else name.replace(".", ". ", 1), 26, max_lines=3)


def pair_matrix(rows: DataFrame, classes: Sequence[str]) -> Array:
    means = rows.groupby(["a", "b"])["distance"].mean().unstack()
    upper = means.reindex(index=classes, columns=classes).to_numpy(float)
    matrix = np.where(np.isnan(upper), upper.T, upper)
    np.fill_diagonal(matrix, 0)
    return matrix


def matrix_figure(
    matrices: Mapping[str, Array], classes: Sequence[str], label: str, is_signed: bool = False
) -> Figure:
    is_large = len(classes) > 12
    figure, axes = b.panels(len(matrices), 2 if is_large else 3, 3.9 if is_large else 2.6)
    colours = colormaps["RdBu_r" if is_signed else "viridis"].with_extremes(bad="#BBBBBB")
    ticks = range(0, len(classes), -(-len(classes) // _MOST_NAMES))
    names = [b.short(classes[index], 14) for index in ticks]
    for axis, (name, matrix) in zip(axes, matrices.items(), strict=True):
        limit = np.nanmax(np.abs(matrix)) or 1
        scale = {"vmin": -limit, "vmax": limit} if is_signed else {}
        image = axis.imshow(matrix, cmap=colours, interpolation="nearest", **scale)
        axis.set_xticks(ticks, names, rotation=90, size=6 if is_large else 8)
        axis.set_yticks(ticks, names, size=6 if is_large else 8)
        axis.set_title(panel_title(name))
        axis.spines[:].set_visible(False)
        figure.colorbar(image, ax=axis, label=label, shrink=0.75)
    return figure
