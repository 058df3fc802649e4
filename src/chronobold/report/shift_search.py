"""The search for the label shift, as in figures 4.1 to 4.4 and table 4.1 of Terborg (2021)."""

from collections import Counter

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from pandas import DataFrame, Series

from chronobold.io.layout import slug
from chronobold.report import blocks as b
from chronobold.report.blocks import BLUE, GREY, ORANGE, colour, panels, short
from chronobold.report.results import Results, read_frame

_MAX_NAMED = 10  # lines that a legend tells apart
_MIXED, _OTHER = "excluded: mixed", "rest and other"


def blocks(results: Results, roi: str) -> list[b.Block]:
    optima = results.table("label_shift_all_runs", roi=roi)
    folds = results.table("label_shift", roi=roi)
    low, high = folds["shift_s"].min(), folds["shift_s"].max()
    used = f"{low:g} s" if low == high else f"between {low:g} and {high:g} s"
    excluded = optima["n_mixed"].sum() / (optima["n_mixed"] + optima["n_labelled"]).sum()
    text = (
        f"The shift that the folds' training runs gave{results.in_roi(roi)} was {used}. Of the "
        f"scans that start in a trial, {b.percent(excluded)} run into another class or event, and "
        "do not train. The figures below describe a search on all of a subject's runs, which is "
        "for export: a fold's shift never reads its test trials."
    )
    curves = _table(results, roi, "criterion")
    return [
        b.Text(text),
        _criterion(results, roi, curves, optima),
        _first_subject(results, roi, curves, optima.iloc[0]),
        _flow(results, roi),
        b.Folded(f"Each subject's shift{results.in_roi(roi)}", [_by_subject(optima, folds)]),
    ]


def _table(results: Results, roi: str, name: str, units: list[str] | None = None) -> DataFrame:
    paths = [
        results.layout.of_roi("label_shift", f"{name}.csv", unit, slug(roi))
        for unit in units or results.units
    ]
    return pd.concat([read_frame(path, ["label_at_zero", "reason_at_zero"]) for path in paths])


def _by_subject(optima: DataFrame, folds: DataFrame) -> b.TableBlock:
    ranges = folds.groupby("subject")["shift_s"].agg(["min", "max"])
    rows = optima.join(ranges, on="subject")
    rows["doubt"] = np.select(
        [rows["flat"] == 1, rows["on_edge"] == 1], ["flat", "on the edge"], ""
    )
    columns = {
        "subject": ("Subject", str),
        "shift_by_variance_s": ("By variance", b.number),
        "shift_by_mean_s": ("By mean", b.number),
        "shift_by_median_s": ("By median", b.number),
        "min": ("Tested at, from", b.number),
        "max": ("to", b.number),
        "excluded_share": ("Scans excluded", b.percent),
        "doubt": ("Warning", str),
    }
    caption = (
        "Shifts in seconds: the best on all runs by each criterion (label_shift_all_runs.csv), and "
        "those of the folds that test the subject (label_shift.csv)."
    )
    return b.table(rows, columns, caption)


def _criterion(results: Results, roi: str, curves: DataFrame, optima: DataFrame) -> b.Picture:
    figure, (axes,) = panels(1, 1, 2.8)
    named = len(optima) <= _MAX_NAMED
    by_subject = dict(list(curves.groupby("subject")))
    for index, row in enumerate(optima.to_dict("records")):
        own, shade = by_subject[row["subject"]], colour(index) if named else BLUE
        merit = own[row["criterion"]].abs()
        look = {"label": f"sub-{short(row['subject'])}"} if named else {"alpha": 0.35}
        axes.plot(own["shift_s"], merit / (merit.max() or 1), color=shade, lw=1.2, **look)
        axes.plot(row["shift_s"], 1.05, "v", color=shade)
    axes.set(xlabel="Shift (s)", ylabel="Criterion / its peak", ylim=(0, 1.1))
    if named:
        figure.legend(loc="outside right upper")
    caption = (
        f"The criterion by shift{results.in_roi(roi)}: the {optima['criterion'].iloc[0]} over "
        f"{results.noun} of the squared difference between the classes' mean scans. Triangles mark "
        "each subject's best shift. Trust a single clear peak."
    )
    return b.Picture(f"label_shift_criterion_roi-{slug(roi)}", figure, caption)


def _first_subject(results: Results, roi: str, curves: DataFrame, optimum: Series) -> b.Picture:
    subject = optimum["subject"]
    own = curves[curves["subject"] == subject]
    voxels = _table(results, roi, "voxels", results.units[:1])
    values = voxels[voxels["subject"] == subject].filter(regex="^at_").to_numpy(float)
    figure, (left, middle, right) = panels(3, 3, 3.0)
    left.plot(own["shift_s"], values.T, color=GREY, lw=0.5, alpha=0.4)
    noun = results.one_noun if len(values) == 1 else results.noun
    left.set(title=f"{len(values):,} {noun}", ylabel="Negative squared difference")
    for name, shade in (("mean", BLUE), ("median", ORANGE)):
        middle.plot(own["shift_s"], own[name], color=shade)
    middle.set(title="Mean (blue), median (orange)")
    names = [name for name in own if name.startswith("scans_")]
    for index, name in enumerate(names):
        label = short(name.removeprefix("scans_"), 14) if len(names) <= _MAX_NAMED else None
        right.plot(own["shift_s"], own[name], color=colour(index), label=label)
    right.plot(own["shift_s"], own["n_mixed"], color=GREY, ls="--", label="excluded")
    right.set(title="Scans kept", ylim=(0, None))
    for axes in (left, middle, right):
        axes.axvline(optimum["shift_s"], color="black", lw=0.8, ls=":")
        axes.set_xlabel("Shift (s)")
    right.legend(loc="upper left", bbox_to_anchor=(1, 1))
    caption = (
        f"The search in sub-{subject}{results.in_roi(roi)}: the {results.noun} whose classes "
        "differ most, the mean and median of all, and how many scans each class keeps. The dotted "
        "line is the chosen shift. Every subject's curves are in the label_shift/ folders."
    )
    return b.Picture(f"label_shift_search_roi-{slug(roi)}", figure, caption)


def _flow(results: Results, roi: str) -> b.Picture:
    # A class may have any name, so a state is told by its place: the classes, then two more.
    names = [*results.classes, _MIXED, _OTHER]
    places = {name: index for index, name in enumerate(results.classes)}

    def state(label: str, reason: str) -> int:
        return places[label] if label in places else len(places) + (reason != "mixed")

    counts: Counter[tuple[int, int]] = Counter()
    for row in _table(results, roi, "flow").to_dict("records"):
        before = state(row["label_at_zero"], row["reason_at_zero"])
        counts[before, state(row["label"], row["reason"])] += row["n_scans"]
    flow = np.array([[counts[i, j] for j in range(len(names))] for i in range(len(names))])
    shades = [*map(colour, range(len(places))), GREY, "#bbbbbb"]
    figure, (axes,) = panels(1, 1, max(3.0, 0.38 * len(names)))
    _draw_flow(axes, flow, names, shades)
    kept = flow[:, : len(places)]
    caption = (
        f"How the labels of all scans change from zero shift to the best one{results.in_roi(roi)}. "
        f"Of the scans labelled at the best shift, {b.percent(np.trace(kept) / kept.sum())} have "
        "the same label at zero shift."
    )
    return b.Picture(f"label_shift_flow_roi-{slug(roi)}", figure, caption)


def _draw_flow(axes: Axes, flow: DataFrame, names: list[str], shades: list[str]) -> None:
    """An alluvial diagram of `flow` (before, after)."""
    gap, x = 0.025 * flow.sum(), np.linspace(0, 1, 40)
    ease = (1 - np.cos(np.pi * x)) / 2
    tops = []
    for side, sizes in enumerate((flow.sum(axis=1), flow.sum(axis=0))):
        tops.append(np.cumsum(sizes + gap) - sizes)
        outward = 2 * side - 1
        for name, shade, top, size in zip(names, shades, tops[side], sizes, strict=True):
            if size:
                axes.bar(side + 0.015 * outward, size, 0.03, top, color=shade)
                place = (side + 0.045 * outward, top + size / 2)
                text = f"{short(name)} ({size:,})"
                axes.text(*place, text, ha=("right", "left")[side], va="center")
    for before, after in np.argwhere(flow):
        start = tops[0][before] + flow[before, :after].sum()
        edge = start + (tops[1][after] + flow[:before, after].sum() - start) * ease
        axes.fill_between(
            x, edge, edge + flow[before, after], color=shades[before], alpha=0.4, lw=0
        )
    axes.set_xticks([0, 1], ["Zero shift", "Best shift"])
    axes.set(xlim=(-0.45, 1.45), yticks=[])
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
