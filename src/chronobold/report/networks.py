"""Each class's links between regions, side by side, and how often they recur across folds."""

from collections.abc import Sequence
from string import ascii_uppercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch
from pandas import DataFrame

from chronobold.core.arrays import Array
from chronobold.io.layout import slug
from chronobold.report import blocks as b
from chronobold.report.blocks import BLUE, GREY, ORANGE, WIDTH, panels, percent_axis, short
from chronobold.report.results import Results

_MAX_NODES = 12  # more regions than this are drawn as a matrix
_LEAST_SHOWN = 0.25
_NODE_RADIUS = 0.17


def networks_section(results: Results) -> b.Section:
    blocks: list[b.Block] = []
    for roi in results.rois:
        for method in results.methods:
            links = results.detail(roi, method, "links")
            if links is not None:
                title = f"{method}{results.in_roi(roi)}"
                pooled = _pooled(links)
                folded = b.Folded(f"The links of {title}", [_table(pooled)])
                blocks += [_picture(results, roi, method, links, pooled), folded]
    note = (
        "A link says that one region's signal helps to predict another's one scan later. Shared "
        "task responses and unequal haemodynamic delays make links too, so it does not prove "
        "influence. Folds share training data, so recurrence shows stability and is no test. "
        "Differences between the graphs mean little where the method is at chance, or where it "
        "does no better than with `max_parents: 0`, which sees each region's level and no link."
    )
    return b.Section("Networks", [b.Text(note, "note"), *blocks] if blocks else [])


def _pooled(links: DataFrame) -> DataFrame:
    """Means over the subjects that have the class and both regions."""
    links = links.assign(information_bits=links["information_bits"].astype(float))
    grouped = links.groupby(["class", "source", "target"], sort=False)
    return grouped[["recurrence", "information_bits"]].mean().reset_index()


def _table(pooled: DataFrame) -> b.Block:
    found = pooled[pooled["recurrence"] > 0]
    if found.empty:
        return b.Text("No fold chose any link.")
    columns = {
        "class": ("Class", str),
        "source": ("From", str),
        "target": ("To", str),
        "recurrence": ("Folds", b.percent),
        "information_bits": ("Information (bits)", b.number),
    }
    caption = (
        "The most recurrent first. Information is what the source adds to the target's other "
        "parents, where the link was chosen. Each subject's figures are in its links.csv."
    )
    order = found.sort_values(["recurrence", "class"], ascending=[False, True], kind="stable")
    return b.table(order, columns, caption)


def _picture(
    results: Results, roi: str, method: str, links: DataFrame, pooled: DataFrame
) -> b.Picture:
    regions, classes = list(links["target"].unique()), sorted(links["class"].unique())
    shares = [
        pooled[pooled["class"] == name]
        .pivot(index="source", columns="target", values="recurrence")
        .reindex(index=regions, columns=regions)
        .to_numpy(float)
        for name in classes
    ]
    if len(regions) <= _MAX_NODES:
        figure = _graphs(classes, regions, shares)
        reading = (
            "An arrow leads from a region to one that follows it a scan later, and a ring marks a "
            "region that follows itself. Width shows the share of folds that chose the link; "
            f"links under {_LEAST_SHOWN:.0%} are not drawn."
        )
    else:
        figure = _matrices(classes, regions, shares)
        reading = "The share of folds in which a column's region follows a row's a scan later."
    summary = results.table("summary", roi=roi, method=method)
    n_units = links["unit"].nunique()
    averaged = f", averaged over {n_units} subjects" if n_units > 1 else ""
    caption = (
        f"{method}{results.in_roi(roi)}{averaged} ({results.score_name} "
        f"{b.percent(summary['balanced_accuracy'].mean())}, chance "
        f"{b.percent(summary['balanced_chance'].mean())}). {reading}"
    )
    return b.Picture(f"networks_roi-{slug(roi)}_method-{slug(method)}", figure, caption)


def _graphs(classes: Sequence[str], regions: Sequence[str], shares: Sequence[Array]) -> Figure:
    per_row = min(len(classes), 3 if len(classes) in (5, 6) or len(regions) > 8 else 4)
    figure, axes = panels(len(classes), per_row, min(WIDTH / per_row + 0.2, 3.8))
    lettered = max(map(len, regions)) > 3
    marks = list(ascii_uppercase[: len(regions)] if lettered else regions)
    for each, name, own in zip(axes, classes, shares, strict=True):
        _graph(each, marks, own)
        each.set_title(short(name))
    steps = (_LEAST_SHOWN, 0.5, 1.0)
    lines = [Line2D([], [], color=BLUE, **_stroke(share)) for share in steps]
    labels = [f"{share:.0%} of folds" for share in steps]
    figure.legend(lines, labels, loc="outside upper center", ncols=3)
    if lettered:
        key = [f"{mark}  {short(name, 28)}" for mark, name in zip(marks, regions, strict=True)]
        blanks = [Line2D([], [], ls="")] * len(key)
        figure.legend(blanks, key, loc="outside lower center", ncols=3, handlelength=0)
    return figure


def _stroke(share: float) -> dict[str, Any]:
    return {"lw": 2.6 * share, "alpha": 0.25 + 0.75 * share}


def _graph(axes: Axes, marks: Sequence[str], shares: Array) -> None:
    angles = 2 * np.pi * np.arange(len(marks)) / len(marks)
    places = [(float(np.sin(angle)), float(np.cos(angle))) for angle in angles]
    rims = []
    for place, mark in zip(places, marks, strict=True):
        axes.add_patch(Circle(place, _NODE_RADIUS, fc="#F2F2F2", ec=GREY, lw=0.6, zorder=3))
        rims.append(axes.add_patch(Circle(place, 1.3 * _NODE_RADIUS, fc="none", ec="none")))
        axes.text(*place, mark, ha="center", va="center_baseline", size=8, zorder=4)
    for source, target in np.argwhere(shares >= _LEAST_SHOWN):
        stroke = _stroke(shares[source, target])
        if source == target:
            ring = Circle(places[source], 1.2 * _NODE_RADIUS, fill=False, ec=ORANGE, **stroke)
            axes.add_patch(ring)
            continue
        arrow = FancyArrowPatch(
            places[source], places[target], patchA=rims[source], patchB=rims[target],
            arrowstyle="-|>", connectionstyle="arc3,rad=0.12", mutation_scale=11, color=BLUE,
            shrinkA=0, shrinkB=0, **stroke,
        )  # fmt: skip
        axes.add_patch(arrow)
    axes.set(xlim=(-1.28, 1.28), ylim=(-1.28, 1.28), aspect=1)
    axes.set_axis_off()


def _matrices(classes: Sequence[str], regions: Sequence[str], shares: Sequence[Array]) -> Figure:
    per_row = 2 if len(classes) <= 4 else 3
    figure, axes = panels(len(classes), per_row, WIDTH / per_row, sharex=True, sharey=True)
    ticks = range(0, len(regions), -(-len(regions) * per_row // 60))
    names = [short(regions[index], 16) for index in ticks]
    for index, (each, name, own) in enumerate(zip(axes, classes, shares, strict=True)):
        image = each.imshow(own, cmap="Blues", vmin=0, vmax=1, interpolation="nearest")
        each.set_xticks(ticks, names, rotation=90, size=7)
        each.set_yticks(ticks, names, size=7)
        each.tick_params(labelbottom=index >= len(classes) - per_row)
        each.set_title(short(name))
    figure.supxlabel("To", size=9)
    figure.supylabel("From", size=9)
    percent_axis(figure.colorbar(image, ax=axes, shrink=0.6, label="Folds").ax.yaxis)
    return figure
