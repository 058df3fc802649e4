"""The figures of the window search, after figures 4 to 9 of Choupan et al."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from pandas import DataFrame

from chronobold.core.arrays import Array
from chronobold.report.blocks import BLUE, GREY, ORANGE, WIDTH, colour, panels, percent_axis, short

_MAX_LABELS = 12


def pooled(tested: DataFrame, name: str | None, by: Sequence[str]) -> DataFrame:
    """From exploratory maps: a class's sensitivity or, for no `name`, the mean over the classes.

    A subject's folds are pooled by their trials, and then the subjects are averaged.
    """
    prefix = "sensitivity_"
    names = [name] if name else [c.removeprefix(prefix) for c in tested if c.startswith(prefix)]
    keys = [tested[key] for key in ("subject", *by)]
    trials = tested[[f"trials_{name}" for name in names]].set_axis(names, axis="columns")
    hits = trials * tested[[prefix + name for name in names]].to_numpy(float)
    found = hits.groupby(keys).sum() / trials.groupby(keys).sum()
    return found.mean(axis="columns").groupby(level=list(by)).mean()


def choices(ten_best: DataFrame, influence: DataFrame, classes: Sequence[str]) -> Figure:
    """What the training trials say: the best windows, their lengths, and each lag's influence."""
    figure = Figure(figsize=(WIDTH, 3.4), layout="constrained")
    spans, lengths, index = figure.subplots(1, 3, width_ratios=[3, 2, 4])
    _spans(spans, ten_best)
    lags_s = np.sort(influence["lag_s"].unique())
    step_s = np.diff(lags_s).min()
    spans.set_xlim(lags_s[0] - step_s / 2, lags_s[-1] + step_s / 2)
    counts = ten_best["length_s"].value_counts()
    lengths.bar(counts.index, counts, 0.85 * step_s, color=BLUE)
    lengths.set(title="Lengths of the ten best", xlabel="Length (s)", ylabel="Windows")
    lengths.set_xlim(0, (len(lags_s) + 1) * step_s)
    lengths.yaxis.set_major_locator(MaxNLocator(integer=True))
    by_lag = influence.groupby("lag_s")
    mean, spread = by_lag["influence"].mean(), by_lag["influence"].std().fillna(0)
    index.fill_between(lags_s, mean - spread, mean + spread, color="black", alpha=0.12, lw=0)
    for number, name in enumerate(classes):
        if (column := f"influence_{name}") in influence:
            index.plot(by_lag[column].mean(), color=colour(number), lw=0.9, label=short(name, 14))
    index.plot(mean, color="black", lw=2, label="all classes")
    index.axhline(1, color=GREY, ls="--", lw=1)
    index.set(title="Influence of each lag", xlabel="Time after onset (s)", ylabel="Index")
    index.set_ylim(bottom=0)
    index.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, handlelength=1)
    return figure


def _spans(axes: Axes, ten_best: DataFrame) -> None:
    folds = ten_best.groupby(["unit", "fold"], sort=False)
    row, rank = folds.ngroup(), ten_best["rank"]
    others, best = ten_best[rank > 1], ten_best[rank == 1]
    width = min(1.0, 12 / folds.ngroups)
    heights = (row + 0.07 * rank)[rank > 1]
    axes.hlines(heights, others["start_s"], others["end_s"], color="#bbbbbb", lw=0.7 * width)
    axes.hlines(row[rank == 1], best["start_s"], best["end_s"], color=BLUE, lw=3.5 * width)
    by = "unit" if ten_best["unit"].nunique() > 1 else "fold"
    firsts = row.groupby(ten_best[by], sort=False).min()
    firsts = firsts.iloc[:: -(-len(firsts) // _MAX_LABELS)]
    axes.set_yticks(firsts, [short(str(name), 12) for name in firsts.index])
    axes.set(title="Chosen window of each fold", xlabel="Time after onset (s)")
    axes.set(ylabel="Fold" if by == "fold" else "", ylim=(folds.ngroups, -0.4))


def start_by_end(
    tested: DataFrame, classes: Sequence[str], chosen: DataFrame, chance: float
) -> Figure:
    """A map for all classes and one for each, on one colour scale."""
    names = [None, *(name for name in classes if f"sensitivity_{name}" in tested)]
    maps = [pooled(tested, name, ["end_s", "start_s"]).unstack() for name in names]
    low = min(chance, *(each.min(axis=None) for each in maps))
    high = max(chance + 0.01, *(each.max(axis=None) for each in maps))
    figure, axes = panels(len(names), 3, 2.7, sharex=True, sharey=True)
    for each, name, values in zip(axes, names, maps, strict=True):
        edges = _edges(values.columns.to_numpy()), _edges(values.index.to_numpy())
        mesh = each.pcolormesh(*edges, values.to_numpy(), cmap="viridis", vmin=low, vmax=high)
        each.set(title=short(name) if name else "all classes", xlabel="Start (s)")
        each.tick_params(labelbottom=True)
    for each in axes[::3]:
        each.set_ylabel("End (s)")
    axes[0].plot(chosen["start_s"], chosen["end_s"], "o", ms=4, mfc="white", mec="black", mew=0.7)
    bar = figure.colorbar(mesh, ax=axes, label="Correct", shrink=2.4 / figure.get_figheight())
    bar.ax.axhline(chance, color=ORANGE, lw=2.5)
    percent_axis(bar.ax.yaxis)
    figure.suptitle("Exploratory: scored on the test trials", size=9, color=ORANGE)
    return figure


def _edges(centres: Array) -> Array:
    half = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.5])
    return np.r_[centres[0] - half[0], (centres[:-1] + centres[1:]) / 2, centres[-1] + half[-1]]


def delays(
    tested: DataFrame, chosen: DataFrame, nested: float, chance: float, label: str
) -> Figure:
    """How often each delay was chosen, beside its score on the test trials."""
    figure, (counted, scored) = panels(2, 2, 2.7, sharex=True)
    curve, counts = pooled(tested, None, ["start_s"]), chosen["start_s"].value_counts()
    width = 0.8 * np.diff(_edges(curve.index.to_numpy())).min()
    counted.bar(counts.index, counts, width, color=BLUE)
    counted.set(title="Chosen on the training trials", xlabel="Delay (s)", ylabel="Folds")
    counted.yaxis.set_major_locator(MaxNLocator(integer=True))
    scored.plot(curve, "o-", color=ORANGE, label="each delay")
    scored.axhline(nested, color=BLUE, label="nested")
    _score_axes(scored, "Delay (s)", label, chance)
    return figure


def sweep(rows: DataFrame, chance: float, label: str) -> Figure:
    """Accuracy by window length, as in figure 11 of Loula et al."""
    figure, (axes,) = panels(1, 1, 2.9)
    for number, (method, own) in enumerate(rows.groupby("method", sort=False)):
        by_length = own.groupby("length_s")["balanced_accuracy"]
        mean, error = by_length.mean(), by_length.sem()
        shown = {"marker": "o", "color": colour(number), "label": short(method)}
        axes.errorbar(mean.index, mean, error.fillna(0), **shown)
    axes.set_xticks(rows["length_s"].unique())
    _score_axes(axes, "Window length (s)", label, chance)
    return figure


def _score_axes(axes: Axes, across: str, label: str, chance: float) -> None:
    axes.axhline(chance, color=GREY, ls="--", lw=1, label="chance")
    axes.set(xlabel=across, ylabel=label.capitalize(), ylim=(0, 1.02))
    axes.set_title("Exploratory: scored on the test trials", color=ORANGE)
    percent_axis(axes.yaxis)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
